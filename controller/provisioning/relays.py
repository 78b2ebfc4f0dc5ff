"""Whether the heads route the traffic between clusters, or their agents must relay it.

Either way it passes from head to head, which is where a link is shaped.
"""

import asyncio
from collections.abc import Mapping
from functools import partial

from controller.control import Control, with_control
from controller.state import State
from testbed.errors import TestbedError, some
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

    choices = _outer_addresses(state)
    if state.relays in choices:  # not tried again, since the link may be cut on purpose
        await _direct(state, control, state.relays)
        return state.relays
    pairs = [[inventory.clusters[end].head for end in link.between] for link in inventory.links]
    for outer in choices:
        await _direct(state, control, outer)
        tries = (control.reaches(*way) for pair in pairs for way in (pair, pair[::-1]))
        if all(await asyncio.gather(*tries)):
            return outer
    places = some(f"{head} at {address}" for head, address in choices[0].items())
    raise TestbedError(
        f"The heads do not reach each other: {places}."
        f" Open TCP ports {'-'.join(map(str, inventory.ports))} between them."
    )


async def _direct(state: State, control: Control, outer: Mapping[str, str]) -> None:
    inventory = control.inventory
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


def _outer_addresses(state: State) -> list[dict[str, str]]:
    """Where the heads may reach each other, the likelier choice first."""
    inventory = state.inventory
    inner = {head: state.addresses[head] for head in inventory.heads}
    # In a lab that the testbed has built, the controller's network is not the one with the links.
    if inventory.provider != "ssh":
        return [inner]
    by_ssh = {head: card.host for head in inner if (card := state.agents[head].control)}
    likelier = inner | {c.head: by_ssh[c.head] for c in inventory.clusters.values() if c.private}
    return [likelier] if likelier == by_ssh else [likelier, by_ssh]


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
