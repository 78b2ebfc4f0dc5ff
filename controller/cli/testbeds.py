"""Commands that act on a testbed's nodes."""

import shlex
import sys
from pathlib import Path
from typing import Annotated, BinaryIO

import typer

from controller import provisioning, ssh
from controller.cli.output import (
    Json,
    WhichTestbed,
    links_as_json,
    print_json,
    print_links,
    print_table,
    say,
)
from controller.providers import provider_of
from controller.provisioning.node import connected
from controller.state import NotUp, State, holding
from controller.status import node_statuses
from testbed import hostlist
from testbed.errors import BadInput, TestbedError, raise_failures, some
from testbed.files.inventory import Inventory

_Named = Annotated[
    Path | None, typer.Argument(metavar="[INVENTORY]", help="The same as --inventory.")
]


def up(
    inventory: Path,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only print the plan.")] = False,
) -> None:
    """Provision the nodes, shape the links and start the agents. Safe to repeat."""
    wanted = Inventory.load(inventory)
    if dry_run:
        for change in provisioning.plan_up(provisioning.prepare(wanted)):
            say(f"would {change}")
        return
    with holding(wanted.name):
        state = provisioning.prepare(wanted)
        state.temporary = False
        try:
            changed = provisioning.bring_up(state, say)
        except BaseException:
            if State.named(wanted.name):
                say(f"{wanted.name} is partly up: `testbed up` goes on, `testbed down` undoes it.")
            raise
    say(f"{wanted.name} is up: {len(wanted.nodes)} nodes{'' if changed else ', nothing changed'}.")


def down(
    file: _Named = None,
    inventory: WhichTestbed = None,
    name: Annotated[
        str | None, typer.Option(help="Which testbed, if its inventory file is gone.")
    ] = None,
    forget: Annotated[
        bool, typer.Option("--forget", help="Give up on nodes that cannot be cleaned.")
    ] = False,
) -> None:
    """Undo everything that `up` did."""
    try:
        state = State.find(inventory or file, name)
    except NotUp as nothing_to_do:
        say(str(nothing_to_do))
        return
    with holding(state.inventory.name):
        if left := provisioning.take_down(state, forget):
            say(f"Not cleaned: {some(left)}. Their files are in ~/.testbed/{state.id}-NODE.")
    say(f"{state.inventory.name} is down.")


def status(file: _Named = None, inventory: WhichTestbed = None, json: Json = False) -> None:
    """Show each node's state, capacity, load and federates. Fails if any node is not up."""
    state = State.find(inventory or file)
    nodes, holders = node_statuses(state)
    if json:
        links = links_as_json(state.inventory)
        print_json(
            {"name": state.inventory.name, "nodes": nodes, "links": links, "holding_back": holders}
        )
    else:
        header = ["node", "cluster", "role", "address", "state", "capacity", "load", "federates"]
        rows = (
            [n.name, n.cluster, ", ".join(n.roles), n.address or "", n.state]
            + ([f"{n.capacity:.3g}", f"{n.load:.1f}", str(n.federates)] if n.capacity else [])
            for n in nodes
        )
        print_table(header, rows, words=5)
        print_links(state.inventory)
        if holders:
            say(f"  logical time waits for {some(holders)}")
    raise_failures({n.name: f"{n.problem}. `testbed up` repairs it." for n in nodes if n.problem})


def execute(
    nodes: Annotated[str, typer.Argument(help="Such as dell01, 'ibm[01-04]', a cluster, or all.")],
    command: Annotated[list[str], typer.Argument(help="After --. One word goes to the shell.")],
    inventory: WhichTestbed = None,
) -> None:
    """Run a command on nodes. With one node: its plain output and exit code."""
    state = State.find(inventory)
    try:
        names = state.inventory.select(hostlist.expand(nodes) or [nodes])
    except ValueError as error:
        raise BadInput(str(error)) from None
    line = command[0] if len(command) == 1 else shlex.join(command)

    with connected(provider_of(state), names) as reached:

        def run(name: str) -> int:
            prefix = f"{name}: " if len(names) > 1 else ""
            with _Relay(sys.stdout.buffer, prefix) as out, _Relay(sys.stderr.buffer, prefix) as err:
                exit_status = reached[name].shell.stream(line, out.write, err.write)
            if exit_status and prefix:
                raise TestbedError(f"exit status {exit_status}")
            return exit_status

        raise typer.Exit(max(ssh.on_each(names, run).values()))


class _Relay:
    """Passes a node's output on: as it is or, with a prefix, in whole lines."""

    def __init__(self, stream: BinaryIO, prefix: str) -> None:
        self._stream = stream
        self._prefix = prefix.encode()
        self._partial = b""

    def write(self, data: bytes) -> None:
        if self._prefix:
            *lines, self._partial = (self._partial + data).split(b"\n")
            data = b"".join(self._prefix + line + b"\n" for line in lines)
        self._stream.write(data)
        self._stream.flush()

    def __enter__(self) -> "_Relay":
        return self

    def __exit__(self, *_: object) -> None:
        if self._partial:
            self.write(b"\n")
