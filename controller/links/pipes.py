"""From an inventory's links to what each head must shape."""

import time

from controller.providers import provider_of
from controller.state import State
from testbed.files.inventory import Inventory
from testbed.wire.shaping import Conditions, Pipe, Shaping


def handle(state: State) -> int:
    """Of this testbed's root qdiscs. The kernel's own choices start at 0x8000."""
    return 0x1000 + int(state.id, 16) % 0x7000


def numbers(inventory: Inventory, cluster: str) -> dict[str, int]:
    """Of the pipe to each neighbour."""
    return {neighbour: n for n, neighbour in enumerate(inventory.neighbours(cluster), start=1)}


def outgoing(inventory: Inventory, head: str) -> dict[str, Conditions]:
    """For each neighbour, if what is sent there is shaped."""
    cluster = inventory.nodes[head]
    return {
        neighbour: conditions
        for neighbour, link in inventory.neighbours(cluster).items()
        if (conditions := link.conditions(cluster)).shaped
    }


def may_use_delay_line(state: State) -> bool:
    return state.inventory.provider == "emulated"


def shaping(state: State, inventory: Inventory, head: str, ssh_ports: list[int]) -> Shaping:
    cluster = inventory.nodes[head]
    number_of = numbers(inventory, cluster)
    pipes = {
        number_of[neighbour]: Pipe(conditions, _destinations(state, cluster, neighbour))
        for neighbour, conditions in outgoing(inventory, head).items()
    }
    return Shaping(
        handle(state),
        pipes,
        ports=None if provider_of(state).disposable else inventory.ports,
        ssh_ports=ssh_ports,
        controls=[(c.host, c.port) for card in state.agents.values() if (c := card.control)],
        may_use_delay_line=may_use_delay_line(state),
        lifetime=None if state.expires is None else state.expires - time.time(),
    )


def _destinations(state: State, cluster: str, neighbour: str) -> list[str]:
    if state.relays:
        return [state.outer_address(neighbour)]
    inventory = state.present
    beyond = (inventory.clusters[name] for name in inventory.beyond(cluster, neighbour))
    return [state.addresses[node] for each in beyond for node in each.nodes]
