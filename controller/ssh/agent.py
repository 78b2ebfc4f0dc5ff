"""A client of ssh-agent. Paramiko's knows only $SSH_AUTH_SOCK, and garbles certificates."""

import socket

from paramiko import Message

_LIST, _KEYS, _SIGN, _SIGNATURE = b"\x0b", b"\x0c", b"\x0d", b"\x0e"
_RSA_FLAGS = {"rsa-sha2-256": 2, "rsa-sha2-512": 4}
_TIMEOUT = 60.0  # it may ask the user to confirm


def public_keys(agent: str) -> list[bytes]:
    """None from an agent that is gone."""
    reply, keys = _ask(agent, _LIST), []
    for _ in range(reply.get_int() if reply.get_byte() == _KEYS else 0):
        keys.append(reply.get_binary())
        reply.get_binary()  # its comment
    return keys


def sign(agent: str, key: bytes, data: bytes, algorithm: str) -> bytes:
    """Empty if the agent declines. The server then refuses this key, and the next is tried."""
    request = Message()
    request.add_string(key)
    request.add_string(data)
    request.add_int(_RSA_FLAGS.get(algorithm, 0))
    reply = _ask(agent, _SIGN + request.asbytes())
    return reply.get_binary() if reply.get_byte() == _SIGNATURE else b""


def _ask(agent: str, request: bytes) -> Message:
    try:
        with socket.socket(socket.AF_UNIX) as line, line.makefile("rb") as replies:
            line.settimeout(_TIMEOUT)
            line.connect(agent)
            line.sendall(len(request).to_bytes(4, "big") + request)
            return Message(replies.read(int.from_bytes(replies.read(4), "big")))
    except OSError:
        return Message()
