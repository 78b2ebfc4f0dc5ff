"""One run's processes on this node."""

import asyncio
from contextlib import suppress
from typing import NamedTuple, TypeVar

from node_agent import channel
from node_agent.children import Child, Host
from testbed.errors import TestbedError
from testbed.federate import Role
from testbed.rti.protocol.notices import FederationReport
from testbed.wire import orders
from testbed.wire.sockets import Detours, Peer

M = TypeVar("M", orders.Progress, orders.Timeline, orders.Groups)


class Resident(NamedTuple):
    job: channel.FederateJob
    child: Child


class Run:
    def __init__(self, order: orders.BeginRun, host: Host, speed: float, detours: Detours) -> None:
        self.name = order.run
        self.kept = asyncio.Event()
        self.residents: dict[str, Resident] = {}
        self.standbys: dict[str, Resident] = {}
        self.in_reach: dict[Peer, bool] = {}  # of the destinations tried so far
        self._order = order
        self._host = host
        self._speed = speed
        self._detours = detours
        self._children: list[Child] = []
        self._fedservs: list[Child] = []
        self._fedserv_is_free = asyncio.Lock()

    @property
    def federates(self) -> dict[str, Child]:
        return {name: resident.child for name, resident in self.residents.items()}

    @property
    def crashes(self) -> list[str]:
        return [child.crash for child in self._children if child.crash]

    async def start_fedserv(self, order: orders.StartFedServ) -> orders.Listening:
        name = "a slave FedServ" if order.master else "the FedServ"
        fedserv = await self._fork(name, channel.FedServJob(order, self._detours))
        listening = await fedserv.expect(orders.Listening)
        self._fedservs.append(fedserv)
        return listening

    async def ask_master(self, order: channel.ToFedServ, kind: type[M]) -> M:
        if not self._fedservs:
            raise TestbedError("no FedServ runs here")
        return await self._ask(self._fedservs[0], order, kind)

    async def groups(self) -> list[FederationReport]:
        replies = [await self._ask(f, orders.InspectRti(), orders.Groups) for f in self._fedservs]
        return [group for reply in replies for group in reply.groups]

    async def launch(self, index: int, fedserv: Peer) -> None:
        resident = await self.fork_federate(index, fedserv, joins=True)
        self.residents[resident.job.role.name] = resident

    async def fork_federate(self, index: int, fedserv: Peer, joins: bool) -> Resident:
        role = Role(index, self._order.seed, self._order.workload)
        job = channel.FederateJob(role, fedserv, self._detours, self._speed, joins)
        child = await self._fork(role.name, job)
        await child.expect(channel.Ready)
        return Resident(job, child)

    async def start_background(self, order: orders.StartBackground) -> None:
        for rank in range(order.processes):
            await self._fork("background load", channel.BackgroundJob(order, rank))

    async def collect(self) -> orders.Outcomes:
        outcomes = {}
        for name, (_, child) in list(self.residents.items()):
            await child.ended()
            if not child.outcome:
                raise TestbedError(child.crash or f"{name} was stopped")
            outcomes[name] = child.outcome
        return orders.Outcomes(outcomes)

    async def abandonment(self) -> str:
        """Returns, with the words for it, once the controller has been silent for too long."""
        patience = self._order.abandon_after
        with suppress(asyncio.TimeoutError):
            while await asyncio.wait_for(self.kept.wait(), patience):
                self.kept.clear()
        return f"this run was stopped, as its controller was not heard for {patience:g} s"

    async def end(self) -> None:
        self._host.close()
        for child in self._children:
            child.dismiss()
        for child in self._children:
            await child.ended()

    async def _ask(self, fedserv: Child, order: channel.ToFedServ, kind: type[M]) -> M:
        async with self._fedserv_is_free:
            fedserv.send(order)
            return await fedserv.expect(kind)

    async def _fork(self, name: str, job: channel.Job) -> Child:
        child = await self._host.fork(name, job)
        self._children = [*(c for c in self._children if c.crash or not c.has_ended), child]
        return child
