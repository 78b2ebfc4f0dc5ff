"""The sending of items, through the FedServ or on direct lines.

A line carries only the freight. Its place among everything else that the receiver is told is held
by an `Expect`, which goes through the FedServ before the sender's next call. So a grant waits for
the messages that it covers. Freight in receive order does not wait for its `Expect`, unless the
FedServ may have news of it that the receiver must read first, such as a discovery.

A line is an optimisation and never a need. It is used only once the receiver has answered on it,
and whenever it closes, what was not acknowledged is sent again through the FedServ.
"""

from collections import deque
from dataclasses import dataclass, field

from testbed.rti.lrc.connection import Connection, encode
from testbed.rti.protocol import calls, items
from testbed.rti.protocol.terms import WINDOW_BYTES, Audience, FederateId, Zone
from testbed.rti.transport import Link
from testbed.wire.sockets import Peer

MOST_LINES = 128
_PATIENCE_SECONDS = 1.0


@dataclass(eq=False, slots=True)
class _Line:
    id: items.LineId
    link: Link
    receiver: FederateId
    is_answered: bool = False
    sent: int = 0
    stamps: set[float] = field(default_factory=set)  # since the last `Expect`
    unacknowledged: deque[items.Freight] = field(default_factory=deque)
    unacknowledged_bytes: int = 0


class Outlets:
    def __init__(self, connection: Connection, me: FederateId, lines_opened: int) -> None:
        self.lines_opened = lines_opened
        self.in_flight = 0
        """The bytes that the FedServ has not acknowledged."""
        self._connection = connection
        self._me = me
        self._addresses: dict[FederateId, Peer | None] = {}
        self._lines: dict[FederateId, _Line] = {}
        self._in_step: set[_Line] = set()  # where the next freight need not wait
        self._unreported: dict[_Line, None] = {}
        self._choked: set[_Line] = set()
        self._still_sending: list[_Line] = []
        self._has_timed = False

    @property
    def is_choked(self) -> bool:
        return self.in_flight > WINDOW_BYTES or bool(self._choked)

    def route(
        self, item: items.AnyItem, audience: Audience | None, zones: list[Zone] | None = None
    ) -> None:
        self.in_flight += item.size
        self._connection.post(calls.Post(item, audience, zones))

    def send(self, freight: items.Freight, audience: Audience) -> None:
        """Directly to those who can be reached so, and in one copy to the FedServ for the rest."""
        routed: Audience = {}
        frame = None
        for receiver, attributes in audience.items():
            line = self._lines.get(receiver)
            if line is None or not line.is_answered:
                routed[receiver] = attributes
                if line is None:
                    self._seek(receiver)
            elif attributes is not None and isinstance(freight, items.Update):
                self._carry(line, part := items.only(freight, attributes), encode(part))
            else:
                self._carry(line, freight, frame := frame or encode(freight))
        if routed:
            self.route(freight, routed)

    def finish_sending(self) -> None:
        """A receiver that does not read must not hold up the sender while the FedServ has room."""
        transport = self._connection.transport
        while self._still_sending:
            line, deadline = self._still_sending.pop(), transport.now() + _PATIENCE_SECONDS
            while transport.is_sending(line.link):
                if transport.now() > deadline:
                    self._close(line)
                else:
                    self._connection.pump(_PATIENCE_SECONDS)

    def report(self) -> None:
        """Must come before any call that a receiver could hear of."""
        if self._unreported:
            for line in list(self._unreported):
                self._expect(line)
        self._has_timed = False
        self._in_step.clear()

    def report_timed(self) -> None:
        if self._has_timed:
            self.report()

    def ask_for_room(self) -> None:
        """An `Expect` with stamps may wait at the FedServ for a grant. One without does not."""
        self.report()
        for line in self._lines.values():
            if line in self._choked:
                self._expect(line)

    def fall_out_of_step(self) -> None:
        self._in_step.clear()

    def close(self) -> None:
        for line in list(self._lines.values()):
            self._close(line)
            self._connection.flush()

    # News

    def located(self, receiver: FederateId, address: Peer | None) -> None:
        self._addresses[receiver] = address
        if line := self._lines.get(receiver):
            self._close(line)

    def received(self, receipt: items.Received) -> None:
        if line := next((line for line in self._lines.values() if line.id == receipt.line), None):
            line.is_answered = True
            while line.sent - len(line.unacknowledged) < receipt.count:
                line.unacknowledged_bytes -= line.unacknowledged.popleft().size
            if line.unacknowledged_bytes <= WINDOW_BYTES:
                self._choked.discard(line)

    def broken(self, link: Link) -> None:
        if line := next((line for line in self._lines.values() if line.link == link), None):
            self._addresses[line.receiver] = None
            self._close(line)

    def _seek(self, receiver: FederateId) -> None:
        if receiver not in self._addresses:
            self._addresses[receiver] = None
            self._connection.post(calls.Locate(receiver))
        elif (address := self._addresses[receiver]) and len(self._lines) < MOST_LINES:
            link = self._connection.transport.dial(address)
            line = self._lines[receiver] = _Line((self._me, self.lines_opened), link, receiver)
            self.lines_opened += 1
            self._connection.send(link, encode(items.Hail(line.id)))

    def _carry(self, line: _Line, freight: items.Freight, frame: bytes) -> None:
        must_wait = False
        if isinstance(freight, items.Token):
            pass
        elif freight.ordered and freight.time is not None:
            line.stamps.add(freight.time)
            self._has_timed = True
            self._in_step.discard(line)
        elif must_wait := line not in self._in_step:
            self._connection.send(line.link, encode(items.Wait()))
            self._in_step.add(line)
        if not self._connection.send(line.link, frame):
            self._still_sending.append(line)
        line.sent += 1
        line.unacknowledged.append(freight)
        line.unacknowledged_bytes += freight.size
        if line.unacknowledged_bytes > WINDOW_BYTES:
            self._choked.add(line)
        self._unreported[line] = None
        if must_wait:
            self._expect(line)

    def _expect(self, line: _Line, is_last: bool = False) -> None:
        place = items.Expect(0, line.id, line.sent, list(line.stamps), is_last)
        self.route(place, {line.receiver: None})
        self._unreported.pop(line, None)
        line.stamps.clear()

    def _close(self, line: _Line) -> None:
        self._connection.transport.hang_up(line.link)
        del self._lines[line.receiver]
        self._choked.discard(line)
        self._in_step.discard(line)
        if again := list(line.unacknowledged):
            resent = items.Resent(line.unacknowledged_bytes, line.id, line.sent - len(again), again)
            self.route(resent, {line.receiver: None})
        self._expect(line, is_last=True)
