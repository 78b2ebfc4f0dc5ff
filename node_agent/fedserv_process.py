"""A run's FedServ, with the stopwatch that times the run."""

from math import inf
from time import monotonic
from typing import NoReturn

from node_agent import channel
from node_agent.backlog import Backlog
from node_agent.runner import LOOKAHEAD
from testbed.rti.saves import Saves
from testbed.rti.server import Station
from testbed.rti.transport.curve import CurveTransport
from testbed.wire import orders
from testbed.wire.setup import AgentConfig

_TICK_SECONDS = 1.0


class _Stopwatch:
    """It follows the horizon, which the master sees whichever groups the federates are in."""

    def __init__(self) -> None:
        self.began: float | None = None
        self.step = 0
        self.granted_at = 0.0
        self.grants = Backlog[float]()

    def watch(self, horizon: float) -> None:
        if self.step < horizon - LOOKAHEAD < inf:
            now = monotonic()
            self.began = self.began or now
            self.granted_at = now - self.began
            while self.step < int(horizon - LOOKAHEAD):
                self.step += 1
                self.grants.append(self.granted_at)


class _Courier(Saves):
    """Hands each save to the agent. Its label is the number of the step before it."""

    def __init__(self, agent: channel.Channel, saved: bytes | None) -> None:
        super().__init__()
        self.latest = 0
        self._agent = agent
        self._saved = saved

    def put(self, federation: str, label: str, save: bytes) -> None:
        self.latest = int(label)
        self._agent.send(channel.Saved(self.latest, orders.RTI_IMAGE, save))

    def get(self, federation: str, label: str) -> bytes:
        return self._saved or super().get(federation, label)


def run(job: channel.FedServJob, config: AgentConfig, agent: channel.Channel) -> NoReturn:
    watch, saves, order = _Stopwatch(), _Courier(agent, job.saved), job.order
    transport = CurveTransport(config.keyring, order.terms.grace, job.detours)
    address = transport.listen(config.address, range(config.ports[0], config.ports[1] + 1))
    station = Station(transport, address, order.terms, saves, order.master)
    station.await_welcome()
    station.fedserv.on_horizon = watch.watch
    agent.send(orders.Listening(address))
    while True:
        while not transport.wait(agent.fileno(), _TICK_SECONDS):
            station.step(0)
        groups = station.fedserv.report().federations
        match agent.receive():
            case orders.FetchTimeline(_, fetched):
                agent.send(orders.Timeline(watch.grants.after(fetched)))
            case orders.GetProgress():
                elapsed = watch.began and monotonic() - watch.began
                joined = sum(group.federates for group in groups)
                agent.send(
                    orders.Progress(watch.step, elapsed, joined, watch.granted_at, saves.latest)
                )
            case orders.InspectRti():
                agent.send(orders.Groups(groups))
