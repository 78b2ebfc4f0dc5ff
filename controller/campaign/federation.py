"""One run, from its first process to its result."""

import asyncio
import secrets
from collections.abc import Callable, Coroutine
from datetime import datetime, timezone
from importlib.metadata import version
from itertools import cycle
from time import monotonic
from typing import Any

import msgspec

from controller.campaign import measures, validity
from controller.campaign.balancing import BalancingLoop, measure
from controller.campaign.groups import Groups, holding_back
from controller.campaign.records import Recording, Run, StepTime
from controller.campaign.results import problem_of
from controller.control import Control
from controller.links.events import play_links
from testbed.errors import TestbedError, some
from testbed.federate import Workload, federate_name
from testbed.files.campaign import PlannedRun
from testbed.wire import orders

OnProgress = Callable[[int, Recording], object]
"""Is told the steps that are done, and what has been observed so far."""

_POLL_SECONDS = 0.25
_UNMONITORED_POLL_SECONDS = 5.0  # only to notice the end


class Federation:
    def __init__(self, control: Control, plan: PlannedRun, on_progress: OnProgress) -> None:
        self._control = control
        self._inventory = control.inventory
        self._plan = plan
        self._timeout = plan.settings.timeout
        self._on_progress = on_progress
        self._id = secrets.token_hex(4)
        self._workload = msgspec.convert(plan.settings.workload.model_dump(), Workload)
        self._groups: Groups
        self._recording = Recording()
        self._first_grant = 0.0  # on this machine's clock

    async def run(self) -> tuple[Run, Recording]:
        """A failure is part of the result. Whatever happens, no process is left on the nodes."""
        run = self._blank_result()
        try:
            await _alongside(self._carry_out(run), self._keep_alive())
            run.status = "ok"
        except TestbedError as error:
            run.cause = str(error)
        finally:
            ending = dict.fromkeys(self._inventory.nodes, orders.EndRun())
            for node, log in (await self._control.try_each(ending)).items():
                if isinstance(log, orders.Log) and log.text:
                    self._recording.logs[node] = log.text
        run.migrations = len(self._recording.moves)
        return run, self._recording

    async def _carry_out(self, run: Run) -> None:
        placement = await self._launch()
        await self._await_first_grant()
        host = validity.HostClock()
        await self._execute(placement)
        if self._inventory.provider != "ssh":
            run.host = host.load()
        await self._evaluate(run)

    async def _keep_alive(self) -> None:
        """A node that does not answer is for the run's other orders to report."""
        interval = self._plan.settings.abandon_after / 5
        keep = dict.fromkeys(self._inventory.nodes, orders.KeepRun(self._id))
        while True:
            await asyncio.gather(asyncio.sleep(interval), self._control.try_each(keep, interval))

    async def _launch(self) -> dict[str, str]:
        """Deals the federates out evenly, as the papers do. Returns where each is."""
        control, plan, settings = self._control, self._plan, self._plan.settings
        begin = orders.BeginRun(
            self._id, self._workload, plan.source, settings.seed, settings.abandon_after
        )
        await control.ask_all(begin, self._timeout)
        self._groups = await Groups.start(control, self._id, settings)

        homes = dict(zip(range(self._workload.federates), cycle(plan.workers)))
        launches: dict[str, orders.Launch] = {}
        for index, node in list(homes.items())[1:]:
            launch = launches.setdefault(node, orders.Launch(self._id, {}))
            launch.fedservs[index] = self._groups.fedserv_for(index, node)
        await control.ask_each(launches, self._timeout)
        # Federate 0 calls for the start, so it comes last.
        last = orders.Launch(self._id, {0: self._groups.fedserv_for(0, homes[0])})
        await control.ask(homes[0], last, self._timeout)
        return {federate_name(index): node for index, node in homes.items()}

    async def _execute(self, placement: dict[str, str]) -> None:
        if not self._plan.settings.monitoring:
            await _alongside(self._follow_time(_UNMONITORED_POLL_SECONDS), self._play_events())
            return
        balancing = BalancingLoop(
            self._control,
            self._id,
            self._plan,
            self._groups,
            placement,
            self._recording,
            self._elapsed,
        )
        # A run that fails leaves its migrations to be cancelled with the event loop.
        await _alongside(self._follow_time(_POLL_SECONDS), balancing.run(), self._play_events())
        await balancing.settle()

    async def _await_first_grant(self) -> None:
        deadline = monotonic() + self._timeout
        while (elapsed := (await self._progress()).elapsed) is None:
            if monotonic() > deadline:
                raise TestbedError(f"the federation did not start within {self._timeout:g} s")
            await measure(self._control)
            await asyncio.sleep(0.02)
        self._first_grant = monotonic() - elapsed

    async def _follow_time(self, interval: float) -> None:
        """Returns when every federate has resigned."""
        time, since = 0.0, monotonic()
        while (progress := await self._progress()).joined:
            if progress.time != time:
                time, since = progress.time, monotonic()
            elif monotonic() - since > self._timeout:
                holders = await holding_back(self._control, self._groups.nodes)
                raise TestbedError(
                    f"step {time:g} has taken over {self._timeout:g} s, waiting for"
                    f" {some(holders) or 'every federate'}. If that is normal, raise `timeout`."
                )
            self._on_progress(max(int(time) - 1, 0), self._recording)
            await asyncio.sleep(interval)

    async def _play_events(self) -> None:
        events = sorted(self._plan.settings.events, key=lambda event: event.at)

        async def play_background() -> None:
            for at, load in ((event.at, event.background) for event in events if event.background):
                await asyncio.sleep(at - self._elapsed())
                order = orders.StartBackground(self._id, load.processes, load.seconds, load.profile)
                nodes = self._inventory.select(load.nodes)
                await self._control.ask_each(dict.fromkeys(nodes, order))

        await _alongside(play_links(self._inventory.name, events, self._elapsed), play_background())

    async def _evaluate(self, run: Run) -> None:
        workers = self._plan.workers
        collected = await self._control.ask_each(dict.fromkeys(workers, orders.Collect(self._id)))
        outcomes = {name: o for reply in collected.values() for name, o in reply.federates.items()}
        if len(outcomes) != self._workload.federates:
            raise TestbedError(f"only {len(outcomes)} federates reported a result")
        readings = await measure(self._control)
        capacities = {node: measures.capacity_of(node, readings[node]) for node in workers}
        timeline = await self._control.ask(self._groups.master_node, orders.GetTimeline(self._id))

        bounds = measures.step_bounds(outcomes.values(), capacities.values())
        grants = timeline.grants
        self._recording.steps = [
            StepTime(step, grants[step], grants[step + 1] - grants[step], bound)
            for step, bound in enumerate(bounds, start=1)
        ]
        run.capacities = {node: capacity.total for node, capacity in capacities.items()}
        run.seconds, run.bound_seconds = max(grants.values()), sum(bounds)
        run.digest = measures.digest(outcomes)

    async def _progress(self) -> orders.Progress:
        return await self._control.ask(self._groups.master_node, orders.GetProgress(self._id))

    def _elapsed(self) -> float:
        return monotonic() - self._first_grant

    def _blank_result(self) -> Run:
        plan = self._plan
        return Run(
            name=plan.name,
            status="failed",
            scheme=plan.scheme,
            repeat=plan.repeat,
            federates=self._workload.federates,
            swept=plan.swept,
            problem=problem_of(plan),
            settings=plan.settings.model_dump(mode="json", by_alias=True),
            started=datetime.now(timezone.utc).isoformat(timespec="seconds"),
            version=version("testbed"),
            missing_nodes=self._control.missing,
        )


async def _alongside(*jobs: Coroutine[Any, Any, None]) -> None:
    """Runs the jobs until the first of them is done, or any fails."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        for next_to_end in asyncio.as_completed(tasks):
            await next_to_end
            if tasks[0].done():
                return tasks[0].result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
