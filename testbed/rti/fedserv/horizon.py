"""Conservative time management between groups.

Each FedServ tells the others its group's bound, behind the messages that the bound covers. A firm
bound can always be trusted. A conditional one ignores messages still on their way to that group, so
it counts only when the group has received every timestamped message that anyone says it has sent.
"""

from collections import Counter
from math import inf

from testbed.rti.protocol.memos import Bound


class Horizon:
    def __init__(self) -> None:
        self.sent: Counter[int] = Counter()
        self.received: Counter[int] = Counter()
        self._bounds: dict[int, Bound] = {}
        self._told: object = None

    def hear(self, peer: int, bound: Bound) -> None:
        self._bounds[peer] = bound

    def forget(self, peer: int) -> None:
        self._bounds.pop(peer, None)

    def of_others(self, me: int) -> float:
        least = inf
        for peer, bound in self._bounds.items():
            is_trusted = bound.firm == bound.conditional or self._has_received_all(me, peer)
            least = min(least, bound.conditional if is_trusted else bound.firm)
        return least

    def firm_of_others(self) -> float:
        return min((bound.firm for bound in self._bounds.values()), default=inf)

    def news(self, firm: float, conditional: float) -> Bound | None:
        """This group's bound, if the others need to hear it."""
        gist = firm, conditional, self.received.total() if firm < conditional else None
        if gist == self._told:
            return None
        self._told = gist
        return Bound(firm, conditional, dict(self.sent), dict(self.received))

    def repeat(self) -> None:
        self._told = None

    def _has_received_all(self, me: int, peer: int) -> bool:
        received = self._bounds[peer].received
        return received.get(me, 0) >= self.sent[peer] and all(
            received.get(other, 0) >= bound.sent.get(peer, 0)
            for other, bound in self._bounds.items()
        )
