"""A node's load, from the scheduler's own accounts.

Time on a CPU plus time waiting for one, summed over threads, grows at the rate of the run queue's
length. Unlike the load average it has no lag, it counts waiting for a quota, and it can be limited
to the cgroup of an emulated node.
"""

import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

import psutil

from testbed.wire.orders import Usage


def confine(cgroup: str | None) -> None:
    """Puts this process under the node's CPU quota, if it has one."""
    if cgroup:
        Path(cgroup, "cgroup.procs").write_text(str(os.getpid()))


class Monitor:
    def __init__(self, cgroup: str | None) -> None:
        self._members = Path(cgroup, "cgroup.procs") if cgroup else None
        self._threads: dict[int, float] = {}
        self._runnable = 0.0

    def measure(self, federates: Mapping[str, int]) -> tuple[float, dict[str, Usage]]:
        """The node's runnable seconds so far, and the usage of each federate, given its pid.

        A thread that ends takes with it what it ran since the last measurement. So a federate that
        has just migrated no longer counts against the node that it left.
        """
        usage = {name: used for name, pid in federates.items() if (used := _usage(pid, pid))}
        # A federate's ZeroMQ threads only wait beside it, and would count it twice.
        threads = {used.pid: used.runnable for used in usage.values()}
        for pid in set(self._processes()) - set(federates.values()):
            threads |= {used.pid: used.runnable for used in _threads_of(pid)}
        for thread, runnable in threads.items():
            self._runnable += max(0.0, runnable - self._threads.get(thread, 0.0))
        self._threads = threads
        return self._runnable, usage

    def _processes(self) -> list[int]:
        if self._members:
            return [int(pid) for pid in self._members.read_text().split()]
        return psutil.pids()


# A measurement makes no `Path`, whose parts Python interns: the table of those would keep growing.


def _threads_of(pid: int) -> Iterator[Usage]:
    with suppress(OSError):
        for thread in os.listdir(f"/proc/{pid}/task"):  # noqa: PTH208
            if used := _usage(pid, int(thread)):
                yield used


def _usage(pid: int, thread: int) -> Usage | None:
    try:
        with open(f"/proc/{pid}/task/{thread}/schedstat", "rb") as file:  # noqa: PTH123
            ran, waited, _ = file.read().split()
    except OSError:
        return None
    return Usage(thread, int(ran) / 1e9, (int(ran) + int(waited)) / 1e9)
