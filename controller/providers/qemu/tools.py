"""The host's programs, which build the lab and also run inside its machines."""

import os
import shutil
import subprocess
from pathlib import Path

from testbed.errors import TestbedError

QEMU = "qemu-system-x86_64"

_PATH = "/usr/sbin:/usr/bin"  # which the machines see too
_PACKAGES = {
    QEMU: "qemu-system-x86",
    "ip": "iproute2",
    "ssh-keygen": "openssh-client",
    "sshd": "openssh-server",
    "sudo": "sudo",
    "zstd": "zstd",
}


def check() -> None:
    if os.uname().machine != "x86_64" or not _find("apt-get") or not Path("/lib").is_symlink():
        raise TestbedError(
            "Virtual machines need an x86-64 host with Debian 12, Ubuntu 22.04 or later."
            " Elsewhere, use `provider: emulated`."
        )
    if missing := [package for program, package in _PACKAGES.items() if not _find(program)]:
        raise TestbedError(
            f"Virtual machines need these packages: {' '.join(missing)}."
            " Install them; in a checkout, `./run smoke` does so."
        )


def path(program: str) -> str:
    if found := _find(program):
        return found
    raise TestbedError(f"{program} is not installed.")


def output(program: str, *arguments: str, stdin: bytes = b"", cwd: Path | None = None) -> bytes:
    """What a program that must succeed printed."""
    result = subprocess.run(
        [path(program), *arguments],
        input=stdin,
        capture_output=True,
        cwd=cwd,
        env=os.environ | {"LC_ALL": "C"},
    )
    if result.returncode:
        raise TestbedError(f"{program} failed: {result.stderr.decode(errors='replace').strip()}")
    return result.stdout


def _find(program: str) -> str | None:
    return shutil.which(program, path=_PATH)
