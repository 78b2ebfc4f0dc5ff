"""A federate's process: it joins, steps in time with the others, and can be paused and revived.

Between two steps a federate has always asked for the next time and is waiting for the grant. That
is the one place where it pauses, so it is also the one place where a new process carries on.
"""

import hashlib
import time
from contextlib import suppress
from io import SEEK_END, BytesIO
from math import inf
from select import select

import msgspec

from node_agent import channel
from node_agent.monitor import confine
from testbed.federate import Federate, Step
from testbed.rti import FederateAmbassador, Interaction, Reflection, RtiAmbassador
from testbed.rti.exceptions import AlreadyResumed, FederationExecutionAlreadyExists
from testbed.rti.transport.curve import CurveTransport
from testbed.wire import orders
from testbed.wire.setup import AgentConfig

FEDERATION = "testbed"
START = "start"
LOOKAHEAD = 1

_REPORT_SECONDS = 0.05
_PART_BYTES = 2**18
_PATIENCE_SECONDS = inf  # the controller decides when a run has stalled


class _Journal(msgspec.Struct):
    """What the runner itself carries from node to node."""

    began: float = 0.0
    digest: bytes = b""
    work: list[float] = []
    inbox: list[Reflection] = []
    interactions: list[Interaction] = []

    def chain(self, data: bytes) -> None:
        link = hashlib.sha256(self.digest)
        link.update(data)
        self.digest = link.digest()


class _Image(msgspec.Struct):
    end_of_state: bytes
    rti: bytes
    journal: _Journal


_images = msgspec.msgpack.Decoder(_Image)


