"""The moves and swaps that shorten a step, the most urgent first.

Relieving one of several equally slow nodes does not shorten the step at all. So the search lowers
a *soft maximum* of the resources' times, which the slowest dominate but each of them moves.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from testbed.balancing.makespan.arrays import Floats, Indices
from testbed.balancing.makespan.layout import NOBODY, Layout, Trades

_POWER = 16  # of the soft maximum
_LEAST_RELIEF = 0.005  # of a bottleneck's time, net of what other resources take on

# How much is tried for each trade. These keep its cost apart from the size of the federation.
_BOTTLENECKS, _FEDERATES, _DESTINATIONS_PER_CLUSTER, _PARTNERS = 3, 12, 4, 8


class Trade(NamedTuple):
    places: dict[int, int]  # the new node of one federate, or of two
    bottleneck: int  # the resource that it relieves


class Search:
    def __init__(self, layout: Layout, movable: Indices, toll: float) -> None:
        """`toll` is the share of a step that one more move must save."""
        self._layout = layout
        self._start = layout.homes.copy()
        self._movable = movable
        self._toll = toll
        self._work = layout.work.mean(axis=1)
        self._unit = float(layout.step_seconds.mean())

    def trades(self) -> Iterator[Trade]:
        """Each builds on those before it."""
        while self._unit > 0 and (trade := self._next_trade()):
            for federate, node in trade.places.items():
                self._layout.move(federate, node)
            yield trade

    def _next_trade(self) -> Trade | None:
        strains = self._strain(self._layout.resources)
        total = strains.sum(axis=0) + np.finfo(float).tiny
        # By how much the soft maximum follows each resource's time.
        urgency = (total ** (1 / _POWER) * strains / total).mean(axis=1)
        for bottleneck in np.argsort(-urgency)[:_BOTTLENECKS]:
            federates = self._burdens(bottleneck)
            for trades in self._options(federates):
                relief = _soft(total) - _soft(self._total_after(trades, strains))
                helps = relief > max(_LEAST_RELIEF * urgency[bottleneck], 1e-9)
                if helps.any():
                    worth = np.where(
                        helps, relief - self._toll * self._added_moves(trades), -np.inf
                    )
                    federate, destination, partner = (int(row[worth.argmax()]) for row in trades)
                    places = {federate: destination, partner: int(self._layout.homes[federate])}
                    places.pop(NOBODY, None)
                    return Trade(places, int(bottleneck))
        return None

    def _burdens(self, resource: int) -> Indices:
        """The federates whose leaving might relieve it most."""
        if (link := resource - len(self._layout.nodes)) < 0:
            return self._some_on(resource, _FEDERATES)
        shares = self._layout.shares_of_links[self._movable, link]
        return self._movable[np.argsort(-shares)[: min(_FEDERATES, np.count_nonzero(shares))]]

    def _options(self, federates: Indices) -> Iterator[Trades]:
        """The plain moves, and then the swaps, which are twice as dear."""
        if len(federates):
            destinations = self._roomiest(self._layout.work[federates].mean(axis=0))
            yield self._pair(federates, [(node, NOBODY) for node in destinations])
            partners = [(node, p) for node in destinations for p in self._some_on(node, _PARTNERS)]
            yield self._pair(federates, partners)

    def _pair(self, federates: Indices, offers: list[tuple[int, int]]) -> Trades:
        destinations, partners = np.tile(np.array(offers, np.intp).reshape(-1, 2).T, len(federates))
        federates = np.repeat(federates, len(offers))
        leaves = self._layout.homes[federates] != destinations
        return Trades(federates[leaves], destinations[leaves], partners[leaves])

    def _roomiest(self, work: Floats) -> list[int]:
        site = self._layout.site
        order = np.argsort(self._layout.nodes_with(work).mean(axis=1), kind="stable")
        return [
            node
            for cluster in np.unique(site.cluster)
            for node in order[site.cluster[order] == cluster][:_DESTINATIONS_PER_CLUSTER]
        ]

    def _some_on(self, node: int, most: int) -> Indices:
        """From its lightest movable federate to its heaviest."""
        here = self._movable[self._layout.homes[self._movable] == node]
        here = here[np.argsort(self._work[here], kind="stable")]
        ranks: Indices = np.linspace(0, len(here) - 1, min(most, len(here))).round().astype(np.intp)
        return np.take(here, ranks)

    def _total_after(self, trades: Trades, strains: Floats) -> Floats:
        nodes, sources = strains[: len(self._layout.nodes)], self._layout.homes[trades.federates]
        others = np.maximum(nodes.sum(axis=0) - nodes[sources] - nodes[trades.destinations], 0)
        source, destination, links = map(self._strain, self._layout.after(trades))
        return np.asarray(others + source + destination + links.sum(axis=1))

    def _added_moves(self, trades: Trades) -> Indices:
        """A federate that is to move anyway can go elsewhere for nothing."""
        homes, start = self._layout.homes, self._start

        def added(federates: Indices, nodes: Indices) -> Indices:
            was_away = homes[federates] != start[federates]
            return np.where(nodes != start[federates], 1, 0) - np.where(was_away, 1, 0)

        federates, destinations, partners = trades
        back = added(partners, homes[federates]) * (partners != NOBODY)
        return np.asarray(added(federates, destinations) + back)

    def _strain(self, seconds: Floats) -> Floats:
        return (seconds / self._unit) ** _POWER


def _soft(total: Floats) -> Floats:
    """The soft maximum from the sum of the strains, on average over the futures."""
    return np.asarray(np.mean(total ** (1 / _POWER), axis=-1))
