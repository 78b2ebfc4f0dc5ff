"""The known_hosts format of sshd(8). Paramiko's reader knows neither markers nor patterns."""

import hmac
import os
import re
from base64 import b64decode, b64encode
from collections.abc import Iterable
from contextlib import suppress
from fnmatch import fnmatchcase
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

AUTHORITY, REVOKED, PLAIN = "@cert-authority", "@revoked", ""

_LINE = re.compile(r"\s*(?:(@\S+)\s+)?([^#\s]\S*)\s+(\S+)\s+(\S+)")


class Entry(NamedTuple):
    marker: str
    hosts: str
    kind: str
    key: bytes
    source: str

    def covers(self, name: str) -> bool:
        if self.hosts.startswith("|1|"):
            with suppress(ValueError):
                return self.hosts == _hashed(name, b64decode(self.hosts.split("|")[2]))
        return matches(name, self.hosts.lower().split(","))


def matches(name: str, patterns: Iterable[str]) -> bool:
    """As in ssh_config(5): `*` and `?` are wild, and one match with `!` outweighs all others."""
    hits = [p for p in patterns if _fits(name, p.removeprefix("!"))]
    return bool(hits) and not any(pattern.startswith("!") for pattern in hits)


def read(file: Path) -> tuple[Entry, ...]:
    try:
        return parse(file.read_text(errors="replace"), str(file))
    except OSError:  # ssh, too, goes on without it
        return ()


@lru_cache(maxsize=16)
def parse(text: str, source: str) -> tuple[Entry, ...]:
    entries = []
    for line in filter(None, map(_LINE.match, text.splitlines())):
        with suppress(ValueError):
            entries.append(Entry(line[1] or PLAIN, line[2], line[3], b64decode(line[4]), source))
    return tuple(entries)


def append(file: Path, name: str, key: str, hashed: bool) -> None:
    file.parent.mkdir(mode=0o700, exist_ok=True)
    unfinished = file.is_file() and file.read_bytes()[-1:] not in (b"", b"\n")
    with file.open("a") as known:
        known.write(
            "\n" * unfinished + f"{_hashed(name, os.urandom(20)) if hashed else name} {key}\n"
        )


def _fits(name: str, pattern: str) -> bool:
    if "*" in pattern or "?" in pattern:
        return fnmatchcase(name, pattern.replace("[", "[[]"))  # as in [host]:port
    return name == pattern


def _hashed(name: str, salt: bytes) -> str:
    digest = hmac.digest(salt, name.encode(), "sha1")
    return f"|1|{b64encode(salt).decode()}|{b64encode(digest).decode()}"
