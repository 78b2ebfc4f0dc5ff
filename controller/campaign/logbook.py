"""When each step of a run began, and how much work it was, kept on disk until the run ends."""

import asyncio
from collections.abc import Collection

import msgspec

from controller.campaign.measures import StepWork
from controller.campaign.spool import Spool
from controller.control import Control
from testbed.wire import orders


class _Page(msgspec.Struct):
    grants: dict[int, float] = {}
    stints: list[orders.Stint] = []
    back_to: int | None = None  # the steps after this one are taken again


class Logbook:
    def __init__(self) -> None:
        self._pages = Spool(_Page)

    def write(self, grants: dict[int, float], stints: list[orders.Stint]) -> None:
        self._pages.extend([_Page(grants, stints)])

    def go_back(self, after_step: int) -> None:
        self._pages.extend([_Page(back_to=after_step)])

    def read(self) -> tuple[dict[int, float], dict[int, StepWork]]:
        """Each step's grant, in seconds since the first, and its work."""
        grants: dict[int, float] = {}
        work: dict[int, StepWork] = {}
        for page in self._pages:
            if (saved := page.back_to) is not None:
                # A save comes after the next step's grant.
                grants = {step: at for step, at in grants.items() if saved and step <= saved + 1}
                work = {step: done for step, done in work.items() if step <= saved}
            for step, at in page.grants.items():
                grants.setdefault(step, at)  # a restored FedServ grants all earlier steps at once
            for stint in page.stints:
                for step, seconds in enumerate(stint.work, start=stint.after_step + 1):
                    work.setdefault(step, StepWork()).add(seconds)
        return grants, work

    def close(self) -> None:
        self._pages.close()


class Clerk:
    """Copies what the nodes have recorded in one attempt at a run."""

    def __init__(
        self,
        control: Control,
        run: str,
        master: str,
        workers: Collection[str],
        logbook: Logbook,
        lag: float,
    ) -> None:
        self._control = control
        self._run = run
        self._master = master
        self._logbook = logbook
        self._lag = lag
        self._grants = 0
        self._stints = dict.fromkeys(workers, 0)
        self._turn = asyncio.Lock()

    async def catch_up(self) -> None:
        control, run = self._control, self._run
        async with self._turn:
            timeline = await control.ask(self._master, orders.FetchTimeline(run, self._grants))
            replies = await control.ask_each(
                {node: orders.FetchStints(run, fetched) for node, fetched in self._stints.items()}
            )
            grants = enumerate(timeline.grants, start=self._grants + 1)
            self._logbook.write(
                {step: at + self._lag for step, at in grants},
                [stint for reply in replies.values() for stint in reply.stints],
            )
            self._grants += len(timeline.grants)
            for node, reply in replies.items():
                self._stints[node] += len(reply.stints)
