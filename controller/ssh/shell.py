"""Running commands on one node."""

import shlex
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from threading import Thread

import paramiko

from controller.ssh import sudo as superuser
from controller.ssh.connection import Connection
from controller.ssh.errors import SshError, Unreachable
from controller.ssh.login import Login
from controller.ssh.session import CutOff, Result, Session, Sink, mark
from testbed.errors import TestbedError

SILENCE_TIMEOUT = 120.0
_RETRY = "Check the node and its network, then try again."


class Shell:
    """An SSH connection to one node, opened on first use."""

    def __init__(self, login: Login) -> None:
        self._login = login
        self._connection = Connection.to(login)
        self._connection.hold(self)
        self._sudo_needs_terminal = False

    def output(self, arguments: Sequence[str], stdin: bytes = b"", sudo: bool = False) -> bytes:
        """What a command that must succeed printed. A daemon that it leaves is not waited for."""
        status, out, err = (self._run_as_root if sudo else self._run)(arguments, stdin)
        if status:
            raise TestbedError(err.decode(errors="replace").strip() or f"exit status {status}")
        return out

    def stream(
        self, command: str, out: Sink, err: Sink, stdin: bytes = b"", timeout: float | None = None
    ) -> int:
        """Has sh run `command`, and returns its exit status. Fabric's `run` passes only text."""
        with self._session(timeout) as session:
            session.start(f"exec /bin/sh -c {shlex.quote(command)}")
            session.feed(stdin)
            errors = Thread(target=_drain_quietly, args=(session, err), daemon=True)
            errors.start()
            session.out.drain(out)
            errors.join()
            status = session.channel.recv_exit_status()
            if status < 0 and not session.channel.get_transport().is_active():
                raise CutOff(b"")
        return 255 if status < 0 else status  # as ssh reports death by a signal

    def log_in(self) -> None:
        self._connection.hold(self)
        self._connection.open()

    def close(self) -> None:
        self._connection.release(self)

    def _run(self, arguments: Sequence[str], stdin: bytes) -> Result:
        with self._session(SILENCE_TIMEOUT) as session:
            session.start(f"(exec {shlex.join(arguments)}); {mark('$?')}; {mark('end')} >&2")
            session.feed(stdin)
            out, status = session.out.until(r"\d+")
            return Result(int(status), out, session.err.until("end")[0])

    def _run_as_root(self, arguments: Sequence[str], stdin: bytes) -> Result:
        def attempt(tty: bool) -> Result:
            with self._session(SILENCE_TIMEOUT) as session:
                return superuser.run(session, self._login.name, arguments, stdin, tty)

        if not self._sudo_needs_terminal:
            with suppress(superuser.NeedsTerminal):
                return attempt(tty=False)
            self._sudo_needs_terminal = True
        return attempt(tty=True)

    @contextmanager
    def _session(self, timeout: float | None) -> Iterator[Session]:
        self._connection.hold(self)
        transport = self._connection.open()
        try:
            with transport.open_session(timeout=SILENCE_TIMEOUT) as channel:
                yield Session(channel, timeout)
        except TimeoutError:
            raise Unreachable(f"the command was silent for {timeout:g} s", _RETRY) from None
        except (SshError, CutOff, paramiko.SSHException, EOFError) as error:
            if transport.went_silent:
                seconds = self._login.alive_interval * self._login.alive_count
                raise Unreachable(f"it went silent for {seconds:g} s", _RETRY) from None
            if not transport.is_active():
                raise Unreachable("the SSH connection broke", _RETRY) from None
            if isinstance(error, SshError):
                raise
            if isinstance(error, CutOff):
                raise SshError("the command was killed", _RETRY) from None
            raise SshError(
                f"its SSH server refused the command: {error}",
                "Check MaxSessions and PermitTTY there, and any limits on your key.",
            ) from None


def _drain_quietly(session: Session, sink: Sink) -> None:
    with suppress(OSError):
        while True:
            with suppress(TimeoutError):  # only the silence of standard output counts
                return session.err.drain(sink)
