"""Which packets are whose, as tests on the bytes of an IPv4 packet. It is what u32 filters do."""

from collections.abc import Iterable
from ipaddress import IPv4Address, IPv4Network, collapse_addresses, summarize_address_range
from socket import IPPROTO_TCP
from typing import NamedTuple

from testbed.wire.shaping import Endpoint


class Test(NamedTuple):
    offset: int
    value: int
    mask: int


Match = frozenset[Test]
"""A packet must pass all of the tests."""

Matches = frozenset[Match]
"""A packet must fit one of them."""

_SOURCE, _DESTINATION, _SOURCE_PORT, _DESTINATION_PORT = 12, 16, 20, 22
_TCP = frozenset({Test(9, IPPROTO_TCP, 0xFF)})
EVERYTHING: Matches = frozenset({frozenset({Test(0, 0x40, 0xF0)})})  # IP version 4
NOTHING: Matches = frozenset()


def field(offset: int, value: bytes, mask: bytes) -> Match:
    tests = map(Test, range(offset, offset + len(value)), value, mask)
    return frozenset(test for test in tests if test.mask)


def exempt(ssh_ports: Iterable[int], controls: Iterable[Endpoint]) -> Matches:
    ends = ((_SOURCE, _SOURCE_PORT), (_DESTINATION, _DESTINATION_PORT))
    ssh = {_port(port_at, port) for port in ssh_ports for _, port_at in ends}
    # With its address, since on another node the same port may be a FedServ's.
    control = {
        _network(address_at, IPv4Network(address)) | _port(port_at, port)
        for address, port in controls
        for address_at, port_at in ends
    }
    return frozenset(ssh | control)


def towards(addresses: Iterable[str]) -> Matches:
    blocks = collapse_addresses(map(IPv4Network, addresses))
    return frozenset(_network(_DESTINATION, block) for block in blocks)


def on_ports(ports: tuple[int, int] | None) -> Matches:
    if not ports:
        return EVERYTHING
    # A range of ports falls into masked blocks just as a range of addresses does.
    return frozenset(
        _port(offset, int(block.network_address), int(block.netmask) & 0xFFFF)
        for block in summarize_address_range(*map(IPv4Address, ports))
        for offset in (_SOURCE_PORT, _DESTINATION_PORT)
    )


def _network(offset: int, block: IPv4Network) -> Match:
    return field(offset, block.network_address.packed, block.netmask.packed)


def _port(offset: int, port: int, mask: int = 0xFFFF) -> Match:
    return _TCP | field(offset, port.to_bytes(2, "big"), mask.to_bytes(2, "big"))
