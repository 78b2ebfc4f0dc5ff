"""One script on a node, whatever the login shell is and whatever its start-up files print."""

import os
import re
import secrets
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from threading import Thread
from typing import NamedTuple

import paramiko

from controller.ssh.errors import SshError, last_words

Sink = Callable[[bytes], object]

# Scripts print this around their own output. No login script or command will by chance.
MARK = f"testbed-{secrets.token_hex(8)}"


class Result(NamedTuple):
    status: int
    out: bytes
    err: bytes


class CutOff(Exception):
    """The output ended before the script did."""

    def __init__(self, printed: bytes) -> None:
        self.printed = printed


class Reader:
    def __init__(self, receive: Callable[[int], bytes]) -> None:
        self._receive = receive
        self._buffer = bytearray()

    def until(self, pattern: str) -> tuple[bytes, str]:
        """What comes before the next line of `MARK` and a word, and that word."""
        wanted, searched = re.compile(f"{MARK} ({pattern})\n".encode()), 0
        while not (found := wanted.search(self._buffer, searched)):
            searched = max(0, len(self._buffer) - 2 * len(MARK))
            if not (data := self._receive(2**16)):
                raise CutOff(bytes(self._buffer))
            self._buffer += data
        before, word = bytes(self._buffer[: found.start()]), found[1].decode()
        self._buffer = self._buffer[found.end() :]
        return before, word

    def drain(self, sink: Sink) -> None:
        if self._buffer:
            sink(bytes(self._buffer))
            self._buffer.clear()
        while data := self._receive(2**16):
            sink(data)


class Session:
    """`timeout` is how long the script may neither read nor print."""

    def __init__(self, channel: paramiko.Channel, timeout: float | None) -> None:
        channel.settimeout(timeout)
        self.channel = channel
        self._errors: SimpleQueue[bytes] = SimpleQueue()
        self.out, self.err = Reader(self._receive), Reader(self._receive_errors)
        self._feeder = Thread()
        Thread(target=self._collect_errors, daemon=True).start()

    def start(self, script: str, terminal: bool = False) -> None:
        """Returns when the script has begun, with all earlier output skipped."""
        if terminal:
            self.channel.get_pty()
            greeting = f"stty raw -echo; {mark('begin')}"  # raw: every byte passes as it is
        else:
            greeting = f"{mark('begin')}; {mark('begin')} >&2"
        self.channel.exec_command(for_any_shell(f"{greeting}\n{script}"))
        try:
            self.out.until("begin")
            if not terminal:
                self.err.until("begin")
        except CutOff as cut:
            printed = bytearray(cut.printed)
            self.err.drain(printed.extend)
            words = last_words(bytes(printed)) or "it gave no reason"
            raise SshError(
                f"its login shell ran no command: {words}",
                "Make `ssh NODE true` work.",
            ) from None

    def feed(self, data: bytes, close: bool = True) -> None:
        """In the background, as the script may print before it has read everything."""

        def send() -> None:
            with suppress(OSError, EOFError):  # a command that fails early says why itself
                self.channel.sendall(memoryview(data))  # type: ignore[arg-type]
                if close:
                    self.channel.shutdown_write()

        self._feeder = Thread(target=send, daemon=True)
        self._feeder.start()

    def _receive(self, size: int) -> bytes:
        while self._feeder.is_alive():  # a long upload is no silence, and has its own timeout
            with suppress(TimeoutError):
                return self.channel.recv(size)
        return self.channel.recv(size)

    def _collect_errors(self) -> None:
        """Left unread, they would use up the window that both streams share."""
        data = None
        while data != b"":
            try:
                self._errors.put(data := self.channel.recv_stderr(2**16))
            except TimeoutError:
                continue
            except (OSError, EOFError):
                self._errors.put(data := b"")

    def _receive_errors(self, size: int) -> bytes:
        try:
            data = self._errors.get(timeout=self.channel.gettimeout())
        except Empty:
            raise TimeoutError from None
        if not data:
            self._errors.put(data)  # the end stays the end
        return data


def mark(word: str) -> str:
    """The command that prints what `Reader.until` waits for."""
    return f'echo "{MARK} {word}"'


def for_any_shell(script: str) -> str:
    """A command line that has sh run `script`, and means the same to sh, csh and fish.

    Inside single quotes they differ only over backslashes, `!` and line breaks. Those, and
    whatever else is not plain, travel as octal escapes for printf.
    """
    escaped = re.sub(rb"[^ -~]|['\\!%]", lambda c: b"\\%03o" % ord(c[0]), os.fsencode(script))
    return f"""exec /bin/sh -c 'eval "$(printf "$1")"' sh '{escaped.decode()}'"""
