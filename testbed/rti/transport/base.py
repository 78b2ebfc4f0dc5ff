"""What the RTI needs of a network."""

import socket
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence

from testbed.wire.sockets import Peer

Link = int
"""A connection to one process. No number is used twice."""

Arrival = tuple[Link, bytes | bytearray | str]
"""A frame, or the reason why the link has closed, after which nothing comes from it."""


class Transport(ABC):
    """Only `poll` waits. Sending on a link that has closed does nothing."""

    now = staticmethod(time.monotonic)

    def listen(self, host: str, ports: Sequence[int]) -> Peer:
        """On the first port that is free, where 0 is any. Raises `OSError` if none is."""
        for port in ports[:-1]:
            try:
                return self.bind(host, port)
            except OSError:
                continue
        return self.bind(host, ports[-1])

    def host_towards(self, peer: Peer) -> str:
        """This machine's address on the way to a peer."""
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.connect((peer.host, peer.port))  # which sends nothing
            return str(probe.getsockname()[0])

    @abstractmethod
    def bind(self, host: str, port: int) -> Peer: ...

    @abstractmethod
    def dial(self, peer: Peer) -> Link: ...

    @abstractmethod
    def keep_alive(self, link: Link, seconds: float) -> None:
        """Shows a sign of life this often, even while the process is busy."""

    @abstractmethod
    def send(self, link: Link, frame: bytes) -> bool:
        """Returns false if the rest of the frame goes out only during `poll`."""

    @abstractmethod
    def is_sending(self, link: Link) -> bool: ...

    @abstractmethod
    def poll(self, timeout: float) -> list[Arrival]:
        """It may return early with nothing."""

    @abstractmethod
    def hang_up(self, link: Link) -> None:
        """Drops the link, with whatever it has not sent."""

    @abstractmethod
    def close(self) -> None: ...
