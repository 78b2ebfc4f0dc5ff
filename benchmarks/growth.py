"""Whether any process grows in a run of ten times the default number of steps.

The run migrates and saves all the time. Run it as root: `python benchmarks/growth.py`. It fails if
a process ends with more open files, or over 2% more memory, than it had early on.
"""

import os
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import psutil

from controller.campaign.progress import published
from controller.state import State

ROOT = Path(__file__).parent.parent
MINI, DEMO = ROOT / "inventory/mini.yaml", ROOT / "playbooks/demo.yaml"
TESTBED = [sys.executable, "-m", "controller"]

STEPS, MOST_GROWTH = 1000, 1.02
EARLY, LATE = range(150, 300), range(830, 980)
SETTINGS = [
    f"workload.steps={STEPS}",
    "workload.work=2 ms",
    "balancing.scheme=random",
    "balancing.cycle=250 ms",
    "balancing.pinned=0-11",  # a federate's process lasts only until it moves
    "checkpoint.every=10",
]
NODE_FAMILY = ["agent", "agent's host", "run's host", "federate or FedServ"]

Samples = list[tuple[int, int]]
"""Of a process's resident bytes and open files."""


def family(top: int, generations: list[str]) -> Iterator[tuple[str, psutil.Process]]:
    with suppress(psutil.NoSuchProcess):
        yield generations[0], (process := psutil.Process(top))
        for child in process.children() if generations[1:] else ():
            yield from family(child.pid, generations[1:])


def observe(state: State, controller: int, into: dict[tuple[str, int], Samples]) -> None:
    agents = [int(Path(folder, "agent.pid").read_text()) for folder in state.folders.values()]
    families = [family(agent, NODE_FAMILY) for agent in agents]
    for members in (family(controller, ["controller", "scheme"]), *families):
        for kind, process in members:
            with suppress(psutil.Error):
                sample = process.memory_info().rss, process.num_fds()
                into.setdefault((kind, process.pid), []).append(sample)


def measure(out: Path) -> dict[str, list[tuple[Samples, Samples]]]:
    """Early and late, for each process that lived through both."""
    early: dict[tuple[str, int], Samples] = {}
    late: dict[tuple[str, int], Samples] = {}
    state, changes = State.find(MINI), (f"--set={setting}" for setting in SETTINGS)
    command = [*TESTBED, "run", str(DEMO), "--no-report", f"--out={out}", *changes]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as run:
        while run.poll() is None:
            step = progress.step if (progress := published(state)) else 0
            if step in EARLY or step in LATE:
                observe(state, run.pid, early if step in EARLY else late)
            time.sleep(2)
    if run.returncode:
        sys.exit("the run failed")
    kinds = defaultdict(list)
    for kind, pid in sorted(early.keys() & late.keys()):
        kinds[kind].append((early[kind, pid], late[kind, pid]))
    return kinds


def usual(samples: Samples) -> tuple[float, int]:
    """A migration under way holds a few files, so the fewest count."""
    return median(memory for memory, _ in samples) / 2**20, min(files for _, files in samples)


def main() -> int:
    with TemporaryDirectory() as scratch:
        os.environ["TESTBED_HOME"] = scratch  # a lab of that name may be up already
        try:
            subprocess.run([*TESTBED, "up", str(MINI)], stdout=subprocess.DEVNULL, check=True)
            kinds = measure(Path(scratch, "out"))
        finally:
            subprocess.run([*TESTBED, "down"], stdout=subprocess.DEVNULL, check=True)
    has_grown = False
    print(f"{'the worst of':28}{'MiB':>16}{'open files':>14}")
    for kind, processes in kinds.items():
        pairs = [(usual(early), usual(late)) for early, late in processes]
        then, now = max(((a[0], b[0]) for a, b in pairs), key=lambda two: two[1] / two[0])
        few, many = max(((a[1], b[1]) for a, b in pairs), key=lambda two: two[1] - two[0])
        print(f"{len(pairs):3} {kind:24}{then:7.2f} to{now:6.2f}{few:7} to{many:4}")
        has_grown |= now > MOST_GROWTH * then or many > few
    return has_grown


if __name__ == "__main__":
    sys.exit(main())
