"""Noticing that a node, a link or a process of a run has failed, and saying which.

The controller keeps a lookout for each head, and each head one for every node of its cluster and
for the heads across its links. One fault silences or strands much else, so it is named by the first
of these that applies: a head, a node, a link, a process.

A silence is named within the limit. The run is given up only some time after the limit, when a cut
that was shorter would have been seen to end.
"""

import asyncio
from collections.abc import Callable, Collection, Iterator
from time import monotonic
from typing import NoReturn

from controller.control import Control
from testbed.errors import TestbedError, describe_failures
from testbed.wire import orders
from testbed.wire.lookout import Lookout

# Shares of the limit.
_HEADS_INTERVAL, _NODES_INTERVAL = 0.025, 0.05
_SUSPECT, _OVERDUE = 0.5, 0.8  # the rest is for the news to travel
_HOPELESS = 1.2  # a silence begins with the last answer before a cut, and ends after a redial

_ARP_SECONDS = 1.5  # Linux looks for a lost neighbour once a second

_MANY_NODES = 20  # more are asked half as often, as an emulated lab pays for them all


class Fault(TestbedError):
    """The testbed has failed the run, and not the user's code."""

    def __init__(self, cause: str, lost: Collection[str] = (), stuck: Collection[str] = ()) -> None:
        super().__init__(cause)
        self.lost = list(lost)
        """The nodes that have fallen silent."""
        self.suspects = [*lost, *stuck]
        """Those whose agents should be started anew."""


class Watch:
    def __init__(
        self, control: Control, run: str, limit: float, warn: Callable[[str], object]
    ) -> None:
        self._limit = limit
        self._suspect, self._overdue = _SUSPECT * limit, _OVERDUE * limit
        self._hopeless = _HOPELESS * limit + _ARP_SECONDS
        self._warn = warn
        self._full_disks: set[str] = set()
        self._clusters = control.inventory.nodes
        self._interval = _NODES_INTERVAL * limit * (2 if len(self._clusters) > _MANY_NODES else 1)
        self._heads: dict[str, Lookout[orders.Oversight]] = {}
        for name, cluster in (clusters := control.inventory.clusters).items():
            across = [clusters[other].head for other in control.inventory.neighbours(name)]
            members = {node: control.peer(node) for node in cluster.nodes}
            neighbours = {head: control.peer(head) for head in across}
            order = orders.Oversee(run, members, neighbours, self._interval, limit)
            interval = _HEADS_INTERVAL * limit
            self._heads[cluster.head] = control.lookout(cluster.head, order, interval, limit)

    @property
    def silent(self) -> set[str]:
        """The nodes that an order would not reach."""
        mute = {self._clusters[head] for head in self._silent_heads(self._suspect)}
        behind = (node for node, cluster in self._clusters.items() if cluster in mute)
        return {*behind, *self._silent_nodes(self._suspect)}

    async def keep(self) -> NoReturn:
        """Raises at the first sign of a failure. `explain` then finds what is behind it."""
        is_overdue = False
        while not (self._has_silence(self._hopeless) or self._has_lost_a_process()):
            was_overdue, is_overdue = is_overdue, self._has_silence(self._overdue)
            if is_overdue and not was_overdue:
                self._warn(f"{self._verdict()} The run waits.")
            self._name_full_disks()
            await self._await_news()
        raise self._verdict() or Fault("a node has failed")

    async def explain(self, symptom: TestbedError) -> TestbedError:
        """Waits until all has been heard from since the symptom, or something is overdue."""
        began = monotonic()
        while (waited := monotonic() - began) < self._limit:
            if self._has_silence(self._overdue) or self._is_heard_within(waited):
                break
            await self._await_news()
        return self._verdict() or symptom

    def close(self) -> None:
        for lookout in self._heads.values():
            lookout.close()

    async def _await_news(self) -> None:
        await asyncio.sleep(min(_HEADS_INTERVAL * self._limit, 0.1))

    def _has_silence(self, seconds: float) -> bool:
        faults = self._silent_heads, self._silent_nodes, self._cut_links, self._frozen
        return any(found(seconds) for found in faults)

    def _has_lost_a_process(self) -> bool:
        return any(mishap.kind != "frozen" for _, mishap in self._mishaps())

    def _name_full_disks(self) -> None:
        for node, _, seen in self._sightings():
            if seen.health and seen.health.is_disk_full and node not in self._full_disks:
                self._full_disks.add(node)
                self._warn(f"{node}: its disk is full, so logs may be lost.")

    def _is_heard_within(self, seconds: float) -> bool:
        for lookout in self._heads.values():
            if not (seen := lookout.answer):
                return False
            silences = [*(s.silence for s in seen.members.values()), *seen.neighbours.values()]
            if lookout.silence + max(silences) >= seconds:
                return False
        return not self._frozen(0)

    def _verdict(self) -> TestbedError | None:
        """By now, whatever failed at the same moment has been silent for a good while too."""
        is_hopeless = self._has_silence(self._hopeless)
        lasting = f"for {self._hopeless if is_hopeless else self._overdue:g} s"
        heads = self._silent_heads(self._suspect)
        causes = dict.fromkeys(heads, f"this head has not answered the controller {lasting}.")
        for node, head in self._silent_nodes(self._suspect).items():
            causes.setdefault(node, f"no answer to its head, {head}, {lasting}.")
        if causes:
            return Fault(describe_failures(causes), lost=causes)
        if links := self._cut_links(self._suspect):
            names = (" and ".join(link) for link in links)
            return Fault(
                "\n".join(f"the link between {n} has carried nothing {lasting}." for n in names)
            )
        if frozen := self._frozen(self._suspect):
            return Fault(describe_failures(frozen), stuck=frozen)
        for kind, error in ("killed", Fault), ("crashed", TestbedError), ("stranded", Fault):
            if found := {node: m.text for node, m in self._mishaps() if m.kind == kind}:
                return error(describe_failures(found))
        return None

    def _silent_heads(self, seconds: float) -> list[str]:
        return [head for head, at in self._heads.items() if at.silence > seconds]

    def _silent_nodes(self, seconds: float) -> dict[str, str]:
        """Each with its head."""
        sightings = self._sightings()
        return {node: head for node, head, seen in sightings if seen.silence > seconds}

    def _cut_links(self, seconds: float) -> list[tuple[str, ...]]:
        ends = {
            tuple(sorted([self._clusters[head], self._clusters[other]]))
            for head, lookout in self._heads.items()
            for other, silence in (lookout.answer.neighbours if lookout.answer else {}).items()
            if silence > seconds
        }
        return sorted(ends)

    def _frozen(self, seconds: float) -> dict[str, str]:
        return {
            node: f"{mishap.text}."
            for node, _, seen in self._sightings()
            for mishap in (seen.health.mishaps if seen.health else ())
            if mishap.kind == "frozen"
            and mishap.seconds + min(seen.silence, self._interval) > seconds
        }

    def _mishaps(self) -> Iterator[tuple[str, orders.Mishap]]:
        for node, _, seen in self._sightings():
            yield from ((node, mishap) for mishap in (seen.health.mishaps if seen.health else ()))

    def _sightings(self) -> Iterator[tuple[str, str, orders.Sighting]]:
        """Each node, with its head."""
        for head, lookout in self._heads.items():
            if lookout.answer:
                yield from ((node, head, seen) for node, seen in lookout.answer.members.items())
