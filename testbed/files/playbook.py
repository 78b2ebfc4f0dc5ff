"""A playbook: which runs a campaign is made of."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, model_validator

from testbed import plugins
from testbed.balancing.settings import Balancing
from testbed.errors import BadInput, TestbedError, some
from testbed.files.document import Document, KeyPath, plain_key
from testbed.files.events import Event
from testbed.files.fedservs import RtiSettings
from testbed.files.inventory import Inventory
from testbed.files.link import link_between
from testbed.files.schema import (
    Interval,
    Mistake,
    Name,
    Section,
    complaint,
    validate,
)
from testbed.files.workload import WorkloadSettings, source_of

MAX_RUNS = 10_000

_FIXED_KEYS = ("name", "inventory", "sweep", "repeats")


class Playbook(Section):
    name: Name
    inventory: str | None = None
    workload: WorkloadSettings
    balancing: Balancing = Balancing()
    rti: RtiSettings = RtiSettings()
    sweep: dict[str, Annotated[list[Any], Field(min_length=1)]] = Field(default_factory=dict)
    repeats: Annotated[int, Field(ge=1)] = 1
    seed: int = 1
    timeout: Interval = 120.0
    verify_links: bool = True
    abandon_after: Annotated[Interval, Field(ge=1)] = 60.0
    events: tuple[Event, ...] = ()

    @property
    def files(self) -> list[Path]:
        """What a run reads on the controller."""
        traces = (event.background.trace for event in self.events if event.background)
        return [*self.balancing.files, *filter(None, traces)]

    @model_validator(mode="after")
    def _balancing_is_possible(self) -> "Playbook":
        if self.balancing.migration_delay >= self.timeout:
            problem = f"a step may take only {self.timeout:g} s. Raise 'timeout'."
            raise Mistake(("balancing", "migration_delay"), problem)
        if (last := max(self.balancing.pinned, default=0)) >= (count := self.workload.federates):
            problem = f"there is no federate {last}. They are numbered 0 to {count - 1}."
            raise Mistake(("balancing", "pinned"), problem)
        return self

    @model_validator(mode="after")
    def _sweep_is_possible(self) -> "Playbook":
        for key, values in self.sweep.items():
            if plain_key(key) in _FIXED_KEYS:
                raise Mistake(("sweep", key), "this cannot be swept. Use a playbook for each.")
            if len(set(map(repr, values))) < len(values):
                raise Mistake(("sweep", key), "a value is listed twice. Use 'repeats' for that.")
            for label, count in Counter(plugins.label(str(value)) for value in values).items():
                if count > 1:
                    raise Mistake(
                        ("sweep", key), f"two values are called '{label}'. Rename a file."
                    )
        if (runs := self.repeats * prod(map(len, self.sweep.values()))) > MAX_RUNS:
            keys = ("sweep" if self.sweep else "repeats",)
            raise Mistake(keys, f"this makes {runs} runs. Keep a campaign to {MAX_RUNS}.")
        return self


@dataclass(frozen=True)
class PlannedRun:
    name: str
    repeat: int
    swept: dict[str, str]  # each swept key's value as written; empty if the scheme ignores it
    settings: Playbook  # with those values in place
    source: bytes | None  # the workload's file, unless it is built in
    workers: list[str]  # the nodes that host federates

    @property
    def scheme(self) -> str:
        return plugins.label(self.settings.balancing.scheme)

    def without(self, missing: Sequence[str], inventory: Inventory) -> "PlannedRun":
        """The run on a testbed that has come up without some of its nodes."""
        needed = self.settings.rti.places(inventory)
        for load in filter(None, (event.background for event in self.settings.events)):
            needed += (name for name in load.nodes if name in inventory.nodes)
        workers = [node for node in self.workers if node not in missing]
        if lacking := [node for node in (needed if workers else self.workers) if node in missing]:
            raise TestbedError(f"{self.name} needs {some(lacking)}, which `up` found missing.")
        return replace(self, workers=workers)


@dataclass(frozen=True)
class Campaign:
    name: str
    inventory: Inventory
    runs: list[PlannedRun]

    @property
    def warnings(self) -> list[str]:
        """Not errors, since `--set` may have left out the scheme that a key is meant for."""
        sections = [run.settings.balancing for run in self.runs]
        keys = sorted({key for section in sections for key in section.model_fields_set})
        return [
            f"balancing.{key} has no effect: it needs the scheme {' or '.join(readers)}."
            for key, readers in Balancing.unread(keys, {s.scheme for s in sections}).items()
        ]

    @classmethod
    def load(
        cls, path: Path, inventory: Path | None = None, assignments: Sequence[str] = ()
    ) -> "Campaign":
        """Reads a playbook and its inventory, and checks every run before any is started."""
        document = Document.read(path, "playbook")
        for assignment in assignments:
            document = document.with_assignment(assignment)
        playbook = validate(Playbook, document)
        nodes = Inventory.load(inventory or _inventory_path(playbook, document))

        # Setting a swept key asks for that one value.
        assigned = {plain_key(assignment.partition("=")[0]) for assignment in assignments}
        sweep = {plain_key(key): values for key, values in playbook.sweep.items()}
        sweep = {key: values for key, values in sweep.items() if key not in assigned}
        variants: dict[tuple[str, ...], PlannedRun] = {}
        for choice in product(*map(enumerate, sweep.values())):
            variant, written = document, {}
            for key, (index, value) in zip(sweep, choice, strict=True):
                variant = variant.with_value(key, value, document.origin(("sweep", key, index)))
                written[key] = str(value)
            settings = validate(Playbook, variant)
            workers = _check_nodes(settings, variant, nodes)
            source = source_of(settings.workload.name, path.parent)
            swept = _in_effect(written, settings.balancing.scheme)
            run = PlannedRun("", 1, swept, settings, source, workers)
            variants.setdefault(tuple(swept.values()), run)

        repeats = product(range(1, playbook.repeats + 1), variants.values())
        runs = [
            replace(run, name=_run_name(number, run), repeat=repeat)
            for number, (repeat, run) in enumerate(repeats, start=1)
        ]
        return cls(playbook.name, nodes, runs)


def _inventory_path(playbook: Playbook, document: Document) -> Path:
    if playbook.inventory is None:
        problem = "this key is missing. Add it, or pass --inventory FILE."
    elif (path := document.path.parent / Path(playbook.inventory).expanduser()).is_file():
        return path
    else:
        problem = f"there is no file {path}. Give it relative to the playbook."
    raise BadInput(complaint(document, ("inventory",), problem))


def _check_nodes(playbook: Playbook, document: Document, inventory: Inventory) -> list[str]:
    """Returns the nodes that are left to host federates."""

    def select(names: Sequence[str], keys: KeyPath) -> list[str]:
        try:
            return inventory.select(names)
        except BadInput as error:
            raise BadInput(complaint(document, keys, str(error))) from None

    for index, event in enumerate(playbook.events):
        if event.background:
            select(event.background.nodes, ("events", index, "background", "nodes"))
        if event.link:
            try:
                link_between(inventory.links, event.link.between)
            except BadInput as error:
                where = ("events", index, "link", "between")
                raise BadInput(complaint(document, where, str(error))) from None
    try:
        playbook.rti.places(inventory)
    except BadInput as error:
        raise BadInput(complaint(document, ("rti", "nodes"), str(error))) from None
    keys = ("balancing", "unmanaged")
    unmanaged = set(select(playbook.balancing.unmanaged or (), keys))
    if not (workers := [node for node in inventory.workers if node not in unmanaged]):
        raise BadInput(complaint(document, keys, "no node is left for federates. List fewer."))
    return workers


def _in_effect(written: dict[str, str], scheme: str) -> dict[str, str]:
    """Swept values that a scheme does not read are blanked, so that they make no further runs."""
    swept = {key: plugins.label(value) for key, value in written.items()}
    if "balancing.scheme" in swept:
        swept["balancing.scheme"] = plugins.label(scheme)
    unread = Balancing.unread((key.removeprefix("balancing.") for key in swept), {scheme})
    return swept | {f"balancing.{key}": "" for key in unread}


def _run_name(number: int, run: PlannedRun) -> str:
    others = (value for key, value in run.swept.items() if value and key != "balancing.scheme")
    words = (re.sub(r"[^A-Za-z0-9.]", "", value)[:16] for value in others)
    return "-".join([f"{number:03}", run.scheme, *words])[:80]
