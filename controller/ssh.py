"""Running commands on nodes, with their host keys checked."""

import logging
import shlex
import socket
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from threading import Thread
from typing import TypeVar

import fabric
import paramiko
from paramiko.hostkeys import HostKeyEntry

from testbed.errors import TestbedError, raise_failures

CONNECT_TIMEOUT = 20.0
SILENCE_TIMEOUT = 120.0
_MOST_AT_ONCE = 256

T = TypeVar("T")
Sink = Callable[[bytes], object]

# Paramiko would print a traceback for each failure that is reported properly below.
logging.getLogger("paramiko").addHandler(logging.NullHandler())


@dataclass(frozen=True)
class Login:
    host: str
    port: int
    user: str
    identities: tuple[Path, ...]
    host_keys: tuple[str, ...]  # each as "type base64"
    use_agent: bool = False


class _RefuseStrangers(paramiko.MissingHostKeyPolicy):
    def missing_host_key(
        self, client: paramiko.SSHClient, hostname: str, key: paramiko.PKey
    ) -> None:
        raise TestbedError(
            f"its host key {key.fingerprint} is unknown. Log in once with ssh to check and save it."
        )


class Shell:
    """An SSH connection to one node, opened on first use."""

    def __init__(self, login: Login) -> None:
        self._login = login
        self._connection = fabric.Connection(
            login.host,
            login.user,
            login.port,
            config=fabric.Config(lazy=True),  # the login is already resolved, and by OpenSSH
            connect_timeout=CONNECT_TIMEOUT,
            connect_kwargs={
                "key_filename": [str(path) for path in login.identities],
                "allow_agent": login.use_agent,
                "look_for_keys": False,
                "banner_timeout": CONNECT_TIMEOUT,
                "auth_timeout": CONNECT_TIMEOUT,
            },
        )
        client = self._connection.client
        client.set_missing_host_key_policy(_RefuseStrangers())  # fabric's default accepts any
        name = login.host if login.port == 22 else f"[{login.host}]:{login.port}"
        for key in login.host_keys:
            if (entry := HostKeyEntry.from_line(f"{name} {key}")) and entry.key:
                client.get_host_keys().add(name, entry.key.get_name(), entry.key)

    def output(self, arguments: Sequence[str], stdin: bytes = b"", sudo: bool = False) -> bytes:
        """What a command that must succeed printed."""
        command = shlex.join(["sudo", "-n", *arguments] if sudo else arguments)
        out, err = bytearray(), bytearray()
        if status := self.stream(command, out.extend, err.extend, stdin, SILENCE_TIMEOUT):
            raise TestbedError(err.decode(errors="replace").strip() or f"exit status {status}")
        return bytes(out)

    def stream(
        self, command: str, out: Sink, err: Sink, stdin: bytes = b"", timeout: float | None = None
    ) -> int:
        """Returns the exit status. Fabric's own `run` polls, and passes only text."""
        self._open()
        try:
            with self._connection.create_session() as session:
                session.settimeout(timeout)
                session.exec_command(command)
                errors = Thread(target=_pump_quietly, args=(session.recv_stderr, err), daemon=True)
                errors.start()
                with suppress(OSError):  # a command that fails early says why on stderr
                    session.sendall(memoryview(stdin))
                    session.shutdown_write()
                _pump(session.recv, out)
                errors.join()
                status: int = session.recv_exit_status()
        except TimeoutError:
            raise TestbedError(f"it went silent for {timeout:g} s") from None
        except (paramiko.SSHException, EOFError) as error:
            raise TestbedError(f"the SSH connection broke: {error}") from None
        return 255 if status < 0 else status

    def close(self) -> None:
        self._connection.close()

    def _open(self) -> None:
        if self._connection.is_connected:
            return
        where = f"{self._login.user}@{self._login.host}:{self._login.port}"
        try:
            self._connection.open()
        except paramiko.BadHostKeyException as error:
            raise TestbedError(
                f"its host key has changed to {error.key.fingerprint}. If that is expected, run"
                f" `ssh-keygen -R {self._login.host}` and log in once with ssh."
            ) from None
        except paramiko.AuthenticationException:
            raise TestbedError(
                f"{where} accepted no key. Install yours there, or add it to ssh-agent."
            ) from None
        except (paramiko.SSHException, OSError, EOFError) as error:
            raise TestbedError(f"no SSH connection to {where}: {error}") from None
        self._connection.transport.sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def _pump(receive: Callable[[int], bytes], sink: Sink) -> None:
    while data := receive(2**16):
        sink(data)


def _pump_quietly(receive: Callable[[int], bytes], sink: Sink) -> None:
    with suppress(OSError):
        _pump(receive, sink)


def try_each(nodes: Iterable[str], task: Callable[[str], T]) -> dict[str, T | TestbedError]:
    """Runs `task` for all nodes at once, in threads that inherit this one's network namespace."""

    def attempt(node: str) -> T | TestbedError:
        try:
            return task(node)
        except TestbedError as error:
            return error

    nodes = list(nodes)
    pool = ThreadPoolExecutor(_MOST_AT_ONCE)
    try:
        return dict(zip(nodes, pool.map(attempt, nodes), strict=True))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def on_each(nodes: Iterable[str], task: Callable[[str], T]) -> dict[str, T]:
    results = try_each(nodes, task)
    raise_failures({node: str(r) for node, r in results.items() if isinstance(r, TestbedError)})
    return {node: r for node, r in results.items() if not isinstance(r, TestbedError)}
