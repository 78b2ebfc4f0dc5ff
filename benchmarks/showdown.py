"""Holds the results of playbooks/showdown.yaml against what is required of `makespan`.

Run it as `python benchmarks/showdown.py RESULTS...`. It fails if a requirement is missed.
"""

import sys
from collections import defaultdict
from collections.abc import Iterator
from statistics import geometric_mean
from typing import NamedTuple

from controller import api

PAPERS = (
    "distributed",
    "migration-aware",
    "migration-aware-extended",
    "predictive",
    "communication",
)

Scenario = dict[str, api.Row]


class Requirement(NamedTuple):
    name: str
    measured: float
    most: float


def best_paper(scenario: Scenario) -> api.Row:
    rivals = (row for scheme, row in scenario.items() if scheme.split()[0] in PAPERS)
    return min(rivals, key=lambda row: row.seconds.value)


def time_against(scenario: Scenario, rival: api.Row) -> float:
    speed_up = scenario["makespan"].speed_up_over(rival)
    return 1 / speed_up.value if speed_up else float("inf")


def requirements(scenarios: dict[str, Scenario]) -> Iterator[Requirement]:
    if "bound" in scenarios and (over_bound := scenarios["bound"]["makespan"].over_bound):
        yield Requirement("static load: time / bound", over_bound.value, 1.15)
    if not (contests := [scenario for scenario in scenarios.values() if len(scenario) > 1]):
        return
    times = [time_against(scenario, best_paper(scenario)) for scenario in contests]
    yield Requirement("time / the best paper scheme's", geometric_mean(times), 0.9)
    ours = sum(scenario["makespan"].migrations.value for scenario in contests)
    theirs = sum(best_paper(scenario).migrations.value for scenario in contests)
    yield Requirement("moves / the best paper schemes'", ours / theirs, 0.5)
    times = [time_against(scenario, scenario["greedy-refine"]) for scenario in contests]
    yield Requirement("time / greedy-refine's", geometric_mean(times), 1.0)
    times = [time_against(scenario, scenario["none"]) for scenario in contests]
    yield Requirement("time / none's, at worst", max(times), 1.03)


def judge(folder: str) -> bool:
    results = api.load(folder)
    scenarios: defaultdict[str, Scenario] = defaultdict(dict)
    for row in (rows := api.compare(results)):
        scenarios[row.case["scenario"]][row.scheme] = row
    print(f"{folder}, on {results.manifest.inventory['name']}")
    rows_met = [requirement.measured <= requirement.most for requirement in requirements(scenarios)]
    for (name, measured, most), is_met in zip(requirements(scenarios), rows_met, strict=True):
        print(f"  {name:36}{measured:6.3f}, at most {most:4}  {'met' if is_met else 'missed'}")
    ours = (run for run in results.runs() if run.scheme == "makespan")
    moves = [move.status for run in ours for move in results.table(run, api.Migration)]
    print(f"  of its {len(moves)} moves, {moves.count('called off')} were called off")
    for row in (doubtful := [row for row in rows if row.doubts]):
        print(f"  {row.case['scenario']}, {row.scheme}: {row.doubts}")
    return all(rows_met) and not doubtful


if __name__ == "__main__":
    verdicts = [judge(folder) for folder in sys.argv[1:]]
    sys.exit(not all(verdicts) if verdicts else __doc__)
