"""One machine's QEMU process. Sockets and processes are made in the caller's network namespace."""

import os
import signal
import socket
import subprocess
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from controller.providers.emulated.cgroups import members
from controller.providers.qemu.guest import TIME_PROMPT
from testbed.errors import TestbedError

SSH_PORT = 22

_BOOT_TIMEOUT = 180.0
_ANSWER_TIMEOUT = 15.0
_KILL_TIMEOUT = 60.0

# Joining the cgroup comes first: from then on, `down` finds the process.
_IN_CGROUP = 'echo $$ > "$0/cgroup.procs" && exec "$@"'


@dataclass(frozen=True)
class VirtualMachine:
    address: str
    cgroup: Path
    console: Path

    def is_up(self) -> bool:
        return bool(members(self.cgroup)) and self._listens()

    def boot(self, command: list[str]) -> None:
        """Returns once its SSH server listens. Whatever is left of it is killed first."""
        self._kill()
        with self.console.open("wb") as console:
            process = subprocess.Popen(
                ["/bin/sh", "-c", _IN_CGROUP, str(self.cgroup), *command],
                cwd=self.console.parent,
                stdin=subprocess.PIPE,
                stdout=console,
                stderr=console,
                bufsize=0,
                start_new_session=True,
            )
        deadline = time.monotonic() + _BOOT_TIMEOUT

        def wait_until(condition: Callable[[], bool]) -> None:
            while not condition():
                if process.poll() is not None:
                    raise TestbedError(f"it stopped while booting. {self._last_words()}")
                if time.monotonic() > deadline:
                    raise TestbedError(f"no boot within {_BOOT_TIMEOUT:g} s. {self._last_words()}")
                time.sleep(0.03)

        assert process.stdin
        with process.stdin as keyboard:
            wait_until(lambda: TIME_PROMPT in self._printed())
            with suppress(BrokenPipeError):  # the next wait says why
                keyboard.write(f"{time.time():.3f}\n".encode())
            wait_until(self._listens)

    def _listens(self) -> bool:
        try:
            socket.create_connection((self.address, SSH_PORT), _ANSWER_TIMEOUT).close()
        except OSError:
            return False
        return True

    def _kill(self) -> None:
        deadline = time.monotonic() + _KILL_TIMEOUT
        while pids := members(self.cgroup):
            if time.monotonic() > deadline:
                raise TestbedError("its QEMU does not end, even when killed")
            for pid in pids:
                with suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
            time.sleep(0.02)

    def _printed(self) -> str:
        return self.console.read_text(errors="replace")

    def _last_words(self) -> str:
        # When init fails, the kernel's panic would bury the cause.
        before, panic, after = self._printed().partition("Kernel panic")
        text = before + panic + after.partition("\n")[0]
        return f"Its console ends with:\n{text.strip()[-1000:]}"
