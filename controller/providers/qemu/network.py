"""The machines' network: bridges and taps in one namespace, from which no route leads out.

Addresses, routes and the names of a node's interfaces are those of an emulated lab.
"""

from collections.abc import Iterable, Iterator
from ipaddress import IPv4Interface
from pathlib import Path
from typing import NamedTuple

from controller.providers.emulated.network import Network, inside
from controller.providers.qemu import tools
from testbed.files.inventory import Inventory

_PREFIX = 16


class Port(NamedTuple):
    interface: str  # in the machine
    tap: str
    mac: str
    bridge: str


class Wiring:
    def __init__(self, lab: str, inventory: Inventory) -> None:
        plan = Network(lab, inventory)
        self.hub, self.addresses, self.management = lab, plan.addresses, plan.management
        self._inventory = inventory

    def exists(self) -> bool:
        return Path("/run/netns", self.hub).exists()

    def create(self) -> None:
        tools.output("ip", "netns", "add", self.hub)
        with inside(self.hub):
            if (no_ipv6 := Path("/proc/sys/net/ipv6/conf/default/disable_ipv6")).exists():
                no_ipv6.write_text("1")
            _batch("ip", self._cables())
            _batch("tc", self._speed_limits())

    def remove(self) -> None:
        """The bridges and taps go with their namespace."""
        if self.exists():
            tools.output("ip", "netns", "delete", self.hub)

    def ports(self, node: str) -> list[Port]:
        """In the order in which the machine finds them."""
        inventory = self._inventory
        cluster, number = inventory.nodes[node], list(inventory.nodes).index(node)
        bridges = {
            "eth0": f"cluster{list(inventory.clusters).index(cluster) + 1}",
            "mgmt0": "management",
            **{link: link for link in self._links(node).values()},
        }
        return [
            Port(interface, f"tap{number}-{slot}", _mac(number, slot), bridge)
            for slot, (interface, bridge) in enumerate(bridges.items())
        ]

    def configuration(self, node: str) -> Iterator[str]:
        """What `ip -batch` must do inside the machine."""
        inventory, address = self._inventory, self.addresses[node]
        cluster = inventory.nodes[node]
        yield "link set lo up"
        for slot, port in enumerate(self.ports(node)):
            yield f"link set eth{slot} name {port.interface} up"
        yield f"address add {address}/{_PREFIX} dev eth0"
        yield f"address add {self.management[node]}/{_PREFIX} dev mgmt0"
        for neighbour, link in self._links(node).items():
            # A head has one address on all interfaces, so its own traffic is shaped like the rest.
            yield f"address add {address}/32 dev {link}"
            gateway = self._head(neighbour).ip
            for goal in inventory.beyond(cluster, neighbour):
                yield f"route add {self._head(goal).network} via {gateway} dev {link} onlink"
        if node not in inventory.heads:
            for goal in inventory.clusters:
                if goal != cluster:
                    yield f"route add {self._head(goal).network} via {self._head(cluster).ip}"

    def _cables(self) -> Iterator[str]:
        ports = [port for node in self._inventory.nodes for port in self.ports(node)]
        yield "link set lo up"
        # A bridge would otherwise take the address of a tap, and change it as machines come and go.
        for number, bridge in enumerate(dict.fromkeys(port.bridge for port in ports)):
            yield f"link add name {bridge} address {_mac(number, 0xFFFF)} up type bridge"
        for port in ports:
            yield f"tuntap add {port.tap} mode tap"
            yield f"link set {port.tap} master {port.bridge} up"
        subnet = IPv4Interface((next(iter(self.management.values())), _PREFIX)).network
        yield f"address add {subnet[1]}/{_PREFIX} dev management"

    def _speed_limits(self) -> Iterator[str]:
        for node, cluster in self._inventory.nodes.items():
            tap, rate = self.ports(node)[0].tap, self._inventory.clusters[cluster].network
            burst = rate // 8 // 200 + 1600  # 5 ms and a frame
            yield f"qdisc add dev {tap} root tbf rate {rate} burst {burst} latency 50ms"

    def _links(self, node: str) -> dict[str, str]:
        """A head's interface towards each neighbouring cluster."""
        inventory = self._inventory
        links = inventory.neighbours(inventory.nodes[node]) if node in inventory.heads else {}
        return {other: f"link{inventory.links.index(link)}" for other, link in links.items()}

    def _head(self, cluster: str) -> IPv4Interface:
        return IPv4Interface((self.addresses[self._inventory.clusters[cluster].head], _PREFIX))


def _mac(number: int, slot: int) -> str:
    return (b"\x52\x54" + number.to_bytes(2, "big") + slot.to_bytes(2, "big")).hex(":")


def _batch(program: str, commands: Iterable[str]) -> None:
    tools.output(program, "-batch", "-", stdin="".join(f"{line}\n" for line in commands).encode())
