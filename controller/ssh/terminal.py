"""Questions for the user: one at a time, from any thread, and only if someone can answer."""

import os
import select
import subprocess
import termios
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import Event, RLock

_STDIN = 0
_LOCAL_MODES = 3

_turn = RLock()
_stopped = Event()
_secrets: dict[str, str | None] = {}


def is_attended() -> bool:
    """Whether a terminal is there to be read. A background job that tried would be stopped."""
    try:
        return os.tcgetpgrp(_STDIN) == os.getpgrp() and not _stopped.is_set()
    except OSError:
        return False


def can_ask_secrets() -> bool:
    """One that has been given stays, though the command has gone into the background since."""
    return is_attended() or bool(_askpass()) or any(list(_secrets.values()))


def stop_asking() -> None:
    _stopped.set()


def confirm(question: str) -> bool:
    with _turn:
        answer = _read(f"{question} (yes/no) ", echo=True) if is_attended() else None
    return (answer or "").strip().lower() in ("y", "yes")


def secret(prompt: str) -> str | None:
    """None if there is no answer."""
    with _turn:
        if program := _askpass():
            with suppress(OSError, subprocess.CalledProcessError):
                printed = subprocess.check_output([program, prompt], stdin=subprocess.DEVNULL)
                return printed.decode(errors="replace").partition("\n")[0] or None
            return None
        return _read(prompt, echo=False) if is_attended() else None


def shared_secret(purpose: str, prompt: str) -> str | None:
    """Asked for once, whatever the answer, and kept only in this process's memory."""
    with _turn:
        if purpose not in _secrets:
            _secrets[purpose] = secret(prompt)
        return _secrets[purpose]


def _askpass() -> str | None:
    """The program that ssh would ask instead of the terminal."""
    wish = os.environ.get("SSH_ASKPASS_REQUIRE")
    has_display = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    wanted = wish in ("force", "prefer") or (wish != "never" and has_display and not is_attended())
    return os.environ.get("SSH_ASKPASS") if wanted and not _stopped.is_set() else None


def _read(prompt: str, echo: bool) -> str | None:
    with os.fdopen(os.open("/dev/tty", os.O_WRONLY), "w") as screen, _echoing(echo):
        print(prompt, end="", file=screen, flush=True)
        while not select.select([_STDIN], [], [], 0.1)[0]:
            if _stopped.is_set():
                return None
        line = os.read(_STDIN, 4096)
        if not echo:
            print(file=screen)
    return line.decode(errors="replace").rstrip("\r\n") or None


@contextmanager
def _echoing(echo: bool) -> Iterator[None]:
    before, during = termios.tcgetattr(_STDIN), termios.tcgetattr(_STDIN)
    if not echo:
        during[_LOCAL_MODES] &= ~termios.ECHO
    termios.tcsetattr(_STDIN, termios.TCSAFLUSH, during)  # what was typed ahead is no answer
    try:
        yield
    finally:
        with suppress(termios.error):  # the terminal may have hung up
            termios.tcsetattr(_STDIN, termios.TCSADRAIN, before)
