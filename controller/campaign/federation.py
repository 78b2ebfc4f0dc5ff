"""One attempt at a run, from its first process to its result."""

import asyncio
import secrets
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from itertools import cycle
from time import monotonic
from typing import NoReturn

import msgspec

from controller.campaign import measures, saves, validity
from controller.campaign.balancing import BalancingLoop, measure
from controller.campaign.council import Council
from controller.campaign.events import play_events
from controller.campaign.groups import Groups, holding_back
from controller.campaign.logbook import Clerk, Logbook
from controller.campaign.records import Recording, Run, StepTime
from controller.campaign.tasks import alongside
from controller.campaign.watch import Watch
from controller.control import TIMEOUT, Control
from testbed.errors import TestbedError, some
from testbed.federate import Workload, federate_name
from testbed.files.campaign import PlannedRun
from testbed.wire import orders

_POLL_SECONDS = 0.25
_UNMONITORED_POLL_SECONDS = 5.0  # only to notice the end
_CLERKS_SECONDS = 5.0


@dataclass
class Legacy:
    """What an attempt leaves to the next."""

    run: Run
    recording: Recording
    logbook: Logbook
    first_grant: float | None = None  # of the first attempt, on this machine's clock
    save: saves.Save | None = None

    @property
    def saved_steps(self) -> int:
        return self.save.after_step if self.save else 0

    def elapsed(self) -> float:
        return 0.0 if self.first_grant is None else monotonic() - self.first_grant


