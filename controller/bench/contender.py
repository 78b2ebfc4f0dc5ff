"""What a benchmark needs of an RTI."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Protocol

from controller.bench.processes import Processes


class Service(Enum):
    UPDATES = auto()
    INTERACTIONS = auto()
    TIME = auto()
    SYNCHRONISATION = auto()


@dataclass(frozen=True)
class Needs:
    service: Service
    federates: int
    size: int = 0  # of the largest payload


class Federate(Protocol):
    """A joined federate. The one of rank 0 leads: it sends to all others, and they send to it."""

    def meet(self) -> None:
        """Called once all have joined. Returns when their declarations are in force."""

    def send(self, payload: bytes) -> None: ...

    def receive(self) -> bytes: ...

    def flush(self) -> None:
        """Lets go of whatever `send` has held back."""

    def advance(self) -> None:
        """Requests the next time step, and waits for its grant."""

    def synchronise(self) -> None:
        """Passes a new synchronisation point, which the leader registers."""

    def leave(self) -> None: ...


class Contender(Protocol):
    @property
    def name(self) -> str: ...

    def serve(self, processes: Processes, needs: Needs) -> list[str]:
        """Starts the servers, and returns their addresses."""

    def join(self, addresses: Sequence[str], needs: Needs, rank: int) -> Federate:
        """Called in the federate's process."""
