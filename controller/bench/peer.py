"""HELICS as a contender.

No one setting is its fastest at everything, so each that might be is measured. The timed calls go
straight to its C library, past the objects and copies that its Python binding adds.
"""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from multiprocessing.connection import Connection
from typing import Literal

import helics
from helics import ffi, lib

from controller.bench.contender import Contender, Federate, Needs, Service
from controller.bench.ports import LOOPBACK, free_ports
from controller.bench.processes import Processes
from testbed.errors import TestbedError

VERSION: str = helics.helicsGetVersion().split()[0]

_CORES = ("zmq", "tcp")
_STEP = 1.0
_BURST_BYTES = 256 * 1024  # sent in one time step: several times more or less is slower
_HEADROOM = 64 * 1024  # in the tcp core's buffer, which must hold a whole message

Way = Literal["endpoints", "commands", "distributed time", "global time"]


def settings(needs: Needs) -> list[Contender]:
    ways: Iterable[Way] = (
        ("distributed time", "global time")
        if needs.service is Service.TIME
        else ("endpoints", "commands")
    )
    return [Helics(core, way) for way in ways for core in _CORES]


@dataclass(frozen=True)
class Helics:
    core: str
    way: Way

    @property
    def name(self) -> str:
        return f"HELICS {self.core}, {self.way}"

    def serve(self, processes: Processes, needs: Needs) -> list[str]:
        ports = free_ports(2 * (1 + needs.federates) + 8)  # a zmq core or broker takes two
        options = f"{_options(needs)} -f {needs.federates} --port={ports[0]} --portstart={ports[2]}"
        if self.way == "global time":
            options += " --globaltime"
        broker = processes.start("the broker", partial(self._broker, options))
        processes.answers([broker], to="start")
        return [f"{LOOPBACK}:{ports[0]}"]

    def join(self, addresses: Sequence[str], needs: Needs, rank: int) -> Federate:
        _forget_environment()
        host, port = addresses[0].split(":")
        options = f"{_options(needs)} -f 1 --broker_address={host} --brokerport={port}"
        return (_Commanding if self.way == "commands" else _Federate)(self.core, options, rank)

    def _broker(self, options: str, line: Connection) -> object:
        _forget_environment()
        broker = helics.helicsCreateBroker(self.core, "broker", options)
        if not helics.helicsBrokerIsConnected(broker):
            raise TestbedError("it could not listen")
        line.send("listening")
        return broker


def _options(needs: Needs) -> str:
    return (
        f"--local --local_interface={LOOPBACK} --maxsize={needs.size + _HEADROOM}"
        " --loglevel=error --disable_timer"
        f" --config={os.devnull}"  # or it reads a helics_config.toml in the current folder
    )


def _forget_environment() -> None:
    """HELICS's variables could name a broker elsewhere, or slow it down with logs."""
    for name in [name for name in os.environ if name.startswith("HELICS_")]:
        del os.environ[name]


class _Federate:
    """Sends through an endpoint, which delivers only at a grant. An endpoint without targets
    might hear from anyone, and that is what makes the federates step in lock."""

    def __init__(self, core: str, options: str, rank: int) -> None:
        info = helics.helicsCreateFederateInfo()
        helics.helicsFederateInfoSetCoreTypeFromString(info, core)
        helics.helicsFederateInfoSetCoreInitString(info, options)
        helics.helicsFederateInfoSetTimeProperty(info, helics.HELICS_PROPERTY_TIME_PERIOD, _STEP)
        helics.helicsFederateInfoSetFlagOption(info, helics.HELICS_FLAG_UNINTERRUPTIBLE, True)
        name = f"federate-{rank}"
        self._owner = helics.helicsCreateMessageFederate(name, info)  # frees the handles with it
        self._federate = self._owner.handle
        self._endpoint = helics.helicsFederateRegisterGlobalEndpoint(self._owner, name, "").handle
        self._other = b"federate-1" if rank == 0 else b"federate-0"
        self._error = helics.helicsErrorInitialize()  # keeps the first, and then calls do nothing
        self._time = 0.0
        self._held = 0  # bytes sent since the last grant

    def meet(self) -> None:
        helics.helicsFederateEnterExecutingMode(self._owner)

    def send(self, payload: bytes) -> None:
        due = self._time + _STEP / 2  # so it arrives with the next grant, never with this one
        lib.helicsEndpointSendBytesToAt(
            self._endpoint, payload, len(payload), self._other, due, self._error
        )
        self._held += len(payload)
        if self._held >= _BURST_BYTES:
            self.advance()

    def receive(self) -> bytes:
        while not (message := lib.helicsEndpointGetMessage(self._endpoint)):
            self.advance()
        start = lib.helicsMessageGetBytesPointer(message)
        payload: bytes = ffi.buffer(start, lib.helicsMessageGetByteCount(message))[:]
        lib.helicsMessageFree(message)
        return payload

    def flush(self) -> None:
        if self._held:
            self.advance()

    def advance(self) -> None:
        wanted = self._time + _STEP
        self._time = lib.helicsFederateRequestTime(self._federate, wanted, self._error)
        self._held = 0
        if self._time != wanted:
            self._check()
            raise TestbedError(f"time {self._time:g} was granted instead of {wanted:g}")

    def synchronise(self) -> None:
        raise TestbedError("HELICS has no synchronisation points")

    def leave(self) -> None:
        helics.helicsFederateDisconnect(self._owner)

    def _check(self) -> None:
        if self._error.error_code:
            raise TestbedError(ffi.string(self._error.message).decode())


class _Commanding(_Federate):
    """Sends commands, which are text. They are HELICS's only messages that need no grant."""

    def send(self, payload: bytes) -> None:
        lib.helicsFederateSendCommand(self._federate, self._other, payload, self._error)

    def receive(self) -> bytes:
        payload: bytes = ffi.string(lib.helicsFederateWaitCommand(self._federate, self._error))
        if not payload:
            self._check()
        return payload
