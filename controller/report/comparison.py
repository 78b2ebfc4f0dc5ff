"""Schemes side by side."""

from collections import defaultdict
from dataclasses import dataclass
from statistics import fmean

from controller.campaign.results import Run
from testbed.balancing.settings import READERS
from testbed.errors import some

_SELF_EXPLAINING = ("model", "policy", "detection")

Case = tuple[str, ...]
"""The values of the swept keys that all schemes are subject to."""


def case_of(run: Run) -> Case:
    return tuple(value for key, value in run.swept.items() if _makes_a_case(key))


def contestant(run: Run) -> str:
    """The scheme, with the swept values of its own keys, as in `predictive fuzzy`."""
    own = {key.removeprefix("balancing."): value for key, value in run.swept.items()}
    words = (
        value if key in _SELF_EXPLAINING else f"{key}={value}"
        for key, value in own.items()
        if key in READERS and value
    )
    return " ".join([run.scheme, *words])


def _makes_a_case(key: str) -> bool:
    return key.removeprefix("balancing.") not in ("scheme", *READERS)


@dataclass(frozen=True)
class Row:
    """The repeats of one scheme in one case."""

    case: Case
    scheme: str
    runs: list[Run]

    @property
    def seconds(self) -> float:
        return fmean(run.seconds or 0 for run in self.runs)

    @property
    def bound(self) -> float:
        return fmean(run.bound_seconds or 0 for run in self.runs)


class Comparison:
    def __init__(self, runs: list[Run]) -> None:
        self.runs = runs
        self.other_keys = [key for run in runs[:1] for key in run.swept if _makes_a_case(key)]
        self.cases: dict[Case, dict[str, Row]] = defaultdict(dict)
        for run in (run for run in runs if run.status == "ok"):
            rows = self.cases[case := case_of(run)]
            rows.setdefault(name := contestant(run), Row(case, name, [])).runs.append(run)
        self.rows = [row for rows in self.cases.values() for row in rows.values()]

    @property
    def header(self) -> list[str]:
        figures = ["runs", "seconds", "speed-up", "time/bound", "migrations", "digest"]
        return [*self.other_keys, "scheme", *figures]

    def cells(self) -> list[list[str]]:
        return [
            [
                *row.case,
                row.scheme,
                str(len(row.runs)),
                f"{row.seconds:.2f}",
                f"{gain:.2f}" if (gain := self.speed_up(row)) else "",
                f"{row.seconds / row.bound:.2f}" if row.bound else "",
                f"{round(fmean(run.migrations for run in row.runs), 1):g}",
                " ".join(sorted({str(run.digest)[:8] for run in row.runs})),
            ]
            for row in self.rows
        ]

    def speed_up(self, row: Row) -> float | None:
        """Over no balancing."""
        baseline = self.cases[row.case].get("none")
        return baseline.seconds / row.seconds if baseline else None

    @property
    def caveats(self) -> list[str]:
        """What the reader must know, though the runs are sound."""
        lacking: defaultdict[tuple[str, ...], int] = defaultdict(int)
        for run in self.runs:
            lacking[tuple(run.missing_nodes)] += 1
        faults = (fault for run in self.runs for link in run.links for fault in link.faults)
        return [
            *(
                f"{count} of {len(self.runs)} runs lacked {some(nodes)}."
                for nodes, count in lacking.items()
                if nodes
            ),
            *(f"A link was off its setting, {fault}." for fault in dict.fromkeys(faults)),
        ]

    @property
    def warnings(self) -> list[str]:
        """Reasons not to trust the table."""
        warnings = []
        if failed := [run.name for run in self.runs if run.status == "failed"]:
            warnings.append(f"{len(failed)} of {len(self.runs)} runs failed: {some(failed)}.")
        first: dict[str, Run] = {}
        for run in (run for run in self.runs if run.status == "ok"):
            if (twin := first.setdefault(run.problem, run)).digest != run.digest:
                warnings.append(
                    f"The digests of {twin.name} and {run.name} differ. Does the federate's state"
                    " depend on timing, or does `save` leave something out?"
                )
        return warnings
