"""What can be done to a node over SSH."""

import inspect
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager

import msgspec
from msgspec.structs import replace

from controller import ssh
from controller.providers import Machine, Provider
from controller.provisioning import bootstrap
from controller.provisioning.bundle import Bundle
from testbed.errors import TestbedError
from testbed.wire.setup import AgentCard, AgentConfig


class Facts(msgspec.Struct, frozen=True):
    platform: str
    folder: str
    is_root: bool
    ssh_address: str
    ssh_client: str  # on a private network, that is the head's inner address
    bundle: str | None
    agent: AgentCard | None

    @property
    def bundle_path(self) -> str:
        return f"{self.folder}/bundle-{self.bundle}"


class Node:
    def __init__(self, name: str, testbed_id: str, machine: Machine) -> None:
        self.machine = machine
        self.shell = ssh.Shell(machine.login)
        self._folder_name = f"{testbed_id}-{name}"

    def observe(self) -> Facts:
        return msgspec.json.decode(self._bootstrap("observe"), type=Facts)

    def install(self, facts: Facts, bundle: Bundle) -> Facts:
        """Stops the agent and replaces its bundle."""
        self._bootstrap("install", bundle.id, stdin=bundle.archive())
        return replace(facts, bundle=bundle.id, agent=None)

    def stop_agent(self) -> None:
        self._bootstrap("stop")

    def remove(self) -> None:
        self._bootstrap("remove")

    def start_agent(self, facts: Facts, config: AgentConfig) -> Facts:
        # The keys go through standard input, and so reach neither the disk nor the process list.
        command = [self.machine.python, "-E", facts.bundle_path, "start", facts.folder]
        card = self._run(command, msgspec.json.encode(config))
        return replace(facts, agent=msgspec.json.decode(card, type=AgentCard))

    def _bootstrap(self, action: str, *arguments: str, stdin: bytes = b"") -> bytes:
        python = [self.machine.python, "-I", "-S", "-c", inspect.getsource(bootstrap)]
        return self._run([*python, action, self._folder_name, *arguments], stdin)

    def _run(self, command: list[str], stdin: bytes) -> bytes:
        """The last line printed; login scripts may print before it."""
        if not (lines := self.shell.output(command, stdin).splitlines()):
            raise TestbedError(f"{self.machine.python} printed nothing. Is it a Python?")
        return lines[-1]


@contextmanager
def connected(provider: Provider, names: Iterable[str]) -> Iterator[dict[str, Node]]:
    with provider.reach(), ExitStack() as stack:
        machines = ssh.on_each(names, provider.machine)
        nodes = {name: Node(name, provider.state.id, machine) for name, machine in machines.items()}
        for node in nodes.values():
            stack.callback(node.shell.close)
        yield nodes
