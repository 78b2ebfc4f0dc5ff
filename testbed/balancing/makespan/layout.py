"""The time of a step in each future, as federates are moved about.

A *resource* is a node or a link, and a step lasts as long as its slowest resource takes.
"""

from typing import NamedTuple

import numpy as np

from testbed.balancing.makespan.arrays import Floats, Indices
from testbed.balancing.makespan.history import Futures
from testbed.balancing.makespan.site import Site

NOBODY = -1
"""A federate that needs nothing. Trading places with it is a plain move."""


class Trades(NamedTuple):
    """Each takes a federate to a destination, and a partner from there to where it was."""

    federates: Indices
    destinations: Indices
    partners: Indices


class Layout:
    def __init__(self, site: Site, futures: Futures, homes: Indices) -> None:
        self.site = site
        self.homes = homes.copy()
        """Each federate's node."""
        nobody = np.zeros((1, futures.work.shape[1]))
        self.work = np.vstack([futures.work, nobody])
        self._sent = np.vstack([futures.sent, nobody])
        self._received = np.vstack([futures.received, nobody])
        self._background = futures.background

        self._total, self._heaviest, self._second = np.zeros((3, *futures.background.shape))
        self.nodes = np.zeros_like(futures.background)
        """The seconds that each takes, in each future."""
        self._recount(np.arange(len(self.nodes)))
        self.links: Floats = (
            site.per_byte_sent[homes].T @ futures.sent
            + site.per_byte_received[homes].T @ futures.received
        )

    @property
    def resources(self) -> Floats:
        return np.vstack([self.nodes, self.links])

    @property
    def step_seconds(self) -> Floats:
        """In each future."""
        return np.asarray(self.resources.max(axis=0))

    @property
    def shares_of_links(self) -> Floats:
        """The seconds that each federate takes of each link, on average."""
        sent, received = (kind[:-1].mean(axis=1)[:, None] for kind in (self._sent, self._received))
        site, homes = self.site, self.homes
        return np.asarray(
            site.per_byte_sent[homes] * sent + site.per_byte_received[homes] * received
        )

    def nodes_with(self, work: Floats) -> Floats:
        """What each node would take with one more federate."""
        return self._node_after(np.arange(len(self.nodes)), self.work[NOBODY], work)

    def after(self, trades: Trades) -> tuple[Floats, Floats, Floats]:
        """What each trade alone would leave its source, its destination and the links with."""
        federates, destinations, partners = trades
        sources = self.homes[federates]
        return (
            self._node_after(sources, self.work[federates], self.work[partners]),
            self._node_after(destinations, self.work[partners], self.work[federates]),
            self._links_after(trades),
        )

    def move(self, federate: int, destination: int) -> None:
        source = self.homes[federate]
        self.links = self._links_after(Trades(*np.array([[federate], [destination], [NOBODY]])))[0]
        self.homes[federate] = destination
        self._recount(np.array([source, destination]))

    def _node_after(self, nodes: Indices, leaving: Floats, arriving: Floats) -> Floats:
        heaviest = self._heaviest[nodes]
        heaviest = np.maximum(np.where(leaving < heaviest, heaviest, self._second[nodes]), arriving)
        total = self._total[nodes] - leaving + arriving
        return self.site.node_seconds(nodes, total, heaviest, self._background[nodes])

    def _links_after(self, trades: Trades) -> Floats:
        federates, destinations, partners = trades
        site, sources, links = self.site, self.homes[federates], self.links
        kinds = (self._sent, site.per_byte_sent), (self._received, site.per_byte_received)
        for traffic, per_byte in kinds:
            moved = traffic[federates] - traffic[partners]
            links = links + (per_byte[destinations] - per_byte[sources])[..., None] * moved[:, None]
        return links

    def _recount(self, nodes: Indices) -> None:
        for node in nodes:
            work = np.sort(self.work[[NOBODY, NOBODY, *np.flatnonzero(self.homes == node)]], axis=0)
            self._total[node] = work.sum(axis=0)
            self._second[node], self._heaviest[node] = work[-2:]
        self.nodes[nodes] = self.site.node_seconds(
            nodes, self._total[nodes], self._heaviest[nodes], self._background[nodes]
        )
