"""How long nodes and links take for what is put on them."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from testbed.balancing.makespan.arrays import Floats, Indices
from testbed.balancing.snapshot import LinkLoad, NodeLoad
from testbed.balancing.topology import Topology

_WIRE_BITS_PER_BYTE = 8 * 1.05  # with the headers of Ethernet, IP and TCP
_TURNS = 0.006  # two of the scheduler's slices, as a federate must be woken to begin and to end


class Site:
    """Nodes and links go by their numbers. A link here is one direction of one."""

    def __init__(
        self,
        topology: Topology,
        nodes: Sequence[NodeLoad],
        links: Sequence[LinkLoad],
        share_over: Callable[[LinkLoad], float] = lambda link: 1.0,
    ) -> None:
        """`share_over` says how much of the traffic with the RTI really crosses a link."""
        self.names = [node.name for node in nodes]
        self.names += [f"the link from {link.sender} to {link.receiver}" for link in links]
        self.capacity = np.array([node.capacity for node in nodes])
        self._cores = np.array([node.cores for node in nodes])

        clusters = list(topology.routes)
        own = [topology.cluster_of[node.name] for node in nodes]
        self.cluster = np.array([clusters.index(name) for name in own])
        self._network_per_byte = _WIRE_BITS_PER_BYTE / np.array([topology.networks[c] for c in own])
        self._link_per_byte = _WIRE_BITS_PER_BYTE / np.array([link.rate for link in links])

        ways = [[set(pairwise(topology.routes[a][b])) for b in clusters] for a in clusters]
        self._crosses = np.array(  # from a cluster, to a cluster, over a link
            [[[(k.sender, k.receiver) in way for k in links] for way in row] for row in ways], float
        )
        rti = clusters.index(topology.cluster_of[topology.rti_node])
        to_rti, from_rti = self._crosses[self.cluster, rti], self._crosses[rti, self.cluster]
        self._round_trip = (to_rti + from_rti) @ np.array([link.delay for link in links])
        per_byte = self._link_per_byte * [share_over(link) for link in links]
        self.per_byte_sent = to_rti * per_byte
        """For each node and link, the seconds that a byte of a federate there takes of it."""
        self.per_byte_received = from_rti * per_byte

    def node_seconds(
        self, nodes: Indices, work: Floats, heaviest: Floats, background: Floats
    ) -> Floats:
        """Until the last of each node's federates has ended its step.

        Processes share a node evenly, so each one in the background gets as much as the heaviest
        federate, and its turns while that waits. And no federate gets more than a core.
        """
        done = np.maximum(
            work + background * (heaviest + _TURNS), self._cores[nodes, None] * heaviest
        )
        computing: Floats = done / self.capacity[nodes, None]
        return np.where(heaviest > 0, computing + self._round_trip[nodes, None], 0.0)

    def transfer_seconds(self, sources: Indices, destinations: Indices, sizes: Floats) -> float:
        """For states that are sent all at once, and share links and network cards."""
        crossing = sizes @ self._crosses[self.cluster[sources], self.cluster[destinations]]
        cards = (np.bincount(ends, sizes, len(self.capacity)) for ends in (sources, destinations))
        slowest_card = max((card * self._network_per_byte).max() for card in cards)
        return float((crossing * self._link_per_byte).max(initial=slowest_card))
