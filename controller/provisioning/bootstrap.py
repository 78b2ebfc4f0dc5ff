"""Runs on a node before it has the bundle, so it uses only the standard library.

Its text is sent as the argument of `python -c`. Each action prints one line of JSON.
"""

import json
import os
import shutil
import signal
import sys
import sysconfig
import time
from contextlib import suppress
from pathlib import Path


def platform() -> str:
    """Equal wherever the same compiled modules load."""
    return str(sysconfig.get_config_var("SOABI"))


def observe(folder: Path) -> object:
    card = folder / "agent.json"
    is_running = card.exists() and _agent_pid(folder) in _agent_processes(folder)
    return {
        "platform": platform(),
        "folder": str(folder),
        "is_root": os.geteuid() == 0,
        "ssh_address": os.environ["SSH_CONNECTION"].split()[2],
        "ssh_client": os.environ["SSH_CONNECTION"].split()[0],
        "bundle": next((path.name[len("bundle-") :] for path in folder.glob("bundle-*")), None),
        "agent": json.loads(card.read_text() or "null") if is_running else None,
    }


def install(folder: Path, bundle: str) -> None:
    """Unpacks standard input. The bundle gets its name only once it is whole."""
    import tarfile  # slow to load, and `observe` comes before every campaign
    import tempfile

    stop(folder)
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    outdated = [*folder.glob("bundle-*"), *folder.glob("draft-*")]
    draft = Path(tempfile.mkdtemp(dir=folder, prefix="draft-"))
    with tarfile.open(fileobj=sys.stdin.buffer, mode="r|gz") as archive:
        for entry in archive:
            content = archive.extractfile(entry)
            if not content or entry.name.startswith("/") or ".." in entry.name.split("/"):
                sys.exit(f"refused {entry.name} in the bundle")
            (draft / entry.name).parent.mkdir(parents=True, exist_ok=True)
            (draft / entry.name).write_bytes(content.read())
    for old in outdated:
        shutil.rmtree(old.rename(folder / f"draft-{old.name}"))  # never half a bundle
    draft.rename(folder / f"bundle-{bundle}")


def stop(folder: Path) -> None:
    deadline = time.monotonic() + 30
    while _agent_processes(folder):
        if time.monotonic() > deadline:
            sys.exit("the agent does not end, even when killed")
        with suppress(ProcessLookupError):
            os.killpg(_agent_pid(folder), signal.SIGKILL)
        time.sleep(0.02)
    (folder / "agent.json").unlink(missing_ok=True)


def remove(folder: Path) -> None:
    stop(folder)
    if folder.exists():
        shutil.rmtree(folder)
    with suppress(OSError):
        folder.parent.rmdir()  # unless another testbed uses it


def _agent_pid(folder: Path) -> int:
    file = folder / "agent.pid"
    return int(file.read_text() or 0) if file.exists() else 0


def _agent_processes(folder: Path) -> "list[int]":
    """The agent and its forks. After a reboot its number may belong to a stranger."""
    group, found = _agent_pid(folder), []
    for process in Path("/proc").glob("[0-9]*") if group else ():
        with suppress(OSError):
            if os.getpgid(pid := int(process.name)) == group:
                arguments = (process / "cmdline").read_bytes().split(b"\0")
                found += [pid] if os.fsencode(folder) in arguments else []
    return found


if __name__ == "__main__":
    action, name, *arguments = sys.argv[1:]
    result = globals()[action](Path.home() / ".testbed" / name, *arguments)
    print("\n" + json.dumps(result))
