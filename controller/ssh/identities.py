"""The keys that a login can offer: the agent's, those in files, and their certificates."""

from base64 import b64decode
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from threading import Lock

from cryptography.exceptions import UnsupportedAlgorithm
from paramiko import Message, SSHException
from paramiko.pkey import PKey, PublicBlob, UnknownKeyType

from controller.ssh import agent, certificates, terminal
from controller.ssh.login import Login

_PASSPHRASE_TRIES = 3
_OPENSSH_KEY = b"openssh-key-v1\0"
_UNUSABLE = (OSError, ValueError, SSHException, UnknownKeyType, UnsupportedAlgorithm)

_unlocking = Lock()


class Offer(PKey):
    """A public key or certificate, and whoever can sign for it."""

    def __init__(self, public: bytes, sign: Callable[[bytes, str], bytes]) -> None:
        self.public_blob = PublicBlob(Message(public).get_text(), public)
        self._sign = sign

    def sign_ssh_data(self, data: bytes, algorithm: str | None = None) -> Message:
        return Message(self._sign(data, (algorithm or "").removesuffix(certificates.SUFFIX)))


class Identities:
    def __init__(self, login: Login) -> None:
        self._login = login
        self._files = [file for file in dict.fromkeys(login.identities) if file.is_file()]
        beside = (Path(f"{file}-cert.pub") for file in self._files)
        self._certificates = list(filter(None, map(_read_public, (*login.certificates, *beside))))
        self.locked: list[Path] = []  # files that were passed over for want of a passphrase

    def __iter__(self) -> Iterator[Offer]:
        """Lazy, so that a passphrase is asked for only when all else has been refused."""
        publics = {file: _public_half(file) for file in self._files}
        held = agent.public_keys(self._login.agent) if self._login.agent else []
        named = [key for key in held if any(_is_for(key, own) for own in publics.values() if own)]
        others = [key for key in held if key not in named and not self._login.identities_only]
        files = [file for file in self._files if publics[file] not in held]
        # Servers allow few tries, so the keys that the user named come before the agent's others.
        yield from self._from_agent(named)
        for file in files:
            yield from self._from_file(_load(file))
        yield from self._from_agent(others)
        for file in filter(_is_encrypted, files):
            with _unlocking:
                key = _unlock(file) if self._login.prompts else None
            if key is None:
                self.locked.append(file)
            yield from self._from_file(key)

    def _from_agent(self, keys: list[bytes]) -> Iterator[Offer]:
        for key in keys:
            yield from self._offers(key, partial(agent.sign, self._login.agent or "", key))

    def _from_file(self, key: PKey | None) -> Iterator[Offer]:
        if key is not None:
            yield from self._offers(key.asbytes(), lambda *what: key.sign_ssh_data(*what).asbytes())

    def _offers(self, key: bytes, sign: Callable[[bytes, str], bytes]) -> Iterator[Offer]:
        vouchers = [c for c in dict.fromkeys(self._certificates) if _is_for(c, key)]
        return (Offer(public, sign) for public in (*vouchers, key))


def _is_for(public: bytes, key: bytes) -> bool:
    """Whether `public` is this key or a certificate for it, which repeats the key's numbers."""
    (fields := Message(key)).get_binary()
    return fields.get_remainder() in public


def _read_public(file: Path) -> bytes | None:
    with suppress(OSError, ValueError):
        return PublicBlob.from_file(str(file)).key_blob
    return None


def _public_half(file: Path) -> bytes | None:
    """Found without a passphrase. `IdentityFile` may also name the public half itself."""
    with suppress(OSError, ValueError):
        body = Message(b64decode("".join(file.read_text().strip().splitlines()[1:-1])))
        if body.get_bytes(len(_OPENSSH_KEY)) == _OPENSSH_KEY:
            for _cipher_then_kdf_and_its_options in range(3):
                body.get_binary()
            body.get_int()  # the number of keys, always one
            return body.get_binary()
    return _read_public(Path(f"{file}.pub")) or _read_public(file)


def _read_private(file: Path) -> PKey | bool:
    """The key, or else whether a passphrase would help."""
    try:
        return _parse_private(file, file.stat().st_mtime_ns)
    except OSError:
        return False


@cache
def _parse_private(file: Path, written: int) -> PKey | bool:
    """A lab that is built anew has another key in the same file."""
    try:
        return PKey.from_path(file)
    except TypeError:
        return True
    except _UNUSABLE as error:
        return "password" in str(error).lower()  # older versions of cryptography


def _load(file: Path) -> PKey | None:
    return key if isinstance(key := _read_private(file), PKey) else None


def _is_encrypted(file: Path) -> bool:
    return _read_private(file) is True


@cache
def _unlock(file: Path) -> PKey | None:
    for attempt in range(_PASSPHRASE_TRIES):
        again = "That was wrong. " if attempt else ""
        if not (passphrase := terminal.secret(f"{again}Passphrase for {file}: ")):
            break
        with suppress(*_UNUSABLE):
            return PKey.from_path(file, passphrase.encode())  # type: ignore[arg-type]
    return None
