"""A command as root, whether sudo wants nothing, a password or a terminal.

Sudo and the command share one standard input. So the password is sent only in reply to sudo's
prompt, and the command's input only once a script that runs as root has announced itself.
"""

import re
import shlex
from collections.abc import Sequence

from controller.ssh import terminal
from controller.ssh.errors import SshError, last_words
from controller.ssh.session import MARK, CutOff, Result, Session, mark

# A terminal has one stream each way and no end of input: so the input is counted, and errors wait
# in a nameless file. The last mark, unlike the end of the output, does not wait for a daemon.
_AS_ROOT = f"""\
errors=$(mktemp) && exec 3>"$errors" 4<"$errors" && rm "$errors" || exit
[ -t 0 ] && trap '' HUP
size=$1; shift
{mark("root")}
head -c "$size" | "$@" 2>&3 3>&- 4<&-
{mark("$?")}; cat <&4; {mark("end")}
"""
_ALLOW = "Ask the node's admin to let this user run commands with sudo."


class NeedsTerminal(SshError):
    pass


def run(session: Session, host: str, command: Sequence[str], stdin: bytes, tty: bool) -> Result:
    asking = ["-S", "-p", f"{MARK} password\n"] if terminal.can_ask_secrets() else ["-n"]
    sudo = ["sudo", *asking, "/bin/sh", "-c", _AS_ROOT, "sh", str(len(stdin)), *command]
    session.start(f"LANGUAGE=C exec {shlex.join(sudo)} 2>&1", terminal=tty)
    _get_past_sudo(session, host)
    session.feed(stdin, close=not tty)
    out, status = session.out.until(r"\d+")
    return Result(int(status), out, session.out.until("end")[0])


def _get_past_sudo(session: Session, host: str) -> None:
    try:
        if session.out.until("password|root")[1] == "root":
            return
        prompt = f"Password for sudo on {host} and any other node: "
        if not (password := terminal.shared_secret("sudo", prompt)):
            raise _no_password()
        session.channel.sendall(password.encode() + b"\n")
        if session.out.until("password|root")[1] == "password":  # more tries could lock the account
            raise SshError("sudo refused the password", "Run the command again to retype it.")
    except CutOff as cut:
        raise _refusal(last_words(cut.printed)) from None


def _refusal(words: str) -> SshError:
    if re.search("(password|authentication) is required", words):
        return _no_password()
    if "not found" in words:
        return SshError("sudo is not installed", "Install it, or log in as root.")
    kind = NeedsTerminal if re.search(r"\b(tty|terminal)\b", words) else SshError
    return kind(f"sudo refused: {words or 'it gave no reason'}", _ALLOW)


def _no_password() -> SshError:
    return SshError(
        "sudo wants a password", "Give it at a terminal, or allow this user sudo without one."
    )
