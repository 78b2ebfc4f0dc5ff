"""FedServs and federates on loopback, driven through the RTI's public interface.

Run as a program, this is a federate that makes the calls which it reads from standard input.
"""

import socket
import subprocess
import sys
import time
from ast import literal_eval
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from pathlib import Path
from threading import Thread

from testbed.rti import FederateAmbassador, RtiAmbassador, Server, exceptions

MODELS = Path(__file__).parent / "rti/models"
GARAGE, ALARMS = MODELS / "garage.xml", MODELS / "alarms.xml"
FEDERATION = "test"
PATIENCE = 60


def in_thread(function, *arguments):
    """A daemon, so that a call which hangs fails its test and not the whole run."""
    future = Future()

    def run():
        try:
            future.set_result(function(*arguments))
        except BaseException as error:
            future.set_exception(error)

    Thread(target=run, daemon=True).start()
    return future


def host_and_port(address):
    host, port = address.split(":")
    return host, int(port)


class Witness(FederateAmbassador):
    """Records each callback's name with its arguments, or with its argument if it has just one."""

    def __init__(self):
        self.calls = []
        for name in vars(FederateAmbassador):
            if not name.startswith("_"):
                setattr(self, name, lambda *given, name=name: self._record(name, given))

    def _record(self, name, given):
        self.calls.append((name, given[0] if len(given) == 1 else given))


class Federate(RtiAmbassador):
    def __init__(self, address, key=None, settle=None):
        super().__init__()
        self.witness = Witness()
        self._settle = settle or self.catch_up
        self.connect(self.witness, address, key)

    def expect(self, callback):
        """Waits for a callback, and takes it from the record."""
        calls, deadline = self.witness.calls, time.monotonic() + PATIENCE
        while callback not in (names := [name for name, _ in calls]):
            assert time.monotonic() < deadline, f"no {callback} among {names}"
            self.evoke_multiple_callbacks(1)
        return calls.pop(names.index(callback))[1]

    def history(self):
        """Takes every callback that follows from what anyone has done so far."""
        self._deliver()
        calls, self.witness.calls[:] = list(self.witness.calls), []
        return calls

    def told(self, callback):
        """The same, for one kind of callback."""
        calls = self.history()
        self.witness.calls += [call for call in calls if call[0] != callback]
        return [given for name, given in calls if name == callback]

    def reflected(self):
        return [reflection.attributes for reflection in self.told("reflect_attribute_values")]

    def received(self):
        return [interaction.tag for interaction in self.told("receive_interaction")]

    def catch_up(self):
        """A change of subscriptions, even an idle one, is a round trip to every FedServ."""
        try:
            self.unsubscribe_interaction_class("HLAinteractionRoot")
        except exceptions.RtiError:
            with suppress(exceptions.NotConnected):
                self.list_federation_executions()

    def regulate(self, lookahead):
        self.enable_time_regulation(lookahead)
        return self.expect("time_regulation_enabled")

    def constrain(self):
        self.enable_time_constrained()
        return self.expect("time_constrained_enabled")

    def granted(self):
        return self.expect("time_advance_grant")

    def crash(self):
        self.__exit__(RuntimeError)

    def _deliver(self):
        self._settle()
        while self.evoke_multiple_callbacks():
            pass


class Puppet:
    """A `Federate` in a process of its own. Arguments and results must be literals."""

    def __init__(self, address, key):
        command = [sys.executable, "-B", __file__, address, *([key] if key else [])]
        self.process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )

    def __getattr__(self, service):
        def call(*arguments):
            print(repr((service, arguments)), file=self.process.stdin, flush=True)
            failure, result = literal_eval(self.process.stdout.readline())
            if failure:
                raise getattr(exceptions, failure)(result)
            return result

        return call


class Rig:
    """One RTI. Unless told otherwise, federates go to its FedServs in turn."""

    def __init__(self, key=None):
        self.key = key
        self.addresses = []
        self.federates = []
        self._turn = 0
        self._exits = ExitStack()

    def serve(self, **options):
        """The first FedServ is the master."""
        master = self.addresses[0] if self.addresses else None
        server = Server(**{"port": 0, "join": master, "key": self.key} | options)
        self._exits.enter_context(server)
        self._exits.callback(_stop, server, in_thread(server.serve_forever))
        self.addresses.append(server.address)
        return server

    def serve_apart(self, cli, *options, port=0):
        """The same by `testbed rti serve`. Returns the process."""
        options += ("--port", port) if port is not None else ()
        options += ("--join", self.addresses[0]) if self.addresses else ()
        options += ("--key", self.key) if self.key else ()
        process = self._own(cli.start("rti", "serve", *options))
        process.greeting = process.stdout.readline()
        assert "listens on" in process.greeting, process.stderr.read()
        self.addresses.append(process.greeting.split()[-1])
        return process

    def connect(self, at=None):
        federate = Federate(self._address(at), self.key, self.settle)
        self._exits.callback(federate.crash)
        self.federates.append(federate)
        return federate

    def create(self, *modules, federation=FEDERATION):
        with Federate(self.addresses[0], self.key) as founder:
            founder.create_federation_execution(federation, modules)

    def join(self, name, *modules, at=None, federation=FEDERATION):
        """Creates the federation, without a model, if nobody has."""
        federate = self.connect(at)
        with suppress(exceptions.FederationExecutionAlreadyExists):
            federate.create_federation_execution(federation)
        federate.id = federate.join_federation_execution(name, "test", federation, modules)
        return federate

    def join_apart(self, name, at=None):
        puppet = Puppet(self._address(at), self.key)
        self._own(puppet.process)
        with suppress(exceptions.FederationExecutionAlreadyExists):
            puppet.create_federation_execution(FEDERATION)
        puppet.join_federation_execution(name, "test", FEDERATION)
        return puppet

    def settle(self):
        """In the first round all that was sent reaches the FedServs, and in the second it has
        come out of them."""
        for federate in self.federates * 2:
            federate.catch_up()

    def open_lines(self, sender, *receivers):
        """A direct line opens only after some messages. Here all three steps have a turn."""
        sender.publish_interaction_class("Hello")
        for receiver in receivers:
            receiver.subscribe_interaction_class("Hello")
        for _ in range(3):
            sender.send_interaction("Hello", {})
            for receiver in receivers:
                receiver.expect("receive_interaction")
            for federate in (sender, *receivers, sender):
                federate.catch_up()

    def close(self):
        self._exits.close()
        self.addresses, self.federates = [], []

    def _address(self, at):
        if at is None:
            at, self._turn = self._turn, self._turn + 1
        return self.addresses[at % len(self.addresses)]

    def _own(self, process):
        self._exits.enter_context(process)
        self._exits.callback(process.kill)
        return process


def _stop(server, serving):
    server.stop()
    if not serving.done():
        with suppress(OSError):  # wakes it before its next tick
            socket.create_connection(host_and_port(server.address)).close()
    serving.result(PATIENCE)


def _obey(address, key=None):
    with Federate(address, key) as federate:
        for line in sys.stdin:
            service, arguments = literal_eval(line)
            try:
                answer = None, getattr(federate, service)(*arguments)
            except exceptions.RtiError as error:
                answer = type(error).__name__, str(error)
            print(repr(answer), flush=True)


if __name__ == "__main__":
    _obey(*sys.argv[1:])
