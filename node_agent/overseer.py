"""A head's watch over its cluster, and over the links to the neighbouring heads."""

import asyncio

from testbed.wire import orders
from testbed.wire.lookout import Lookout
from testbed.wire.sockets import Sockets


class Overseer:
    """It watches for as long as the controller keeps asking."""

    def __init__(self, sockets: Sockets) -> None:
        self._sockets = sockets
        self._order: orders.Oversee | None = None
        self._members: dict[str, Lookout[orders.Health]] = {}
        self._neighbours: dict[str, Lookout[orders.Done]] = {}
        self._expiry: asyncio.TimerHandle | None = None

    def report(self, order: orders.Oversee) -> orders.Oversight:
        if order != self._order:
            self._begin(order)
        if self._expiry:
            self._expiry.cancel()
        self._expiry = asyncio.get_running_loop().call_later(2 * order.limit, self._stand_down)
        return orders.Oversight(
            {name: orders.Sighting(at.silence, at.answer) for name, at in self._members.items()},
            {name: lookout.silence for name, lookout in self._neighbours.items()},
        )

    def end(self, run: str) -> None:
        if self._order and self._order.run == run:
            self._stand_down()

    def _begin(self, order: orders.Oversee) -> None:
        self._stand_down()
        self._order, pulse = order, orders.Pulse(order.run, order.limit)
        self._members = {
            name: Lookout(self._sockets, peer, pulse, order.interval, order.limit)
            for name, peer in order.members.items()
        }
        self._neighbours = {
            name: Lookout(self._sockets, peer, orders.Ping(), order.interval, order.limit)
            for name, peer in order.neighbours.items()
        }

    def _stand_down(self) -> None:
        for member in self._members.values():
            member.close()
        for neighbour in self._neighbours.values():
            neighbour.close()
        self._order, self._members, self._neighbours = None, {}, {}
