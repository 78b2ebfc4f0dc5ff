"""What has last been heard from a run's heads, nodes, links and processes.

The controller keeps a lookout for each head, and each head one for every node of its cluster and
for the heads across its links.
"""

from collections.abc import Iterator
from typing import NamedTuple

from controller.control import Control
from testbed.wire import orders
from testbed.wire.lookout import Lookout

_INTERVAL = 0.05  # of the limit
_LONGEST_INTERVAL_SECONDS = 0.5
_MANY_NODES = 20  # more are asked half as often, as an emulated lab pays for them all


class Silences(NamedTuple):
    heads: list[str]
    nodes: dict[str, str]  # each with its head
    links: list[tuple[str, ...]]
    frozen: dict[str, str]  # the words for a process of each node


class Signs:
    def __init__(self, control: Control, run: str, limit: float) -> None:
        self._clusters = control.inventory.nodes
        usual = min(_INTERVAL * limit, _LONGEST_INTERVAL_SECONDS)
        self.interval = usual * (2 if len(self._clusters) > _MANY_NODES else 1)
        self._heads: dict[str, Lookout[orders.Oversight]] = {}
        for name, cluster in (clusters := control.inventory.clusters).items():
            across = [clusters[other].head for other in control.inventory.neighbours(name)]
            members = {node: control.peer(node) for node in cluster.nodes}
            neighbours = {head: control.peer(head) for head in across}
            order = orders.Oversee(run, members, neighbours, self.interval, limit)
            self._heads[cluster.head] = control.lookout(cluster.head, order, usual / 2, limit)

    @property
    def longest_silence(self) -> float:
        silences = [lookout.silence for lookout in self._heads.values()]
        silences += (seen.silence for _, _, seen in self._sightings())
        silences += (silence for _, silence in self._links())
        silences += (seconds for _, _, seconds in self._stillness())
        return max(silences)

    def silences(self, seconds: float) -> Silences:
        """Those that have lasted longer."""
        return Silences(
            [head for head, lookout in self._heads.items() if lookout.silence > seconds],
            {node: head for node, head, seen in self._sightings() if seen.silence > seconds},
            sorted({link for link, silence in self._links() if silence > seconds}),
            {node: f"{text}." for node, text, still in self._stillness() if still > seconds},
        )

    def out_of_reach(self, seconds: float) -> set[str]:
        """The nodes that have been silent for longer, or whose head has."""
        silent = self.silences(seconds)
        mute = {self._clusters[head] for head in silent.heads}
        return {*silent.nodes, *(node for node, its in self._clusters.items() if its in mute)}

    def is_all_heard_within(self, seconds: float) -> bool:
        for lookout in self._heads.values():
            if not (seen := lookout.answer):
                return False
            silences = [*(s.silence for s in seen.members.values()), *seen.neighbours.values()]
            if lookout.silence + max(silences) >= seconds:
                return False
        return not any(self._stillness())

    def mishaps(self, *kinds: str) -> dict[str, str]:
        """The words for one on each node."""
        return {node: mishap.text for node, _, mishap in self._mishaps() if mishap.kind in kinds}

    def full_disks(self) -> list[str]:
        return [n for n, _, seen in self._sightings() if seen.health and seen.health.is_disk_full]

    def close(self) -> None:
        for lookout in self._heads.values():
            lookout.close()

    def _links(self) -> Iterator[tuple[tuple[str, ...], float]]:
        for head, lookout in self._heads.items():
            for other, silence in (lookout.answer.neighbours if lookout.answer else {}).items():
                yield tuple(sorted([self._clusters[head], self._clusters[other]])), silence

    def _stillness(self) -> Iterator[tuple[str, str, float]]:
        for node, seen, mishap in self._mishaps():
            if mishap.kind == "frozen":
                yield node, mishap.text, mishap.seconds + min(seen.silence, self.interval)

    def _mishaps(self) -> Iterator[tuple[str, orders.Sighting, orders.Mishap]]:
        for node, _, seen in self._sightings():
            yield from ((node, seen, m) for m in (seen.health.mishaps if seen.health else ()))

    def _sightings(self) -> Iterator[tuple[str, str, orders.Sighting]]:
        """Each node, with its head."""
        for head, lookout in self._heads.items():
            if lookout.answer:
                yield from ((node, head, seen) for node, seen in lookout.answer.members.items())