class Federation:
    def __init__(
        self,
        control: Control,
        plan: PlannedRun,
        council: Council,
        legacy: Legacy,
        on_step: Callable[[int], object],
        warn: Callable[[str], object],
    ) -> None:
        self._control = control
        self._inventory = control.inventory
        self._plan = plan
        self._settings = plan.settings
        self._council = council
        self._legacy = legacy
        self._on_step = on_step
        self._warn = warn
        self._id = secrets.token_hex(4)
        self._workload = msgspec.convert(plan.settings.workload.model_dump(), Workload)
        self._groups: Groups
        self._clerk: Clerk
        self._watch = Watch(control, self._id, plan.settings.fault_after, warn)
        self._lag = 0.0  # of this attempt's first grant behind the run's

    async def run(self) -> None:
        """Whatever happens, no process is left on the nodes that still answer."""
        watch = self._watch
        try:
            with closing(watch):
                try:
                    await alongside(self._carry_out(), self._keep_alive(), watch.keep())
                except TestbedError as symptom:
                    raise await watch.explain(symptom) from None
        finally:
            await self._end(silent=watch.silent)

    async def _carry_out(self) -> None:
        placement = await self._launch()
        await self._await_first_grant()
        (logbook := self._legacy.logbook).go_back(self._legacy.saved_steps)
        nodes = self._groups.master_node, self._plan.workers
        self._clerk = Clerk(self._control, self._id, *nodes, logbook, self._lag)
        host = validity.HostClock()
        await self._execute(placement)
        if self._inventory.provider != "ssh":
            self._legacy.run.host = host.load()
        await self._evaluate(self._legacy.run)

    async def _end(self, silent: set[str]) -> None:
        """Nodes that this does not reach stop the run when it is no longer kept alive."""
        ending = {n: orders.EndRun(self._id) for n in self._inventory.nodes if n not in silent}
        logs, timeout = self._legacy.recording.logs, min(self._settings.fault_after, TIMEOUT)
        for node, log in (await self._control.try_each(ending, timeout)).items():
            if isinstance(log, orders.Log) and log.text:
                logs[node] = logs.get(node, "") + log.text

    async def _keep_alive(self) -> NoReturn:
        """A node that does not answer is for the watch to report."""
        interval = self._settings.abandonment / 5
        keep = dict.fromkeys(self._inventory.nodes, orders.KeepRun(self._id))
        while True:
            await asyncio.gather(asyncio.sleep(interval), self._control.try_each(keep, interval))

    async def _launch(self) -> dict[str, str]:
        """Deals the federates out evenly, as the papers do. Returns where each is."""
        control, plan, settings, save = self._control, self._plan, self._settings, self._legacy.save
        terms = settings.abandonment, settings.checkpoint.every if settings.checkpoint else None
        begin = orders.BeginRun(self._id, self._workload, plan.source, settings.seed, *terms)
        await control.ask_all(begin)

        even = dict(zip(range(self._workload.federates), cycle(plan.workers)))
        homes = save.homes_among(plan.workers) if save else even
        placement = {federate_name(index): node for index, node in homes.items()}
        if save:
            master = settings.rti.places(self._inventory)[0]
            await saves.stock(control, self._id, save, placement | {orders.RTI_IMAGE: master})
        self._groups = await Groups.start(control, self._id, settings)

        launches: dict[str, orders.Launch] = {}
        for index, node in homes.items():
            if index:
                launch = launches.setdefault(node, orders.Launch(self._id, {}))
                launch.fedservs[index] = self._groups.fedserv_for(index, node)
        await control.ask_each(launches)
        # Federate 0 calls for the start, so it comes last.
        last = orders.Launch(self._id, {0: self._groups.fedserv_for(0, homes[0])})
        await control.ask(homes[0], last)
        return placement

    async def _execute(self, placement: dict[str, str]) -> None:
        control, settings, legacy = self._control, self._settings, self._legacy
        events = play_events(control, self._watch, self._id, settings.events, legacy.elapsed)
        chores = [events, self._keep_logbook()]
        if settings.checkpoint:
            chores.append(self._fetch_saves())
        if not settings.monitoring:
            await alongside(self._follow_time(_UNMONITORED_POLL_SECONDS), *chores)
            return
        balancing = BalancingLoop(
            control,
            self._id,
            self._plan,
            self._council,
            self._groups,
            placement,
            legacy.recording,
            legacy.elapsed,
            self._lag,
            self._warn,
        )
        try:
            await alongside(self._follow_time(_POLL_SECONDS), balancing.run(), *chores)
            await balancing.settle()
        finally:
            balancing.close()

    async def _await_first_grant(self) -> None:
        since, timeout = monotonic(), self._settings.timeout
        while (elapsed := (await self._progress()).elapsed) is None:
            if monotonic() - since > timeout + self._watch.allowance(since):
                raise TestbedError(f"the federation did not start within {timeout:g} s")
            await asyncio.sleep(0.02)
        began = monotonic() - elapsed
        self._legacy.first_grant = self._legacy.first_grant or began
        self._lag = began - self._legacy.first_grant

    async def _follow_time(self, interval: float) -> None:
        """Returns when every federate has resigned."""
        time, since, timeout = 0.0, monotonic(), self._settings.timeout
        while (progress := await self._progress()).joined:
            if progress.time != time:
                time, since = progress.time, monotonic()
            elif monotonic() - since > timeout + self._watch.allowance(since):
                holders = await holding_back(self._control, self._groups.nodes)
                raise TestbedError(
                    f"step {time:g} has taken over {timeout:g} s, waiting for"
                    f" {some(holders) or 'every federate'}. If that is normal, raise `timeout`."
                )
            self._on_step(max(int(time) - 1, 0))
            await asyncio.sleep(interval)

    async def _keep_logbook(self) -> None:
        while True:
            await asyncio.sleep(_CLERKS_SECONDS)
            await self._clerk.catch_up()

    async def _fetch_saves(self) -> None:
        """The federation does not wait for this, so a save may be overtaken by the next."""
        legacy, nodes = self._legacy, {*self._plan.workers, self._groups.master_node}
        while True:
            await asyncio.sleep(_POLL_SECONDS)
            if (step := (await self._progress()).saved) > legacy.saved_steps:
                count = self._workload.federates
                if save := await saves.fetch(self._control, self._id, nodes, step, count):
                    await self._clerk.catch_up()  # the steps up to a save are not taken again
                    legacy.save = save

    async def _evaluate(self, run: Run) -> None:
        workers = self._plan.workers
        collected = await self._control.ask_each(dict.fromkeys(workers, orders.Collect(self._id)))
        digests = {name: d for reply in collected.values() for name, d in reply.federates.items()}
        await self._clerk.catch_up()
        grants, work = self._legacy.logbook.read()
        steps = [work.get(step + 1, measures.StepWork()) for step in range(self._workload.steps)]
        for count in len(digests), *(step.federates for step in steps):
            if count != self._workload.federates:
                raise TestbedError(f"{count} of {self._workload.federates} federates have reported")
        readings = await measure(self._control)
        capacities = {node: measures.capacity_of(node, readings[node]) for node in workers}

        bounds = measures.step_bounds(steps, capacities.values())
        self._legacy.recording.steps = [
            StepTime(step, grants[step], grants[step + 1] - grants[step], bound)
            for step, bound in enumerate(bounds, start=1)
        ]
        run.capacities = {node: capacity.total for node, capacity in capacities.items()}
        run.seconds, run.bound_seconds = max(grants.values()), sum(bounds)
        run.digest = measures.digest(digests)

    async def _progress(self) -> orders.Progress:
        return await self._control.ask(self._groups.master_node, orders.GetProgress(self._id))
