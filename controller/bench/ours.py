"""This project's RTI as a contender, through its public API."""

from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path

from controller.bench.contender import Federate, Needs, Service
from controller.bench.processes import Processes
from testbed.errors import TestbedError
from testbed.rti import FederateAmbassador, Interaction, Reflection, RtiAmbassador, Server
from testbed.rti.exceptions import FederationExecutionAlreadyExists

_FEDERATION = "bench"
_FIELD = "payload"
_STEP = 1.0
_PATIENCE = 60.0  # any will do: the wait is repeated, and the deadline is kept elsewhere


@dataclass(frozen=True)
class Ours:
    name: str = "ours"
    fedservs: int = 1
    one_group: bool = False  # or else the federates are dealt to the FedServs in turn
    direct: bool = True
    butterfly: bool = False
    key: Path | None = None

    def serve(self, processes: Processes, needs: Needs) -> list[str]:
        addresses: list[str] = []
        for number in range(self.fedservs):
            master = addresses[0] if addresses else None
            fedserv = processes.start(f"FedServ {number}", partial(self._fedserv, master))
            addresses += processes.answers([fedserv], to="start")
        return addresses

    def join(self, addresses: Sequence[str], needs: Needs, rank: int) -> Federate:
        group = 0 if self.one_group else rank % self.fedservs
        return _Federate(addresses[group], self.key, needs.service, rank)

    def _fedserv(self, master: str | None, line: Connection) -> None:
        with Server(
            port=0, join=master, direct=self.direct, butterfly=self.butterfly, key=self.key
        ) as server:
            line.send(server.address)
            server.serve_forever()


class _Federate(FederateAmbassador):
    def __init__(self, address: str, key: Path | None, service: Service, rank: int) -> None:
        self._leads = rank == 0
        self._inbox: deque[bytes] = deque()
        self._time = 0.0
        self._regulating = self._constrained = False
        self._announced = self._synchronised = 0  # points so far

        self._rti = rti = RtiAmbassador()
        rti.connect(self, address, key=key)
        with suppress(FederationExecutionAlreadyExists):
            rti.create_federation_execution(_FEDERATION)
        rti.join_federation_execution(f"federate-{rank}", "bench", _FEDERATION)

        sent, received = ("Call", "Reply") if self._leads else ("Reply", "Call")
        self._send: Callable[[str, dict[str, bytes]], None]
        match service:
            case Service.UPDATES:
                rti.publish_object_class_attributes(sent, [_FIELD])
                rti.subscribe_object_class_attributes(received, [_FIELD])
                self._send = rti.update_attribute_values
                self._subject = rti.register_object_instance(sent)
            case Service.INTERACTIONS:
                rti.publish_interaction_class(sent)
                rti.subscribe_interaction_class(received)
                self._send, self._subject = rti.send_interaction, sent
            case Service.TIME:
                rti.enable_time_regulation(_STEP)
                while not self._regulating:
                    rti.evoke_multiple_callbacks(_PATIENCE)
                rti.enable_time_constrained()
                while not self._constrained:
                    rti.evoke_multiple_callbacks(_PATIENCE)

    def meet(self) -> None:
        self.synchronise()

    def send(self, payload: bytes) -> None:
        self._send(self._subject, {_FIELD: payload})

    def receive(self) -> bytes:
        while not self._inbox:
            self._rti.evoke_multiple_callbacks(_PATIENCE)
        return self._inbox.popleft()

    def flush(self) -> None:
        self._rti.evoke_multiple_callbacks(0)

    def advance(self) -> None:
        wanted = self._time + _STEP
        self._rti.time_advance_request(wanted)
        while self._time < wanted:
            self._rti.evoke_multiple_callbacks(_PATIENCE)

    def synchronise(self) -> None:
        point = self._synchronised + 1
        if self._leads:
            self._rti.register_federation_synchronization_point(str(point))
        while self._announced < point:
            self._rti.evoke_multiple_callbacks(_PATIENCE)
        self._rti.synchronization_point_achieved(str(point))
        while self._synchronised < point:
            self._rti.evoke_multiple_callbacks(_PATIENCE)

    def leave(self) -> None:
        self._rti.resign_federation_execution()
        self._rti.disconnect()

    # The callbacks.

    def reflect_attribute_values(self, reflection: Reflection) -> None:
        self._inbox.append(reflection.attributes[_FIELD])

    def receive_interaction(self, interaction: Interaction) -> None:
        self._inbox.append(interaction.parameters[_FIELD])

    def time_regulation_enabled(self, time: float) -> None:
        self._regulating = True

    def time_constrained_enabled(self, time: float) -> None:
        self._constrained = True

    def time_advance_grant(self, time: float) -> None:
        if time != self._time + _STEP:
            raise TestbedError(f"time {time:g} was granted instead of {self._time + _STEP:g}")
        self._time = time

    def announce_synchronization_point(self, label: str, tag: bytes) -> None:
        self._announced += 1

    def federation_synchronized(self, label: str, failed: frozenset[str]) -> None:
        self._synchronised += 1
