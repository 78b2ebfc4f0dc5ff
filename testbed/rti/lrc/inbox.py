"""Callbacks that have arrived and are not yet delivered."""

from collections import deque
from heapq import heappop, heappush
from math import inf

from msgspec import Struct

from testbed.rti.protocol import items, notices
from testbed.rti.protocol.notices import Callback

_Event = items.Update | items.Interact | items.Remove
_Queued = tuple[float, str, float, int, _Event]
"""Sender and sequence break ties, so that the order never depends on the network."""

_OF_THE_PRESENT = (
    notices.PointRegistered,
    notices.Announce,
    notices.Synchronized,
    notices.Lost,
    notices.RestoreRequested,
)
"""What is neither saved nor wound back."""


class Contents(Struct):
    due: list[Callback] = []
    future: list[_Queued] = []
    arrivals: int = 0
    keeps_order: bool = False


class Inbox:
    def __init__(self, contents: Contents) -> None:
        self.due = deque(contents.due)
        self.ready = self.due
        """What can be delivered now. During a save or a restore, that is only its conclusion."""
        self.keeps_order = contents.keeps_order
        self._future = contents.future
        self._arrivals = contents.arrivals
        waiting = [*self.due, *(queued[-1] for queued in self._future)]
        self.bytes = sum(item.size for item in waiting if isinstance(item, items.Item))

    def __len__(self) -> int:
        return len(self.due) + len(self._future)

    @property
    def stamps(self) -> list[float]:
        return list({queued[0] for queued in self._future})

    @property
    def next_stamp(self) -> float:
        return self._future[0][0] if self._future else inf

    def add_event(self, event: _Event) -> None:
        self.bytes += event.size
        if event.ordered and self.keeps_order and event.time is not None:
            self._queue(event.time, event.sender, event.sequence, event)
        elif self._future and isinstance(event, items.Remove) and (last := self._last_for(event)):
            # An instance is removed only after the updates that were sent for it.
            self._queue(last[0], last[1], last[2] + 0.5, event)
        else:
            self.due.append(event)

    def ripen(self, time: float) -> None:
        future = self._future
        while future and future[0][0] <= time:
            self.due.append(heappop(future)[-1])

    def pause(self) -> None:
        self.ready = deque()
        self.look_for_conclusion()

    def look_for_conclusion(self) -> None:
        if self.ready is not self.due and not self.ready:
            for index, callback in enumerate(self.due):
                if isinstance(callback, notices.Concluded):
                    del self.due[index]
                    self.ready.append(callback)
                    return

    def carry_on(self) -> None:
        self.ready = self.due

    def contents(self) -> Contents:
        return Contents(list(self.due), self._future, self._arrivals, self.keeps_order)

    def saved(self) -> Contents:
        due: list[Callback] = [c for c in self.due if not isinstance(c, _OF_THE_PRESENT)]
        return Contents(due, self._future, self._arrivals, self.keeps_order)

    def rewound(self, saved: Contents) -> "Inbox":
        saved.due += (callback for callback in self.due if isinstance(callback, _OF_THE_PRESENT))
        inbox = Inbox(saved)
        inbox.pause()
        return inbox

    def _queue(self, time: float, sender: str, sequence: float, event: _Event) -> None:
        self._arrivals += 1
        heappush(self._future, (time, sender, sequence, self._arrivals, event))

    def _last_for(self, removal: items.Remove) -> _Queued | None:
        updates = (q for q in self._future if getattr(q[-1], "instance", None) == removal.instance)
        return max(updates, default=None)
