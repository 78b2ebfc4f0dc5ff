"""What a machine's file system holds: its own small /etc, and the host's programs, read-only."""

import inspect
import shlex
import sys
import sysconfig
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import psutil

from controller.providers.emulated import cgroups
from controller.providers.emulated.sizing import Quota
from controller.providers.qemu import cpio, quota, tools
from controller.providers.qemu.kernel import Kernel
from controller.providers.qemu.network import Wiring
from testbed import errors

USER = "lab"
TIME_PROMPT = "What time is it?"

_UID = 1000
_HOME = f"/home/{USER}"
_LIBRARY = "opt/testbed"

_PASSWD = f"""\
root:*:0:0::/:/bin/sh
sshd:*:100:65534::/run/sshd:/usr/sbin/nologin
{USER}:*:{_UID}:{_UID}::{_HOME}:/bin/sh
"""
_SSHD_CONFIG = f"""\
HostKey /etc/ssh/host_key
AuthorizedKeysFile /etc/ssh/authorized_keys
AllowUsers {USER}
AuthenticationMethods publickey
UsePAM no
LogLevel FATAL
"""
_PAM = "".join(f"{kind} required pam_permit.so\n" for kind in ("auth", "account", "session"))

_Entries = dict[str, cpio.Entry]


def python() -> Path:
    """The distribution's build of our version, which is optimised; or else our own, bare."""
    name = f"python{sysconfig.get_config_var('LDVERSION')}"
    is_whole = Path("/usr/lib", name, "asyncio").exists()  # python3-minimal lacks it
    system = Path("/usr/bin", name)
    return system if is_whole and system.exists() else Path(sys.executable).resolve()


def shares() -> dict[str, Path]:
    """The host's folders that a machine can read, by where it mounts them."""
    prefix = Path(sys.base_prefix).resolve()
    of_python = [] if python().is_relative_to("/usr") else [prefix / "bin", prefix / "lib"]
    in_place = (Path("/usr"), Path("/etc/alternatives"), *of_python)
    for_quota = {f"/{_LIBRARY}/psutil": Path(psutil.__file__).parent}
    return {str(folder): folder for folder in in_place} | for_quota


@dataclass(frozen=True)
class Guest:
    node: str
    is_head: bool
    quota: Quota
    host_key: Path
    authorized_key: Path

    def initramfs(self, kernel: Kernel, wiring: Wiring) -> bytes:
        return cpio.archive(
            _skeleton() | _quota_code() | self._boot(kernel, wiring) | self._etc(wiring)
        )

    def _boot(self, kernel: Kernel, wiring: Wiring) -> _Entries:
        settings = {
            "node": self.node,
            "uid": _UID,
            "home": _HOME,
            "forwards": int(self.is_head),
            "runtime": self.quota.runtime,
            "period": self.quota.period,
            "time_prompt": TIME_PROMPT,
            "python": python(),
            "ip": tools.path("ip"),
            "sshd": tools.path("sshd"),
        }
        return {
            "init": cpio.file(Path(__file__).with_name("init.sh").read_bytes(), 0o755),
            "boot/busybox": cpio.file(kernel.busybox.read_bytes(), 0o755),
            "boot/settings": _lines(f"{k}={shlex.quote(str(v))}" for k, v in settings.items()),
            "boot/shares": _lines(f"share{n} {folder}" for n, folder in enumerate(shares())),
            "boot/network": _lines(wiring.configuration(self.node)),
            **{f"boot/{file.name}": cpio.file(file.read_bytes()) for file in kernel.modules()},
        }

    def _etc(self, wiring: Wiring) -> _Entries:
        hosts = {"localhost": "127.0.0.1", **wiring.addresses}
        sudoers = ["Defaults secure_path=/usr/sbin:/usr/bin", "root ALL=(ALL) ALL"]
        if self.is_head:
            sudoers.append(f"{USER} ALL=(ALL) NOPASSWD: ALL")
        return {
            "etc/passwd": cpio.file(_PASSWD),
            "etc/group": _lines(["root:x:0:", f"{USER}:x:{_UID}:"]),
            "etc/hosts": _lines(f"{address} {name}" for name, address in hosts.items()),
            "etc/nsswitch.conf": _lines(f"{kind}: files" for kind in ("passwd", "group", "hosts")),
            "etc/ld.so.cache": cpio.file(Path("/etc/ld.so.cache").read_bytes()),
            "etc/mtab": cpio.link("/proc/self/mounts"),
            "etc/pam.d/other": cpio.file(_PAM),
            "etc/sudoers": _lines(sudoers, 0o440),
            "etc/ssh/sshd_config": cpio.file(
                f"ListenAddress {wiring.management[self.node]}\n{_SSHD_CONFIG}"
            ),
            "etc/ssh/host_key": cpio.file(self.host_key.read_bytes(), 0o600),
            "etc/ssh/authorized_keys": cpio.file(self.authorized_key.read_bytes()),
        }


def _skeleton() -> _Entries:
    mount_points = ("/dev", "/proc", "/sys", _HOME, *shares())
    return {
        **{name: cpio.link(f"usr/{name}") for name in ("bin", "sbin", "lib", "lib64")},
        **{name: cpio.folder(0o1777) for name in ("tmp", "var/tmp", "run/lock")},
        **{name.lstrip("/"): cpio.folder() for name in ("/run/sshd", *mount_points)},
    }


def _quota_code() -> _Entries:
    """Of `sizing` only `Quota` is taken: the rest would need the controller's libraries."""
    sources = {module.__name__: inspect.getsource(module) for module in (cgroups, errors)}
    sources[Quota.__module__] = f"from dataclasses import dataclass\n{inspect.getsource(Quota)}"
    return {"boot/quota.py": cpio.file(inspect.getsource(quota))} | {
        f"{_LIBRARY}/{name.replace('.', '/')}.py": cpio.file(text) for name, text in sources.items()
    }


def _lines(lines: Iterable[str], permissions: int = 0o644) -> cpio.Entry:
    return cpio.file("".join(f"{line}\n" for line in lines), permissions)
