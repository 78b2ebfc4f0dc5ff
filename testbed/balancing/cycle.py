"""One balancer for each cluster, asked in turn."""

import traceback
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from random import Random
from typing import Any

import msgspec

from testbed.balancing import Clock, ClusterLoad, Gain, LinkLoad, Move, Scheme, Snapshot, Topology
from testbed.balancing.settings import SCHEMES, Balancing
from testbed.errors import TestbedError
from testbed.plugins import label


class Decision(msgspec.Struct, frozen=True, omit_defaults=True):
    cluster: str
    moves: list[Move]
    notes: tuple[str, ...] = ()
    gains: tuple[Gain, ...] = ()


class Balancers:
    def __init__(self, topology: Topology, settings: Balancing, seed: int, repeat: int = 1) -> None:
        self._topology = topology
        self._name = label(settings.scheme)
        self._kind = SCHEMES.load(settings.scheme)
        with _blaming(self._name):
            self._schemes = {
                cluster: self._kind(settings, Random(f"{seed}/{repeat}/{cluster}"), topology)
                for cluster in topology.routes
            }
            first, *others = self._schemes.values()
            for scheme in others:
                scheme.meet(first)

    def decide(
        self,
        loads: Iterable[ClusterLoad],
        busy: Iterable[str] = (),
        links: tuple[LinkLoad, ...] = (),
        clock: Clock | None = None,
    ) -> list[Decision]:
        """`busy` names the nodes that are part of a migration under way."""
        clusters = {cluster.name: cluster for cluster in loads}
        taken = set(busy)
        decisions = []
        for name, others in self._outlooks(clusters).items():
            neighbours = tuple(clusters[other] for other in others)
            snapshot = Snapshot(clusters[name], neighbours, frozenset(taken), links, clock)
            decisions.append(decision := self._ask(self._schemes[name], snapshot))
            self._check(decision.moves, snapshot)
            taken.update(node for m in decision.moves for node in (m.source, m.destination))
        return decisions

    def _ask(self, scheme: Scheme[Any], snapshot: Snapshot) -> Decision:
        """Whatever the scheme answers, the result can be stored and read back."""
        with _blaming(self._name):
            moves = scheme.decide(snapshot)
            moves = list(moves) if isinstance(moves, Iterator) else moves
            notes = tuple(map(str, scheme.notes))
            gains = msgspec.convert(msgspec.to_builtins(scheme.gains), tuple[Gain, ...])
            scheme.notes.clear()
            scheme.gains.clear()
        try:
            plain = msgspec.to_builtins(moves)
            return Decision(snapshot.cluster.name, msgspec.convert(plain, list[Move]), notes, gains)
        except (TypeError, msgspec.ValidationError) as error:
            raise TestbedError(f"{self._name} must return a list of Move: {error}") from None

    def _outlooks(self, staffed: Mapping[str, ClusterLoad]) -> dict[str, list[str]]:
        """The clusters that decide, each with those that it hears from."""
        routes = self._topology.routes
        if self._kind.is_central:
            from_rti = routes[self._topology.cluster_of[self._topology.rti_node]]
            top, *others = (name for name in from_rti if name in staffed)
            return {top: others}
        # A cluster without workers has no say, and hands on what lies beyond it.
        return {
            name: [
                goal
                for goal, route in routes[name].items()
                if [stop for stop in route if stop in staffed][1:] == [goal]
            ]
            for name in staffed
        }

    def _check(self, moves: list[Move], snapshot: Snapshot) -> None:
        nodes = {node.name: node for node in snapshot.nodes}
        own = nodes if self._kind.is_central else {n.name: n for n in snapshot.cluster.nodes}
        moved: set[str] = set()
        for move in moves:
            if move.source not in own:
                fault = f"{move.source} is not a node that this balancer manages"
            elif move.destination not in nodes or move.destination == move.source:
                fault = f"{move.destination} is not another node in its snapshot"
            elif all(federate.name != move.federate for federate in own[move.source].movable):
                fault = "it is pinned, on its way already, or not there"
            elif move.federate in moved:
                fault = "it has a move in this cycle already"
            else:
                moved.add(move.federate)
                continue
            raise TestbedError(
                f"{self._name} cannot move {move.federate} from {move.source}"
                f" to {move.destination}: {fault}."
            )


@contextmanager
def _blaming(scheme: str) -> Iterator[None]:
    """Whatever a scheme raises fails only its own run."""
    try:
        yield
    except (Exception, SystemExit):
        frames = traceback.format_exc().rstrip()
        raise TestbedError(f"the scheme {scheme} crashed:\n{frames}") from None
