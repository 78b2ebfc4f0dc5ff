"""What crosses the links during a run."""

import asyncio
from collections.abc import Callable

from controller.campaign.records import LinkTraffic
from controller.control import Control
from testbed.wire import orders

_SHORTEST_INTERVAL = 0.5


async def record_traffic(
    control: Control, interval: float, rows: list[LinkTraffic], elapsed: Callable[[], float]
) -> None:
    """Runs until it is cancelled."""
    inventory = control.inventory
    questions = {
        cluster.head: orders.CountSent(
            {other: control.outer_address(other) for other in inventory.neighbours(name)}
        )
        for name, cluster in inventory.clusters.items()
    }
    before = await control.ask_each(questions)
    while inventory.links:
        await asyncio.sleep(max(interval, _SHORTEST_INTERVAL))
        after, time = await control.ask_each(questions), elapsed()
        for head, now in after.items():
            then = before[head]
            for receiver in sorted(now.octets.keys() & then.octets.keys()):
                rate = 8 * (now.octets[receiver] - then.octets[receiver]) / (now.clock - then.clock)
                rows.append(LinkTraffic(time, inventory.nodes[head], receiver, rate))
        before = after
