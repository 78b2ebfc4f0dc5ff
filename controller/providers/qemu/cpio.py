"""Writing an initramfs: an archive in cpio's `newc` format, all of it owned by root."""

import os
import stat
from collections.abc import Mapping
from pathlib import PurePosixPath
from typing import NamedTuple


class Entry(NamedTuple):
    mode: int
    content: bytes = b""


def file(content: str | bytes, permissions: int = 0o644) -> Entry:
    return Entry(stat.S_IFREG | permissions, os.fsencode(content))


def link(target: str) -> Entry:
    return Entry(stat.S_IFLNK | 0o777, os.fsencode(target))


def folder(permissions: int = 0o755) -> Entry:
    return Entry(stat.S_IFDIR | permissions)


def archive(entries: Mapping[str, Entry]) -> bytes:
    """Paths are relative to the root. The folders above each are added."""
    parents = {str(parent): folder() for path in entries for parent in PurePosixPath(path).parents}
    listed = [*sorted({**parents, **entries}.items()), ("TRAILER!!!", Entry(0))]
    return b"".join(_record(inode, *each) for inode, each in enumerate(listed, start=1))


def _record(inode: int, path: str, entry: Entry) -> bytes:
    name = os.fsencode(path) + b"\0"
    owner, links, modified, devices, checksum = (0, 0), 1, 0, (0, 0, 0, 0), 0
    size = len(entry.content)
    fields = (inode, entry.mode, *owner, links, modified, size, *devices, len(name), checksum)
    header = b"070701" + b"".join(b"%08x" % field for field in fields)
    return _padded(header + name) + _padded(entry.content)


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)
