"""Shaping what a head sends to other clusters.

Each interface that carries a pipe gets a root HTB qdisc with one class per pipe. Filters send the
exempt ports past the classes, and the other cluster's addresses into theirs. All else is untouched.
"""

import errno
import struct
from collections import defaultdict
from collections.abc import Iterator
from ipaddress import IPv4Address
from socket import ntohl
from typing import Any, NamedTuple

from pyroute2 import IPRoute, NetlinkError
from pyroute2.netlink.rtnl import TC_H_ROOT
from pyroute2.protocols import ETH_P_IP

from testbed.errors import TestbedError
from testbed.wire.shaping import Pipe, Shaping

_BURST_SECONDS = 0.01  # lets the link make up for a late timer
_FRAME_BYTES = 1600
_SELECTOR_HEADER_BYTES = 20


class _Match(NamedTuple):
    value: int
    mask: int
    offset: int  # into the IP packet


_TCP = _Match(6 << 24, 0xFF000000, 9)
_DESTINATION, _SOURCE_PORT, _DESTINATION_PORT = 16, 20, 22


class _Tree(NamedTuple):
    rates: dict[int, int]  # bytes per second of each class
    filters: set[tuple[int, tuple[_Match, ...]]]  # a class, and what a packet in it matches


def shape(shaping: Shaping) -> bool:
    """Makes the kernel match `shaping`, and returns whether that took any change.

    With no pipes, this removes the testbed's qdiscs.
    """
    root = shaping.handle << 16
    try:
        with IPRoute() as ip:
            wanted = _plan(ip, shaping, root)
            present = _observe(ip, root, set(wanted))
            for interface, tree in present.items():
                if tree != wanted.get(interface):
                    ip.tc("del", "htb", interface, root)
            for interface, tree in wanted.items():
                if tree != present.get(interface):
                    _build(ip, interface, root, tree)
            if _observe(ip, root, set(wanted)) != wanted:
                raise TestbedError("the kernel did not keep the shaping that was set")
            return present != wanted
    except NetlinkError as error:
        hint = " Does this kernel have sch_htb and cls_u32?" if error.code == errno.ENOENT else ""
        raise TestbedError(f"the kernel refused to shape the link: {error}.{hint}") from None


def _plan(ip: IPRoute, shaping: Shaping, root: int) -> dict[int, _Tree]:
    by_interface: defaultdict[int, list[Pipe]] = defaultdict(list)
    for pipe in shaping.pipes:
        interfaces = {ip.route("get", dst=goal)[0].get("oif") for goal in pipe.destinations}
        if len(interfaces) > 1:
            raise TestbedError("one link's traffic leaves this head by several interfaces")
        by_interface[interfaces.pop()].append(pipe)

    # The qdisc's own handle as a filter's class means: send at once.
    exempt: set[tuple[int, tuple[_Match, ...]]] = {
        (root, (_TCP, _Match(port << 16, 0xFFFF0000, offset)))
        for port in shaping.exempt_ports
        for offset in (_SOURCE_PORT, _DESTINATION_PORT)
    }
    trees = {}
    for interface, pipes in by_interface.items():
        tree = trees[interface] = _Tree({}, set(exempt))
        for handle, pipe in enumerate(pipes, start=root + 1):
            tree.rates[handle] = pipe.rate // 8
            tree.filters.update(
                (handle, (_Match(int(IPv4Address(goal)), 0xFFFFFFFF, _DESTINATION),))
                for goal in pipe.destinations
            )
    return trees


def _observe(ip: IPRoute, root: int, needed: set[int]) -> dict[int, _Tree]:
    trees = {}
    for qdisc in list(ip.get_qdiscs()):
        interface, kind = qdisc["index"], qdisc.get("TCA_KIND")
        # The kernel's default qdiscs have no handle, and come back when ours is deleted.
        if qdisc["parent"] != TC_H_ROOT or not qdisc["handle"]:
            continue
        if (qdisc["handle"], kind) == (root, "htb"):
            trees[interface] = _read(ip, interface, root)
        elif interface in needed:
            name = ip.get_links(interface)[0].get("ifname")
            raise TestbedError(
                f"{name} already has a {kind} qdisc that this testbed did not make."
                f" If it is not needed, remove it with `tc qdisc del dev {name} root`."
            )
    return trees


def _read(ip: IPRoute, interface: int, root: int) -> _Tree:
    tree = _Tree({}, set())
    for entry in ip.get_classes(interface):
        tree.rates[entry["handle"]] = entry.get(("TCA_OPTIONS", "TCA_HTB_PARMS"))["rate"]
    for entry in ip.get_filters(interface, parent=root):
        if (options := entry.get("TCA_OPTIONS")) and (selector := options.get("TCA_U32_SEL")):
            tree.filters.add((options.get("TCA_U32_CLASSID"), tuple(_matches(selector))))
    return tree


def _matches(selector: Any) -> Iterator[_Match]:
    """pyroute2 0.9 decodes a selector's keys four bytes off, so they are read from its bytes."""
    first, end = selector.offset + _SELECTOR_HEADER_BYTES, selector.offset + selector.length
    for mask, value, offset in struct.iter_unpack("=IIi4x", selector.data[first:end]):
        yield _Match(ntohl(value), ntohl(mask), offset)


def _build(ip: IPRoute, interface: int, root: int, tree: _Tree) -> None:
    ip.tc("add", "htb", interface, root, default=0)
    for handle, rate in tree.rates.items():
        burst = round(rate * _BURST_SECONDS) + _FRAME_BYTES
        sizes = {"rate": rate, "burst": burst, "cburst": burst, "quantum": _FRAME_BYTES}
        ip.tc("add-class", "htb", interface, handle, parent=root, **sizes)
    for target, matches in sorted(tree.filters):
        ip.tc(
            "add-filter",
            "u32",
            interface,
            parent=root,
            prio=1 if target == root else 2,
            protocol=ETH_P_IP,
            target=target,
            keys=[f"{key.value:#010x}/{key.mask:#010x}+{key.offset}" for key in matches],
        )
