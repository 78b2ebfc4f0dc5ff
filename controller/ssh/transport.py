"""Paramiko's transport, made to notice a peer that has gone silent."""

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from threading import Thread
from typing import Any

import paramiko
from paramiko.common import OPEN_FAILED_ADMINISTRATIVELY_PROHIBITED
from paramiko.packet import Packetizer

from controller.ssh.errors import SshError

# Paramiko would print a traceback for each failure that is reported properly elsewhere.
logging.getLogger("paramiko").addHandler(logging.NullHandler())


class _CountingPacketizer(Packetizer):
    received = 0

    def read_message(self) -> tuple[int, paramiko.Message]:
        message = super().read_message()
        self.received += 1
        return message


class Transport(paramiko.Transport):
    packetizer: _CountingPacketizer
    went_silent = False

    def __init__(
        self, sock: Any, order: Callable[[Sequence[str]], tuple[str, ...]], **options: Any
    ) -> None:
        super().__init__(sock, packetizer_class=_CountingPacketizer, **options)
        self._order = order

    @property
    def preferred_keys(self) -> tuple[str, ...]:
        return self._order(super().preferred_keys)

    def tunnel(self, host: str, port: int, timeout: float) -> paramiko.Channel:
        """A TCP connection from the peer onward."""
        try:
            return self.open_channel("direct-tcpip", (host, port), ("", 0), timeout=timeout)
        except paramiko.SSHException as error:
            # Paramiko keeps one reason for all channels, so this may be another's, or none.
            if getattr(error, "code", None) == OPEN_FAILED_ADMINISTRATIVELY_PROHIBITED:
                raise SshError(
                    "its jump host forbids TCP forwarding", "Set AllowTcpForwarding there."
                ) from None
            raise OSError("it does not answer there") from None

    def watch(self, interval: float, count: int) -> None:
        """Closes after `count` intervals without a packet. Paramiko's keepalives want no reply."""
        Thread(target=self._watch, args=(interval, count), daemon=True).start()

    def _watch(self, interval: float, count: int) -> None:
        missed = 0
        self.join(interval)
        while self.is_active() and missed < count:
            before = self.packetizer.received
            Thread(target=self._probe, daemon=True).start()  # even sending may block
            self.join(interval)
            missed = missed + 1 if self.packetizer.received == before else 0
        self.went_silent = missed == count
        self.close()

    def _probe(self) -> None:
        with suppress(paramiko.SSHException, EOFError, OSError):
            self.global_request("keepalive@openssh.com")

    def close(self) -> None:
        with suppress(EOFError, OSError):  # the jump host's connection may have ended first
            super().close()