class Runner(FederateAmbassador):
    def __init__(
        self,
        kind: type[Federate],
        job: channel.FederateJob,
        config: AgentConfig,
        agent: channel.Channel,
    ) -> None:
        self._job = job
        self._config = config
        self._agent = agent
        self._federate = kind(job.role)
        self._transport = CurveTransport(config.keyring, detours=job.detours)
        self._rti = RtiAmbassador(_PATIENCE_SECONDS, self._transport)
        self._journal = _Journal()
        self._news: set[str] = set()
        self._state_size = 0
        self._next_report = 0.0
        self._spent_to_settle: orders.Spent | None = None

    def run(self) -> None:
        self._rti.connect(self, self._job.fedserv)
        if self._job.joins:
            self._join()
            self._spent_to_settle = self._spent()
        elif not self._take_over():
            return
        while self._await_grant():
            if len(self._journal.work) == self._job.role.workload.steps:
                self._finish()
                return
            self._step()

    def _join(self) -> None:
        rti, role = self._rti, self._job.role
        with suppress(FederationExecutionAlreadyExists):
            rti.create_federation_execution(FEDERATION)
        rti.join_federation_execution(role.name, role.workload.name, FEDERATION)
        self._federate.start(rti)
        self._save()  # for its size
        self._report()
        rti.enable_time_regulation(LOOKAHEAD)
        self._await("regulating")
        rti.enable_time_constrained()
        self._await("constrained")
        self._report_ready()
        # Federate 0 is launched after all others have joined.
        if role.index == 0:
            rti.register_federation_synchronization_point(START)
        self._await(f"announced {START}")
        rti.synchronization_point_achieved(START)
        self._await(f"synchronized {START}")
        self._journal.began = time.time()
        rti.time_advance_request(1)

    def _take_over(self) -> bool:
        self._report_ready()
        state, image = self._receive_image()
        self._federate.restore(state)
        self._journal, self._state_size = image.journal, len(state)
        return self._resume(image)

    def _report_ready(self) -> None:
        # Only now: under a hundredth of a core, a start of milliseconds would take seconds.
        confine(self._config.cgroup)
        self._agent.send(channel.Ready())

    def _step(self) -> None:
        journal, now = self._journal, int(self._rti.query_logical_time())
        heard = [reflection for reflection in journal.inbox if self._federate.hears(reflection)]
        interactions, journal.inbox, journal.interactions = journal.interactions, [], []
        journal.chain(msgspec.msgpack.encode([now, heard, interactions], order="sorted"))
        step = Step(now, heard, max(0.0, time.time() - journal.began), interactions)

        cpu = time.thread_time()
        self._federate.step(self._rti, step)
        journal.work.append((time.thread_time() - cpu) * self._job.speed)
        self._rti.time_advance_request(now + 1)
        # After a migration, the first step finds cold memory, and its messages have come already.
        self._spent_to_settle = self._spent_to_settle or self._spent()
        if time.monotonic() > self._next_report:
            self._report()

    def _report(self) -> None:
        line = self._rti.traffic
        tally = orders.Tally(
            line.messages_sent, line.messages_received, line.bytes_sent, line.bytes_received
        )
        spent = (
            self._spent().since(self._spent_to_settle) if self._spent_to_settle else orders.Spent()
        )
        self._agent.send(channel.Report(self._state_size, {"rti": tally}, spent))
        self._next_report = time.monotonic() + _REPORT_SECONDS

    def _spent(self) -> orders.Spent:
        line, steps = self._rti.traffic, len(self._journal.work)
        return orders.Spent(steps, time.process_time(), line.bytes_sent, line.bytes_received)

    def _finish(self) -> None:
        self._journal.chain(self._save())
        self._rti.resign_federation_execution()
        outcome = orders.Outcome(self._journal.digest.hex(), self._journal.work)
        self._agent.send(channel.Finished(outcome))

    def _await_grant(self) -> bool:
        """Returns false if the federate has moved to another process instead."""
        has_order = bool(select([self._agent], [], [], 0)[0])
        while "granted" not in self._news:
            if has_order:
                has_order = False
                self._agent.receive()
                steps_left = len(self._journal.work) < self._job.role.workload.steps
                if steps_left and not self._pause():
                    return False
            elif not self._rti.evoke_multiple_callbacks():
                has_order = self._transport.wait(or_readable=self._agent.fileno())
        self._news.remove("granted")
        return True

    def _pause(self) -> bool:
        """Returns whether the migration failed and the federate goes on here."""
        suspended, queued = self._rti.suspend()
        image = _Image(self._send_ahead(self._save()), suspended, self._journal)
        data, steps = msgspec.msgpack.encode(image), len(self._journal.work)
        self._agent.send(channel.Image(data, self._state_size, steps, queued))
        # After a successful migration the agent kills this process instead of answering.
        self._agent.receive()
        return self._resume(image)

    def _send_ahead(self, state: bytes) -> bytes:
        """Returns what is left, which is all of a small state."""
        ahead = len(state) // _PART_BYTES * _PART_BYTES
        for offset in range(0, ahead, _PART_BYTES):
            self._agent.send(channel.Part(offset, state[offset : offset + _PART_BYTES]))
        return state[ahead:]

    def _resume(self, image: _Image) -> bool:
        try:
            pause = self._rti.resume(image.rti)
        except AlreadyResumed:
            self._agent.send(channel.Superseded())
            self._agent.send(channel.Finished())
            return False
        self._report()
        self._agent.send(orders.Resumed(pause))
        return True

    def _receive_image(self) -> tuple[bytes, _Image]:
        """With the whole state."""
        state = BytesIO()  # which gives its bytes up without a copy
        while isinstance(order := self._agent.receive(), channel.Part):
            state.seek(order.offset)
            state.write(order.data)
        assert isinstance(order, channel.Restore)
        image = _images.decode(order.image)
        state.seek(0, SEEK_END)
        state.write(image.end_of_state)
        return state.getvalue(), image

    def _save(self) -> bytes:
        if not isinstance(state := self._federate.save(), bytes):
            raise TypeError(f"save() must return bytes, not {type(state).__name__}")
        self._state_size = len(state)
        return state

    def _await(self, news: str) -> None:
        while news not in self._news:
            self._rti.evoke_multiple_callbacks(timeout=60)

    def time_regulation_enabled(self, time: float) -> None:
        self._news.add("regulating")

    def time_constrained_enabled(self, time: float) -> None:
        self._news.add("constrained")

    def announce_synchronization_point(self, label: str, tag: bytes) -> None:
        self._news.add(f"announced {label}")

    def federation_synchronized(self, label: str, failed: frozenset[str]) -> None:
        self._news.add(f"synchronized {label}")

    def time_advance_grant(self, time: float) -> None:
        self._news.add("granted")

    def reflect_attribute_values(self, reflection: Reflection) -> None:
        self._journal.inbox.append(reflection)

    def receive_interaction(self, interaction: Interaction) -> None:
        self._journal.interactions.append(interaction)
