"""Times one work on one contender, in a federation of its own."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from multiprocessing.connection import Connection

from controller.bench.contender import Contender, Join
from controller.bench.processes import Processes, allow_open_files
from controller.bench.work import Work

_FEWEST_TURNS = 2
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

        return [work.figure(turn) for turn in islice(_turns(seconds_for, effort), effort.repeats)]


def _turns(seconds_for: Callable[[int], float], effort: Effort) -> Iterator[float]:
    """The seconds for one turn, round after round. A round that proves short does not count, so
    one stall cannot settle the count at a handful of turns."""
    count, is_warm = _FEWEST_TURNS, False
    seconds_for(count)  # opens the connections
    while True:
        took = seconds_for(count)
        if is_warm and took >= effort.seconds / 2:
            yield took / count
        is_warm |= took >= effort.seconds / 4
        count = max(_FEWEST_TURNS, round(count * min(_MOST_GROWTH, effort.seconds / took)))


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
