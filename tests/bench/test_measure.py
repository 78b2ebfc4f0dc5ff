"""The harness, on the real RTI with faults put in on purpose."""

import os
import resource
import signal
from dataclasses import dataclass

import psutil
import pytest

from controller.bench.measure import Effort, measure
from controller.bench.ours import Ours
from controller.bench.processes import Processes
from controller.bench.work import (
    KIB,
    MIB,
    Grants,
    Latency,
    MessageRate,
    Multicast,
    Synchronisation,
    Throughput,
)
from testbed.errors import TestbedError

BRIEF = Effort(repeats=2, seconds=0.005, timeout=60)


@pytest.fixture(autouse=True)
def no_process_is_left():
    before = set(psutil.Process().children())
    yield
    assert set(psutil.Process().children()) <= before


@dataclass
class Faulty:
    """A contender in which one federate's method is replaced by `fault(original, *arguments)`."""

    contender: object
    rank: int
    method: str
    fault: object
    name = "faulty"

    def serve(self, processes, needs):
        return self.contender.serve(processes, needs)

    def join(self, addresses, needs, rank):
        federate = self.contender.join(addresses, needs, rank)
        if rank == self.rank:
            original = getattr(federate, self.method)
            setattr(federate, self.method, lambda *given: self.fault(original, *given))
        return federate


@pytest.fixture
def before_each_round(monkeypatch):
    def before_each_round(act):
        def answers(processes, children, to, original=Processes.answers):
            if to == "finish a round":
                act(processes)
            return original(processes, children, to)

        monkeypatch.setattr(Processes, "answers", answers)

    return before_each_round


def contender(name):
    if name == "ours":
        return Ours()
    pytest.importorskip("helics")
    from controller.bench.peer import Helics

    return Helics(*name.split(", "))


@pytest.mark.parametrize(
    ("work", "figure"),
    [
        (Latency(KIB), 1000),
        (MessageRate(KIB), 500),
        (Throughput(4 * MIB), 2000),
        (Grants(8), 4000),
        (Multicast(KIB, 4), 2),
        (Synchronisation(4), 2),
    ],
)
def test_the_figure_for_a_turn_of_two_milliseconds(work, figure):
    assert work.figure(0.002) == pytest.approx(figure)


@pytest.mark.parametrize("rti", [Ours(), Ours(fedservs=2)], ids=["one hop", "three hops"])
def test_the_largest_payload_gets_through(rti):
    assert len(measure(Latency(4 * MIB), rti, BRIEF)) == BRIEF.repeats


@pytest.mark.parametrize("name", ["ours", "tcp, endpoints", "zmq, commands"])
@pytest.mark.parametrize("work", [Latency(KIB), Throughput(MIB)], ids=["echo", "stream"])
def test_a_corrupted_payload_is_caught(name, work):
    def corrupt(send, payload):
        send(payload[:-1] + b"!")

    last = work.needs.size - 1
    with pytest.raises(TestbedError, match=f"federate 1 failed: .* corrupted at byte {last}$"):
        measure(work, Faulty(contender(name), 0, "send", corrupt), BRIEF)


def test_the_reply_of_every_receiver_is_checked():
    cut = Faulty(Ours(), 3, "send", lambda send, payload: send(payload[1:]))
    with pytest.raises(TestbedError, match=r"federate 0 failed: .* 1023 bytes instead of 1024"):
        measure(Multicast(KIB, 3), cut, BRIEF)


def test_a_repeated_payload_is_caught():
    twice = Faulty(Ours(), 0, "send", lambda send, payload: (send(payload), send(payload)))
    with pytest.raises(TestbedError, match="lost, repeated or overtaken"):
        measure(MessageRate(KIB), twice, BRIEF)


@pytest.mark.parametrize("name", ["ours", "zmq, distributed time", "tcp, global time"])
def test_federates_step_in_lock_and_a_hang_ends_by_the_deadline(name, before_each_round):
    """One federate claims its steps without requesting them, so the others cannot finish."""
    before_each_round(lambda processes: setattr(processes, "_timeout", 0.7))
    idle = Faulty(contender(name), 2, "advance", lambda advance: None)
    with pytest.raises(TestbedError, match=r"^federate 0, federate 1.* did not finish a round"):
        measure(Grants(3), idle, BRIEF)


def test_a_crash_brings_its_traceback_and_what_was_printed():
    def crash(_):
        os.write(1, b"last words")
        raise ZeroDivisionError

    with pytest.raises(TestbedError, match=r"(?s)federate 1 failed: .*ZeroDivision.*last words"):
        measure(Grants(2), Faulty(Ours(), 1, "advance", crash), BRIEF)


def test_a_killed_federate_is_named():
    killed = Faulty(Ours(), 1, "advance", lambda _: os.kill(os.getpid(), signal.SIGKILL))
    with pytest.raises(TestbedError, match="federate 1 died"):
        measure(Grants(2), killed, BRIEF)


@pytest.mark.parametrize("name", ["ours", "zmq, endpoints", "tcp, commands"])
def test_all_traffic_stays_on_loopback(name, before_each_round):
    hosts, strangers = set(), set(psutil.Process().children())

    def note_hosts(_):
        for child in set(psutil.Process().children()) - strangers:
            for line in child.net_connections():
                hosts.update(end.ip for end in (line.laddr, line.raddr) if end)

    before_each_round(note_hosts)
    measure(Latency(KIB), contender(name), BRIEF)
    assert hosts == {"127.0.0.1"}


def test_a_low_limit_on_open_files_is_raised():
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (psutil.Process().num_fds() + 8, limits[1]))
    try:
        assert measure(Grants(24), Ours(), BRIEF)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
