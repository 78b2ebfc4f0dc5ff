"""Whether the heads route the traffic between clusters, or their agents must relay it.

Either way it passes from head to head, which is where a link is shaped.
"""

from collections.abc import Mapping
from functools import partial

from controller.control import Control, with_control
from controller.state import State
from testbed.files.inventory import Inventory
from testbed.wire import orders
from testbed.wire.sockets import Detours


def arrange(state: State) -> None:
    """Comes after the agents have started, and before the links are shaped."""
    if len(state.inventory.clusters) > 1:
        state.relays = with_control(state, partial(_arrange, state))
        state.save()


async def _arrange(state: State, control: Control) -> dict[str, str]:
    inventory = control.inventory
    if not any(c.private for c in inventory.clusters.values()) and await _is_routed(state, control):
        if state.relays:
            await control.ask_all(orders.SetDetours({}, {}))
        return {}

    outer = {
        cluster.head: _outer_address(state, name) for name, cluster in inventory.clusters.items()
    }
    relays = await control.ask_each({head: orders.OpenRelay(at) for head, at in outer.items()})
    keys = {node: state.keyrings[node].public for node in inventory.nodes}
    directions: dict[str, orders.SetDetours] = {}
    for name, cluster in inventory.clusters.items():
        onward = _onward(inventory, name, relays, keys)
        members = {keys[node]: state.addresses[node] for node in cluster.nodes}
        via_head = orders.SetDetours(dict.fromkeys(onward, relays[cluster.head].inner), {})
        directions |= dict.fromkeys(cluster.nodes, via_head)
        directions[cluster.head] = orders.SetDetours(onward, members)
    await control.ask_each(directions)
    return outer


async def _is_routed(state: State, control: Control) -> bool:
    inventory = control.inventory
    questions: dict[str, orders.FindRoutes] = {}
    for name, cluster in inventory.clusters.items():
        afar = [state.addresses[node] for node, its in inventory.nodes.items() if its != name]
        questions |= dict.fromkeys(cluster.nodes, orders.FindRoutes(afar))
    routes = await control.ask_each(questions)
    return all(
        routes[node].gateways and set(routes[node].gateways) <= set(routes[cluster.head].addresses)
        for cluster in inventory.clusters.values()
        for node in cluster.nodes
        if node != cluster.head
    )


def _outer_address(state: State, name: str) -> str:
    cluster = state.inventory.clusters[name]
    control = state.agents[cluster.head].control
    # In a lab that the testbed has built, the controller's network is not the one with the links.
    if cluster.private and control and state.inventory.provider == "ssh":
        return control.host
    return state.addresses[cluster.head]


def _onward(
    inventory: Inventory,
    cluster: str,
    relays: Mapping[str, orders.RelayOpened],
    keys: Mapping[str, str],
) -> Detours:
    return {
        keys[node]: relays[inventory.clusters[route[1]].head].outer
        for goal, route in inventory.routes(cluster).items()
        if goal != cluster
        for node in inventory.clusters[goal].nodes
    }
