"""Times works on contenders, each in a federation of its own."""

import time
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from multiprocessing.connection import Connection

from controller.bench.contender import Contender
from controller.bench.processes import Child, Processes, allow_open_files
from controller.bench.work import Work

_FEWEST_TURNS = 2
_MOST_GROWTH = 10  # a short round says little about how long a long one will take
_LEAVE = 0  # ordered in place of a count

Case = tuple[Work, Contender]


@dataclass(frozen=True)
class Effort:
    repeats: int
    seconds: float  # that a timed round should last
    timeout: float  # for starting, and for each round


def measure(work: Work, contender: Contender, effort: Effort) -> list[float]:
    """A figure for each repeat."""
    [figures] = measure_each([(work, contender)], effort)
    return figures


def measure_each(cases: Sequence[Case], effort: Effort) -> Generator[list[float], None, None]:
    """Each case has new servers, but the federates' processes are kept from one to the next:
    starting hundreds takes longer than measuring them."""
    most = max(work.needs.federates for work, _ in cases)
    allow_open_files(2 * most + 256)
    with Processes(effort.timeout) as processes:
        crew = [
            processes.start(f"federate {rank}", partial(_federate, cases, rank))
            for rank in range(most)
        ]
        for number, (work, contender) in enumerate(cases):
            federates = crew[: work.needs.federates]
            processes.tell(federates, (number, contender.serve(processes, work.needs)))
            processes.answers(federates, to="join")
            processes.tell(federates, "meet")
            processes.answers(federates, to="meet the others")
            turns = _turns(partial(_round, processes, federates), effort)
            yield [work.figure(seconds) for seconds in islice(turns, effort.repeats)]
            if number + 1 < len(cases):
                processes.tell(federates, _LEAVE)
                processes.answers(federates, to="leave")
                processes.end_all_but(crew)


def _round(processes: Processes, federates: Sequence[Child], count: int) -> float:
    processes.tell(federates, count)
    starts, ends = zip(*processes.answers(federates, to="finish a round"), strict=True)
    return float(max(ends) - max(starts))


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


def _federate(cases: Sequence[Case], rank: int, line: Connection) -> None:
    while True:
        number, addresses = line.recv()
        work, contender = cases[number]
        federate = contender.join(addresses, work.needs, rank)
        line.send("joined")
        line.recv()
        federate.meet()
        line.send("met")
        perform = partial(work.perform, federate, rank == 0)
        for count in iter(line.recv, _LEAVE):
            # An untimed turn on either side keeps the orders and the answers out of the timing.
            perform(1)
            start = time.monotonic()  # one clock for all processes
            perform(count)
            end = time.monotonic()
            perform(1)
            federate.flush()
            line.send((start, end))
        federate.leave()
        line.send("left")
