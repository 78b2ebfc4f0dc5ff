"""A campaign's folder. docs/results.md describes the files."""

import csv
import hashlib
import io
import shutil
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, TypeVar

import msgspec
from msgspec.structs import astuple, fields

from controller import storage
from controller.links.verdict import Measurement
from testbed.balancing import ClusterLoad
from testbed.balancing.cycle import Decision
from testbed.errors import BadInput, some
from testbed.files.playbook import Campaign, PlannedRun

_MANIFEST = "campaign.json"
_CYCLES = "decisions.jsonl"
_GENERATED = ("runs", "plots", "runs.csv", "report.html")
_COLUMNS = (
    "status",
    "scheme",
    "repeat",
    "federates",
    "seconds",
    "bound_seconds",
    "migrations",
    "digest",
)


class Manifest(storage.Versioned):
    name: str
    plan: str  # a hash of everything that decides the runs
    runs: list[str]
    inventory: dict[str, Any]


class Run(storage.Versioned):
    name: str
    status: Literal["ok", "failed"]
    scheme: str
    repeat: int
    federates: int
    swept: dict[str, str]
    problem: str  # a hash of all that the digest may depend on
    settings: dict[str, Any]
    started: str
    version: str
    capacities: dict[str, float] = msgspec.field(default_factory=dict)
    seconds: float | None = None
    bound_seconds: float | None = None
    migrations: int = 0
    digest: str | None = None
    cause: str | None = None
    missing_nodes: list[str] = msgspec.field(default_factory=list)
    links: list[Measurement] = msgspec.field(default_factory=list)


class Sample(msgspec.Struct):
    time: float
    node: str
    cluster: str
    load: float
    external_load: float
    run_queue: float
    capacity: float
    federates: int
    bytes_per_second: float


class Migration(msgspec.Struct):
    ordered_at: float
    time: float
    federate: str
    source: str
    destination: str
    distance: float
    reason: str
    status: Literal["ok", "failed", "too late"]
    horizon: int | None = None
    rule: str | None = None
    after_step: int | None = None
    pause_seconds: float | None = None
    size_bytes: int | None = None
    queued_messages: int | None = None
    by_proxy: bool | None = None
    cause: str | None = None


class StepTime(msgspec.Struct):
    step: int
    began: float
    seconds: float
    bound_seconds: float


class Cycle(msgspec.Struct):
    time: float
    clusters: list[ClusterLoad]
    busy: list[str]
    decisions: list[Decision]


@dataclass
class Recording:
    """What was observed during one run."""

    samples: list[Sample] = field(default_factory=list)
    migrations: list[Migration] = field(default_factory=list)
    steps: list[StepTime] = field(default_factory=list)
    cycles: list[Cycle] = field(default_factory=list)
    logs: dict[str, str] = field(default_factory=dict)


Row = TypeVar("Row", Sample, Migration, StepTime)
_TABLES = {Sample: "samples.csv", Migration: "migrations.csv", StepTime: "steps.csv"}


def fingerprint(*parts: object) -> str:
    return hashlib.sha256(msgspec.json.encode(parts, order="sorted")).hexdigest()[:16]


def problem_of(run: PlannedRun) -> str:
    workload = run.settings.workload.model_dump(mode="json", exclude={"name"})
    return fingerprint(workload, run.source or run.settings.workload.name, run.settings.seed)


