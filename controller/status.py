"""A testbed as it is now."""

import asyncio
from functools import partial

import msgspec

from controller.campaign.groups import holding_back
from controller.campaign.measures import load_between
from controller.control import Control, with_control
from controller.providers import provider_of
from controller.state import State
from testbed.wire import orders

_WINDOW = 0.5
_TIMEOUT = 3.0

_Readings = dict[str, orders.Reading | orders.Failed]


class NodeStatus(msgspec.Struct):
    name: str
    cluster: str
    roles: list[str]
    address: str | None
    state: str
    capacity: float | None = None
    load: float | None = None
    federates: int = 0
    memory_available: int | None = None
    problem: str | None = None


def node_statuses(state: State) -> tuple[list[NodeStatus], list[str]]:
    """Also returns the federates that logical time is waiting for."""
    before: _Readings = {}
    after: _Readings = {}
    holders: list[str] = []
    if not state.has_expired:
        started = [node for node in state.present.nodes if node in state.agents]
        with provider_of(state).reach():
            before, after, holders = with_control(state, partial(_read_twice, nodes=started))
    inventory, statuses = state.inventory, []
    for node, cluster in inventory.nodes.items():
        roles = ["head"] * (node in inventory.heads) + ["rti"] * (node == inventory.rti_node)
        status = NodeStatus(node, cluster, roles, state.addresses.get(node), state="down")
        match before.get(node), after.get(node):
            case _ if node in state.missing:
                status.state = "missing"
            case _ if state.has_expired:
                status.state = "released"
            case None, _:
                status.problem = "no agent has been started"
            case (orders.Failed(cause), _) | (_, orders.Failed(cause)):
                status.problem = cause
            case orders.Reading() as first, orders.Reading() as second if second.capacity:
                load = load_between(node, first, second)
                status.state, status.capacity, status.load = "up", load.capacity, load.load
                status.federates = len(load.federates)
                status.memory_available = second.memory_available
            case _:
                status.state, status.problem = "starting", "not benchmarked yet"
        statuses.append(status)
    return statuses, holders


async def _read_twice(control: Control, nodes: list[str]) -> tuple[_Readings, _Readings, list[str]]:
    before = await control.try_each(dict.fromkeys(nodes, orders.Measure()), _TIMEOUT)
    alive = [node for node, reply in before.items() if isinstance(reply, orders.Reading)]
    await asyncio.sleep(_WINDOW)
    after = await control.try_each(dict.fromkeys(alive, orders.Measure()), _TIMEOUT)
    return before, after, await holding_back(control, alive)
