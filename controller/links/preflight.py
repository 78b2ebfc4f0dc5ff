"""Runs on a head before it has the bundle, so it uses only the standard library.

Its text is sent as the argument of `python -c`. It changes nothing: features are tried in a network
namespace of its own, which ends with it. It prints one line of JSON.
"""

import errno
import json
import os
import socket
import struct
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

_GETROUTE, _NEWQDISC, _GETQDISC, _NEWFILTER, _NEWACTION = 26, 36, 38, 44, 48
_REQUEST_AND_ACK, _DUMP, _CREATE = 0x5, 0x300, 0x400
_ERROR, _DONE = 2, 3
_KIND, _OPTIONS, _HTB_INIT, _DESTINATION, _INTERFACE = 1, 2, 2, 1, 4
_ROOT, _INGRESS, _LOOPBACK = 0xFFFFFFFF, 0xFFFFFFF1, 1
_CLONE_NEWNET = 0x40000000
_TC = struct.Struct("4xiIII")  # interface, handle, parent, info
_ROUTE = struct.Struct("BB10x")  # family, length of the prefix


class _Qdisc(NamedTuple):
    interface: int
    kind: str
    handle: int
    default: int | None  # the class, of an HTB at the root


def strangers(handle: int, mark: int, goals: list[str]) -> dict[str, str]:
    """For each interface that leads to a goal, the kind of a qdisc that shaping would destroy."""
    wanted = {_interface_to(goal) for goal in goals}
    qdiscs = [qdisc for qdisc in _qdiscs() if qdisc.interface in wanted]
    roots = (qdisc for qdisc in qdiscs if qdisc.default is not None)
    ours = {root.interface for root in roots if root.handle == handle or root.default == mark}
    return {
        socket.if_indextoname(qdisc.interface): qdisc.kind
        for qdisc in reversed(qdiscs)
        if qdisc.interface not in ours
    }


def inherited(handle: int, mark: int) -> list[str]:
    """The interfaces that another holder of this node has shaped."""
    theirs = (qdisc for qdisc in _qdiscs() if qdisc.default == mark and qdisc.handle != handle)
    return [socket.if_indextoname(qdisc.interface) for qdisc in theirs]


def missing() -> list[str]:
    """Nothing, if they cannot be tried. The shaper then finds out."""
    try:
        import ctypes
    except ImportError:
        return []
    if ctypes.CDLL(None).unshare(_CLONE_NEWNET):
        return []
    root = _TC.pack(_LOOPBACK, 0x10000, _ROOT, 0)
    htb = _attribute(_OPTIONS, _attribute(_HTB_INIT, struct.pack("5I", 3, 10, 0, 0, 0)))
    on_root = _TC.pack(_LOOPBACK, 0, 0x10000, 1 << 16 | socket.htons(0x0800))
    # All but HTB, which u32 needs, come without options: a kernel that has them finds that invalid.
    trials = {
        "sch_netem": (_NEWQDISC, root + _kind("netem")),
        "sch_htb": (_NEWQDISC, root + _kind("htb") + htb),
        "cls_u32": (_NEWFILTER, on_root + _kind("u32")),
        "act_mirred": (_NEWACTION, bytes(4) + _attribute(1, _attribute(1, _kind("mirred")))),
    }
    lacking = [feature for feature, trial in trials.items() if _is_unknown(*trial)]
    try:
        os.close(os.open("/dev/net/tun", os.O_RDWR))
    except OSError:
        lacking.append("tun")
    return lacking


def _qdiscs() -> Iterator[_Qdisc]:
    """Those for outgoing traffic that someone has made. The kernel's defaults have no handle."""
    for qdisc in _ask(_GETQDISC, _DUMP, _TC.pack(0, 0, 0, 0)):
        interface, handle, parent, _ = _TC.unpack_from(qdisc)
        if handle and parent != _INGRESS:
            attributes, default = _attributes(qdisc[_TC.size :]), None
            kind = attributes[_KIND].rstrip(b"\0").decode()
            if (parent, kind) == (_ROOT, "htb"):
                (default,) = struct.unpack_from("8xI", _attributes(attributes[_OPTIONS])[_HTB_INIT])
            yield _Qdisc(interface, kind, handle >> 16, default)


def _is_unknown(command: int, body: bytes) -> bool:
    try:
        list(_ask(command, _CREATE, body))
    except OSError as error:
        return error.errno in (errno.ENOENT, errno.EOPNOTSUPP)
    return False


def _interface_to(goal: str) -> int | None:
    request = _ROUTE.pack(socket.AF_INET, 32) + _attribute(_DESTINATION, socket.inet_aton(goal))
    with suppress(OSError):
        for route in _ask(_GETROUTE, 0, request):
            return int.from_bytes(_attributes(route[_ROUTE.size :])[_INTERFACE], sys.byteorder)
    return None


def _ask(command: int, flags: int, body: bytes) -> Iterator[bytes]:
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as kernel:
        kernel.send(struct.pack("IHH8x", 16 + len(body), command, _REQUEST_AND_ACK | flags) + body)
        while data := kernel.recv(2**16):
            while data:
                length, kind = struct.unpack_from("IH", data)
                if kind in (_ERROR, _DONE):
                    if code := -struct.unpack_from("i", data, 16)[0]:
                        raise OSError(code, os.strerror(code))
                    return
                yield data[16:length]
                data = data[length + -length % 4 :]


def _kind(name: str) -> bytes:
    return _attribute(_KIND, name.encode() + b"\0")


def _attribute(kind: int, value: bytes) -> bytes:
    return struct.pack("HH", 4 + len(value), kind) + value + bytes(-len(value) % 4)


def _attributes(data: bytes) -> dict[int, bytes]:
    found = {}
    while data:
        length, kind = struct.unpack_from("HH", data)
        found[kind & 0x3FFF] = data[4:length]
        data = data[length + -length % 4 :]
    return found


if __name__ == "__main__":
    handle, mark, goals = json.loads(input())
    found = {"strangers": strangers(handle, mark, goals), "inherited": inherited(handle, mark)}
    print("\n" + json.dumps({**found, "missing": missing()}))  # last: it leaves the head's network
