"""Times one work on one contender, in a federation of its own."""

import time
from dataclasses import dataclass
from functools import partial
from math import ceil
from multiprocessing.connection import Connection

from controller.bench.contender import Contender, Join
from controller.bench.processes import Processes, allow_open_files
from controller.bench.work import Work

_FIRST_COUNT = 2
_MOST_GROWTH = 10  # a short round says little about how long a long one will take


@dataclass(frozen=True)
class Effort:
    repeats: int
    seconds: float  # that a timed round should last
    timeout: float  # for starting, and for each round


def measure(work: Work, contender: Contender, effort: Effort) -> list[float]:
    """A figure for each repeat. The rounds that find a fitting count are the warm-up."""
    allow_open_files(2 * work.needs.federates + 256)
    with Processes(effort.timeout) as processes:
        join = contender.serve(processes, work.needs)
        federates = [
            processes.start(f"federate {rank}", partial(_federate, work, join, rank))
            for rank in range(work.needs.federates)
        ]
        processes.answers(federates, to="join")
        processes.tell(federates, "meet")
        processes.answers(federates, to="meet the others")

        def seconds_for(count: int) -> float:
            processes.tell(federates, count)
            starts, ends = zip(*processes.answers(federates, to="finish a round"), strict=True)
            return float(max(ends) - max(starts))

        count = _FIRST_COUNT
        seconds_for(count)  # opens the connections
        while (took := seconds_for(count)) < effort.seconds / 3:
            count = ceil(count * min(_MOST_GROWTH, effort.seconds / 2 / took))
        count = max(_FIRST_COUNT, round(count * effort.seconds / took))
        return [work.figure(seconds_for(count) / count) for _ in range(effort.repeats)]


def _federate(work: Work, join: Join, rank: int, line: Connection) -> None:
    federate = join(rank)
    line.send("joined")
    line.recv()
    federate.meet()
    line.send("met")
    perform = partial(work.perform, federate, rank == 0)
    while count := line.recv():
        # An untimed turn on either side keeps the orders and the answers out of the timing.
        perform(1)
        start = time.monotonic()  # one clock for all processes
        perform(count)
        end = time.monotonic()
        perform(1)
        federate.flush()
        line.send((start, end))
