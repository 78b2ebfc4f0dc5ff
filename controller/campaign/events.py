"""Playing a run's events. After a recovery, those that would still last are taken up."""

import asyncio
from collections.abc import Callable, Iterable

from controller.campaign.tasks import alongside
from controller.control import Control
from controller.links.events import play_links
from testbed.files.events import Event
from testbed.wire import orders


async def play_events(
    control: Control, run: str, events: Iterable[Event], elapsed: Callable[[], float]
) -> None:
    """Runs until it is cancelled."""
    timeline = sorted(events, key=lambda event: event.at)

    async def play_background() -> None:
        for event in timeline:
            if load := event.background:
                await asyncio.sleep(event.at - elapsed())
                left = load.seconds and event.at + load.seconds - elapsed()
                if left is None or left > 0:
                    order = orders.StartBackground(run, load.processes, left, load.profile)
                    nodes = control.inventory.select(load.nodes)
                    await control.ask_each(dict.fromkeys(nodes, order))

    await alongside(play_links(control.inventory.name, timeline, elapsed), play_background())
