"""A baseline from outside the papers: the idea of Charm++'s GreedyRefine."""

from random import Random
from statistics import fmean

from testbed.balancing.scheme import Move, Scheme, Tuning
from testbed.balancing.snapshot import NodeLoad, Snapshot
from testbed.balancing.topology import Topology

_ROUNDING = 1 + 1e-9


class _Bins:
    """The work that each node has been given so far."""

    def __init__(self, nodes: list[NodeLoad], work: dict[str, float]) -> None:
        self._capacity = {node.name: node.capacity for node in nodes}
        # A background process gets as much of the CPU during a step as a federate does.
        typical = fmean(work.values())
        self._work = {
            node.name: node.external_load * node.capacity * typical
            + sum(work[federate.name] for federate in node.federates if not federate.movable)
            for node in nodes
        }

    def load_with(self, node: str, work: float) -> float:
        return (self._work[node] + work) / self._capacity[node]

    def least_loaded_with(self, work: float) -> str:
        return min(self._work, key=lambda node: self.load_with(node, work))

    def add(self, node: str, work: float) -> float:
        """Returns the node's load."""
        self._work[node] += work
        return self.load_with(node, 0.0)


class GreedyRefine(Scheme[Tuning]):
    is_central = looks_early = True

    def __init__(self, tuning: Tuning, random: Random, topology: Topology) -> None:
        super().__init__(tuning, random, topology)
        self._work: dict[str, float] = {}  # kept, as a step may outlast a cycle

    def decide(self, snapshot: Snapshot) -> list[Move]:
        nodes = snapshot.nodes
        federates = [federate for node in nodes for federate in node.federates]
        self._work |= {f.name: f.step.work for f in federates if f.step}
        work = {f.name: self._work[f.name] for f in federates if f.name in self._work}
        homes = {federate.name: node.name for node in nodes for federate in node.movable}
        if snapshot.busy or not homes or len(work) < len(federates):
            return []
        heaviest_first = sorted(homes, key=lambda name: (-work[name], name))

        greedy = _Bins(nodes, work)
        most = max(greedy.add(greedy.least_loaded_with(work[f]), work[f]) for f in heaviest_first)

        refined, moves = _Bins(nodes, work), []
        for federate in heaviest_first:
            home = place = homes[federate]
            if (load := refined.load_with(home, work[federate])) > most * _ROUNDING:
                place = refined.least_loaded_with(work[federate])
            refined.add(place, work[federate])
            if place != home:
                reason = f"load {load:.3g} would be over the greedy maximum {most:.3g}"
                moves.append(Move(federate, home, place, reason))
        return moves
