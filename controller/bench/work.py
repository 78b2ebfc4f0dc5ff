"""What the federates do: the programs of the Multiple-FedServ paper's section IV."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from typing import ClassVar

from controller.bench.contender import Federate, Needs, Service
from controller.bench.payloads import payloads, wrong_payload

KIB, MIB = 2**10, 2**20
_ACKNOWLEDGEMENT = b"done"


class Work(ABC):
    """Every process has its own copy, and performs the same counts in the same order."""

    unit: ClassVar[str]
    more_is_better: ClassVar[bool] = False

    def __init__(self, service: Service, federates: int, size: int = 0) -> None:
        self.needs = Needs(service, federates, size)

    @cached_property
    def _payloads(self) -> Iterator[bytes]:
        return payloads(self.needs.size)

    @abstractmethod
    def perform(self, federate: Federate, leads: bool, count: int) -> None: ...

    @abstractmethod
    def figure(self, seconds: float) -> float:
        """The result, in `unit`, when a count of one takes this long."""


class _Echo(Work):
    """The leader sends a payload, and waits until each of the others has sent it back."""

    def perform(self, federate: Federate, leads: bool, count: int) -> None:
        send, receive = federate.send, federate.receive
        senders = range(self.needs.federates - 1 if leads else 1)
        for payload in islice(self._payloads, count):
            if leads:
                send(payload)
            for _ in senders:
                if (received := receive()) != payload:
                    raise wrong_payload(received, payload)
            if not leads:
                send(received)


class Latency(_Echo):
    unit = "µs"

    def __init__(self, size: int) -> None:
        super().__init__(Service.UPDATES, 2, size)

    def figure(self, seconds: float) -> float:
        return seconds / 2 * 1e6


class Multicast(_Echo):
    unit = "ms"

    def __init__(self, size: int, receivers: int) -> None:
        super().__init__(Service.INTERACTIONS, 1 + receivers, size)

    def figure(self, seconds: float) -> float:
        return seconds * 1e3


class _Stream(Work):
    """The leader sends without waiting, and the other acknowledges the last payload."""

    more_is_better = True

    def __init__(self, size: int) -> None:
        super().__init__(Service.UPDATES, 2, size)

    def perform(self, federate: Federate, leads: bool, count: int) -> None:
        send, receive = federate.send, federate.receive
        if leads:
            for payload in islice(self._payloads, count):
                send(payload)
            if (received := receive()) != _ACKNOWLEDGEMENT:
                raise wrong_payload(received, _ACKNOWLEDGEMENT)
        else:
            for payload in islice(self._payloads, count):
                if (received := receive()) != payload:
                    raise wrong_payload(received, payload)
            send(_ACKNOWLEDGEMENT)


class MessageRate(_Stream):
    unit = "messages/s"

    def figure(self, seconds: float) -> float:
        return 1 / seconds


class Throughput(_Stream):
    unit = "MiB/s"

    def figure(self, seconds: float) -> float:
        return self.needs.size / MIB / seconds


class Grants(Work):
    """All federates regulate, are constrained, and step in lock. All their grants count."""

    unit = "grants/s"
    more_is_better = True

    def __init__(self, federates: int) -> None:
        super().__init__(Service.TIME, federates)

    def perform(self, federate: Federate, leads: bool, count: int) -> None:
        for _ in range(count):
            federate.advance()

    def figure(self, seconds: float) -> float:
        return self.needs.federates / seconds


class Synchronisation(Work):
    unit = "ms"

    def __init__(self, federates: int) -> None:
        super().__init__(Service.SYNCHRONISATION, federates)

    def perform(self, federate: Federate, leads: bool, count: int) -> None:
        for _ in range(count):
            federate.synchronise()

    def figure(self, seconds: float) -> float:
        return seconds * 1e3
