"""Where the master FedServ keeps federation saves."""

import hashlib
import os
import re
from pathlib import Path

_MAGIC = b"testbed RTI save, format "
_HEADER = _MAGIC + b"1\n"


class Saves:
    """Without a folder, they last as long as the process."""

    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder
        self._kept: dict[tuple[str, str], bytes] = {}

    def put(self, federation: str, label: str, save: bytes) -> None:
        if self._folder is None:
            self._kept[federation, label] = save
            return
        path = _path(self._folder, federation, label)
        draft = path.with_suffix(".draft")
        try:
            with draft.open("wb") as file:
                file.writelines([_HEADER, hashlib.sha256(save).digest(), save])
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)

    def get(self, federation: str, label: str) -> bytes:
        if (federation, label) in self._kept:
            return self._kept[federation, label]
        if not (self._folder and (path := _path(self._folder, federation, label)).exists()):
            raise LookupError(f"there is no save '{label}' of '{federation}'")
        data = path.read_bytes()
        checksum, save = data[len(_HEADER) :][:32], data[len(_HEADER) + 32 :]
        if data.startswith(_MAGIC) and not data.startswith(_HEADER):
            raise LookupError(f"{path} was written by a later version")
        if hashlib.sha256(save).digest() != checksum:
            raise LookupError(f"{path} is damaged")
        return save


def _path(folder: Path, federation: str, label: str) -> Path:
    """Readable, but safe whatever the names hold."""
    plain = re.sub(r"[^A-Za-z0-9_-]", "_", f"{federation[:40]}-{label[:40]}")
    mark = hashlib.sha256(repr((federation, label)).encode()).hexdigest()[:12]
    return folder / f"{plain}-{mark}.save"