class Results:
    def __init__(self, folder: Path) -> None:
        if not (folder / _MANIFEST).is_file():
            raise BadInput(f"{folder} holds no results: there is no {_MANIFEST} in it.")
        self.folder = folder
        self.manifest = storage.load(folder / _MANIFEST, Manifest)

    @classmethod
    def holding(cls, folder: Path) -> tuple["Results", Run]:
        """The campaign and the run of a run's folder, or of a campaign that has only one."""
        if (folder / "run.json").is_file():
            if not ((campaign := folder.resolve().parent.parent) / _MANIFEST).is_file():
                raise BadInput(f"{folder} has left its campaign. Copy the campaign's whole folder.")
            return cls(campaign), storage.load(folder / "run.json", Run)
        if not (folder / _MANIFEST).is_file():
            raise BadInput(f"{folder} is not a run's folder. Give one like results/NAME/runs/RUN.")
        results = cls(folder)
        if len(runs := results.runs()) != 1:
            choices = some(str(folder / "runs" / run.name) for run in runs) or "none has ended"
            raise BadInput(f"{folder} is a campaign. Name one of its runs: {choices}.")
        return results, runs[0]

    @classmethod
    def finished_runs(cls, folder: Path, campaign: Campaign, overwrite: bool) -> set[str]:
        """Which runs need no repeating. Raises if `folder` holds what is not ours to replace."""
        if folder.exists() and not folder.is_dir():
            raise BadInput(f"{folder} is a file. Name a folder with --out.")
        if not (folder / _MANIFEST).exists():
            if foreign := [name for name in _GENERATED if (folder / name).exists()]:
                raise BadInput(f"{folder / foreign[0]} is in the way. Choose another --out.")
            return set()
        results = cls(folder)
        finished = {run.name for run in results.runs() if run.status == "ok"}
        if overwrite or not finished:
            return set()
        if results.manifest.plan != _plan(campaign):
            raise BadInput(
                f"{folder} holds results of another playbook, inventory or workload."
                " Choose another --out, or replace them with --overwrite."
            )
        return finished

    @classmethod
    def start_afresh(cls, folder: Path, campaign: Campaign) -> "Results":
        for path in (folder / name for name in _GENERATED):
            if path.is_dir():
                shutil.rmtree(path)
            path.unlink(missing_ok=True)
        names = [run.name for run in campaign.runs]
        manifest = Manifest(campaign.name, _plan(campaign), names, campaign.inventory.dump())
        storage.save(folder / _MANIFEST, manifest)
        return cls(folder)

    @staticmethod
    def files_in(folder: Path) -> Iterator[Path]:
        """Everything in `folder` that a campaign writes."""
        if (folder / _MANIFEST).exists():
            for name in (_MANIFEST, *_GENERATED):
                yield folder / name
                yield from folder.glob(f"{name}/**/*")

    def runs(self) -> list[Run]:
        files = (self.folder / "runs" / name / "run.json" for name in self.manifest.runs)
        return [storage.load(file, Run) for file in files if file.exists()]

    def table(self, run: Run, kind: type[Row]) -> list[Row]:
        path = self.folder / "runs" / run.name / _TABLES[kind]
        with path.open(newline="", encoding="utf-8") as file:
            rows = list(csv.DictReader(file))
        # An empty cell is a value left out, except where there must be one: there it is text.
        required = {field.name for field in fields(kind) if field.required}
        given = ({k: v for k, v in row.items() if v or k in required} for row in rows)
        return [msgspec.convert(row, kind, strict=False) for row in given]

    def cycles(self, run: Run) -> list[Cycle]:
        path = self.folder / "runs" / run.name / _CYCLES
        try:
            return msgspec.json.Decoder(Cycle).decode_lines(path.read_bytes())
        except msgspec.DecodeError as error:
            raise BadInput(f"{path} is damaged: {error}") from None

    def add(self, run: Run, recording: Recording) -> None:
        """A run's folder gets its name only once it is whole."""
        final = self.folder / "runs" / run.name
        draft = final.with_name(f".{run.name}.draft")
        shutil.rmtree(draft, ignore_errors=True)
        (draft / "logs").mkdir(parents=True)
        tables: list[Sequence[msgspec.Struct]] = [
            recording.samples,
            recording.migrations,
            recording.steps,
        ]
        for (kind, name), rows in zip(_TABLES.items(), tables, strict=True):
            (draft / name).write_bytes(_csv(kind.__struct_fields__, map(astuple, rows)))
        decisions = msgspec.json.Encoder().encode_lines(recording.cycles)
        (draft / _CYCLES).write_bytes(decisions)
        for node, text in recording.logs.items():
            (draft / "logs" / f"{node}.log").write_text(text, encoding="utf-8")
        storage.save(draft / "run.json", run)
        shutil.rmtree(final, ignore_errors=True)  # an attempt that failed
        draft.rename(final)
        self.write_summary()

    def write_summary(self) -> None:
        runs = self.runs()
        swept = list(runs[0].swept) if runs else []
        rows = (
            [
                run.name,
                *(getattr(run, column) for column in _COLUMNS),
                *run.swept.values(),
                " ".join(run.missing_nodes),
            ]
            for run in runs
        )
        storage.write_atomically(
            self.folder / "runs.csv", _csv(["run", *_COLUMNS, *swept, "missing_nodes"], rows)
        )


def _plan(campaign: Campaign) -> str:
    """Files count by content, so that a project's folder can move."""
    runs = [
        (run.name, run.settings.model_dump(mode="json", exclude={"inventory"}), run.source)
        for run in campaign.runs
    ]
    plan = msgspec.json.encode(runs, order="sorted")
    for file in {file for run in campaign.runs for file in run.settings.files}:
        plan = plan.replace(msgspec.json.encode(str(file)), fingerprint(file.read_bytes()).encode())
    return fingerprint(campaign.inventory.dump(), plan)


def _csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    writer.writerows([round(v, 6) if isinstance(v, float) else v for v in row] for row in rows)
    return text.getvalue().encode()
