"""One run's processes on this node."""

import asyncio
from contextlib import suppress
from typing import NamedTuple, TypeVar
from weakref import WeakSet

from node_agent import channel
from node_agent.backlog import Backlog
from node_agent.children import Child, Host
from node_agent.shelf import Shelf
from testbed.errors import TestbedError
from testbed.federate import Role
from testbed.rti.protocol.notices import FederationReport
from testbed.wire import orders
from testbed.wire.sockets import Detours, Peer

M = TypeVar("M", orders.Progress, orders.Timeline, orders.Groups)


class Resident(NamedTuple):
    role: Role
    child: Child


class Run:
    def __init__(self, order: orders.BeginRun, host: Host, speed: float, detours: Detours) -> None:
        self.name = order.run
        self.kept = asyncio.Event()
        self.residents: dict[str, Resident] = {}
        self.standbys: dict[str, Resident] = {}
        self.in_reach: dict[Peer, bool] = {}  # of the destinations tried so far
        self.shelf = Shelf()
        self.stints = Backlog[orders.Stint]()
        self.host = host
        self._order = order
        self._speed = speed
        self._detours = detours
        self._children: list[Child] = []
        self._understudies: WeakSet[Child] = WeakSet()  # forked for a migration, and not yet live
        self._fedservs: list[Child] = []
        self._fedserv_is_free = asyncio.Lock()

    @property
    def federates(self) -> dict[str, Child]:
        return {name: resident.child for name, resident in self.residents.items()}

    def examine(self, limit: float) -> list[orders.Mishap]:
        """What befalls a process before it has taken over costs only its migration."""
        mishaps = []
        for child in self._children:
            frozen = child.vitals.frozen_for() if child.vitals else 0.0
            stillness = orders.Mishap("frozen", f"{child.name} is frozen", frozen)
            if child not in self._understudies:
                mishaps.append(child.mishap or stillness)
            elif frozen > limit / 2:
                child.mishap = stillness
                child.dismiss()
        return [mishap for mishap in mishaps if mishap.kind != "frozen" or mishap.seconds]

    async def start_fedserv(self, order: orders.StartFedServ) -> orders.Listening:
        name = "a slave FedServ" if order.master else "the FedServ"
        job = channel.FedServJob(order, self._detours, self.shelf.take(orders.RTI_IMAGE))
        fedserv = await self._fork(name, job)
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
        self.admit(await self.fork_federate(index, fedserv, joins=True))

    def admit(self, resident: Resident) -> None:
        self.residents[resident.role.name] = resident
        self._understudies.discard(resident.child)

    async def fork_federate(self, index: int, fedserv: Peer, joins: bool) -> Resident:
        role = Role(index, self._order.seed, self._order.workload)
        saving = self._order.save_every, self.shelf.take(role.name)
        job = channel.FederateJob(role, fedserv, self._detours, self._speed, joins, *saving)
        child = await self._fork(role.name, job)
        if not joins:
            self._understudies.add(child)
        await child.expect(channel.Ready)
        return Resident(role, child)

    async def start_background(self, order: orders.StartBackground) -> None:
        for rank in range(order.processes):
            await self._fork("background load", channel.BackgroundJob(order, rank))

    async def collect(self) -> orders.Digests:
        digests = {}
        for name, (_, child) in list(self.residents.items()):
            await child.ended()
            if not child.digest:
                raise TestbedError(child.fate)
            digests[name] = child.digest
        return orders.Digests(digests)

    async def abandonment(self) -> str:
        """Returns, with the words for it, once the controller has been silent for too long."""
        patience = self._order.abandon_after
        with suppress(asyncio.TimeoutError):
            while await asyncio.wait_for(self.kept.wait(), patience):
                self.kept.clear()
        return f"this run was stopped, as its controller was not heard for {patience:g} s"

    async def end(self) -> None:
        self.host.close()
        for child in self._children:
            child.dismiss()
        for child in self._children:
            await child.ended()

    async def _ask(self, fedserv: Child, order: channel.ToFedServ, kind: type[M]) -> M:
        async with self._fedserv_is_free:
            fedserv.send(order)
            return await fedserv.expect(kind)

    async def _fork(self, name: str, job: channel.Job) -> Child:
        child = await self.host.fork(name, job)
        child.on_save, child.on_stint = self.shelf.put, self.stints.append
        self._children = [*filter(self._matters, self._children), child]
        return child

    def _matters(self, child: Child) -> bool:
        return not child.has_ended or bool(child.mishap and child not in self._understudies)
