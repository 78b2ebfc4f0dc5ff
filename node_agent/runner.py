"""A federate's process: it joins, steps in time with the others, and can be paused and revived.

Between two steps a federate has always asked for the next time and is waiting for the grant. That
is the one place where it pauses, so it is also the one place where a new process carries on.

A federation save comes just after a grant, when all federates have met at a synchronisation point.
None pauses from there to the end of the save, so no save finds a federate between two nodes.
"""

import time
import traceback
from contextlib import suppress
from io import SEEK_END, BytesIO
from math import inf
from select import select

import msgspec

from node_agent import channel
from node_agent.journal import Journal, Scribe
from node_agent.monitor import confine
from testbed.federate import Federate, Step
from testbed.rti import RtiAmbassador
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


class _Image(msgspec.Struct):
    state_size: int
    end_of_state: bytes
    rti: bytes
    journal: Journal


_images = msgspec.msgpack.Decoder(_Image)


class Runner(Scribe):
    def __init__(
        self,
        kind: type[Federate],
        job: channel.FederateJob,
        config: AgentConfig,
        agent: channel.Channel,
    ) -> None:
        super().__init__()
        self._job = job
        self._config = config
        self._agent = agent
        self._federate = kind(job.role)
        self._transport = CurveTransport(config.keyring, detours=job.detours)
        self._rti = RtiAmbassador(_PATIENCE_SECONDS, self._transport)
        self._leads = job.role.index == 0  # it is launched after all others have joined
        self._state_size = 0
        self._next_report = 0.0
        self._unreported_work: list[float] = []
        self._spent_to_settle: orders.Spent | None = None

    def run(self) -> None:
        self._rti.connect(self, self._job.fedserv)
        if self._job.joins:
            self._join()
            if self._job.saved:
                self._restore_federation(_images.decode(self._job.saved))
            else:
                self._start()
        elif not self._take_over():
            return
        while self._await_grant():
            if (steps := self.journal.steps) == self._job.role.workload.steps:
                self._finish()
                return
            if steps and self._job.save_every and steps % self._job.save_every == 0:
                self._save_federation(steps)
            self._step()

    def _join(self) -> None:
        rti, role = self._rti, self._job.role
        with suppress(FederationExecutionAlreadyExists):
            rti.create_federation_execution(FEDERATION)
        rti.join_federation_execution(role.name, role.workload.name, FEDERATION)

    def _start(self) -> None:
        self._federate.start(rti := self._rti)
        self._save()  # for its size
        self._report()
        rti.enable_time_regulation(LOOKAHEAD)
        self._await("regulating")
        rti.enable_time_constrained()
        self._await("constrained")
        self._report_ready()
        self._meet(START)
        self.journal.began = time.time()
        rti.time_advance_request(1)
        self._spent_to_settle = self._spent()

    def _meet(self, label: str) -> None:
        if self._leads:
            self._rti.register_federation_synchronization_point(label)
        self._await(f"announced {label}")
        self._rti.synchronization_point_achieved(label)
        self._await(f"synchronized {label}")

    def _save_federation(self, steps: int) -> None:
        self._report_the_rest()
        self._meet(f"save {steps}")
        if self._leads:
            self._rti.request_federation_save(str(steps))
        self._await("saving")
        self._rti.federate_save_begun()
        state = self._save()
        image = msgspec.msgpack.encode(_Image(len(state), state, b"", self.journal))
        self._agent.send(channel.Saved(steps, self._job.role.name, image))
        self._rti.federate_save_complete()
        self._await("saved")

    def _restore_federation(self, image: _Image) -> None:
        """And takes the step whose grant came before the save."""
        self._report_ready()
        self._meet(START)
        if self._leads:
            self._rti.request_federation_restore(str(image.journal.steps))
        self._await("restoring")
        self._become(image.end_of_state, image.journal)
        self._rti.federate_restore_complete()
        self._await("restored")
        self._step()

    def _take_over(self) -> bool:
        self._report_ready()
        state, image = self._receive_image()
        self._become(state, image.journal)
        return self._resume(image.rti)

    def _become(self, state: bytes, journal: Journal) -> None:
        self._federate.restore(state)
        self.journal, self._state_size = journal, len(state)

    def _report_ready(self) -> None:
        # Only now: under a hundredth of a core, a start of milliseconds would take seconds.
        confine(self._config.cgroup)
        self._agent.send(channel.Ready())

    def _step(self) -> None:
        journal, now = self.journal, int(self._rti.query_logical_time())
        heard = [reflection for reflection in journal.inbox if self._federate.hears(reflection)]
        interactions, journal.inbox, journal.interactions = journal.interactions, [], []
        journal.chain(msgspec.msgpack.encode([now, heard, interactions], order="sorted"))
        step = Step(now, heard, max(0.0, time.time() - journal.began), interactions)

        cpu = time.thread_time()
        self._federate.step(self._rti, step)
        self._unreported_work.append((time.thread_time() - cpu) * self._job.speed)
        journal.steps += 1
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
        work, self._unreported_work = self._unreported_work, []
        stint = orders.Stint(self.journal.steps - len(work), work)
        self._agent.send(channel.Report(self._state_size, {"rti": tally}, spent, stint))
        self._next_report = time.monotonic() + _REPORT_SECONDS

    def _report_the_rest(self) -> None:
        """Before another process may go on from here."""
        if self._unreported_work:
            self._report()

    def _spent(self) -> orders.Spent:
        line, steps = self._rti.traffic, self.journal.steps
        return orders.Spent(steps, time.process_time(), line.bytes_sent, line.bytes_received)

    def _finish(self) -> None:
        self._report_the_rest()
        self.journal.chain(self._save())
        self._rti.resign_federation_execution()
        self._agent.send(channel.Finished(self.journal.digest.hex()))

    def _await_grant(self) -> bool:
        """Returns false if the federate has moved to another process instead."""
        has_order = bool(select([self._agent], [], [], 0)[0])
        while "granted" not in self.journal.news:
            if has_order:
                has_order = False
                self._agent.receive()
                steps_left = self.journal.steps < self._job.role.workload.steps
                if steps_left and not self._pause():
                    return False
            elif not self._rti.evoke_multiple_callbacks():
                has_order = self._transport.wait(or_readable=self._agent.fileno())
        self.journal.news.remove("granted")
        return True

    def _pause(self) -> bool:
        """Returns whether the migration failed and the federate goes on here."""
        self._report_the_rest()
        suspended, queued = self._rti.suspend()
        try:
            state = self._save()
        except Exception:
            self._agent.send(channel.Refused(traceback.format_exc()))
        else:
            image = _Image(len(state), self._send_ahead(state), suspended, self.journal)
            data, steps = msgspec.msgpack.encode(image), self.journal.steps
            self._agent.send(channel.Image(data, len(state), steps, queued))
        # After a successful migration the agent kills this process instead of answering.
        self._agent.receive()
        return self._resume(suspended)

    def _send_ahead(self, state: bytes) -> bytes:
        """Returns what is left, which is all of a small state."""
        ahead = len(state) // _PART_BYTES * _PART_BYTES
        for offset in range(0, ahead, _PART_BYTES):
            self._agent.send(channel.Part(offset, state[offset : offset + _PART_BYTES]))
        return state[ahead:]

    def _resume(self, suspended: bytes) -> bool:
        try:
            pause = self._rti.resume(suspended)
        except AlreadyResumed:
            self._agent.send(channel.Superseded())
            self._agent.send(channel.Finished())
            return False
        self._report()
        self._agent.send(orders.Resumed(pause))
        return True

    def _receive_image(self) -> tuple[bytes, _Image]:
        """With the whole state."""
        state, received = BytesIO(), 0  # it gives its bytes up without a copy
        while isinstance(order := self._agent.receive(), channel.Part):
            state.seek(order.offset)
            received += state.write(order.data)
        assert isinstance(order, channel.Restore)
        image = _images.decode(order.image)
        state.seek(0, SEEK_END)
        if (received := received + state.write(image.end_of_state)) != image.state_size:
            raise EOFError(f"{received} of the state's {image.state_size} bytes have come")
        return state.getvalue(), image

    def _save(self) -> bytes:
        if not isinstance(state := self._federate.save(), bytes):
            raise TypeError(f"save() must return bytes, not {type(state).__name__}")
        self._state_size = len(state)
        return state

    def _await(self, news: str) -> None:
        while news not in self.journal.news:
            self._rti.evoke_multiple_callbacks(timeout=60)
        self.journal.news.remove(news)
