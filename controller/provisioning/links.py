"""From an inventory's links to what each head must shape."""

from collections.abc import Callable, Mapping

import msgspec

from controller import ssh
from controller.provisioning.node import Facts, Node
from controller.provisioning.problem import Problem
from controller.state import State
from testbed.errors import TestbedError, some
from testbed.files.inventory import Inventory
from testbed.units import format_rate
from testbed.wire.shaping import Pipe, Shaping


def unsupported(inventory: Inventory) -> str | None:
    for link in inventory.links:
        if link.delay or link.jitter or link.loss:
            return (
                f"The link between {' and '.join(link.between)} asks for delay, jitter or loss."
                " Only its rate can be shaped; remove the others."
            )
    return None


def unshaped(state: State) -> Shaping:
    # Two testbeds on one head then see each other's qdisc as foreign, and leave it alone.
    return Shaping(handle=0x1000 + int(state.id, 16) % 0x7000, pipes=[], exempt_ports=[])


def shapings(state: State, ssh_ports: set[int]) -> dict[str, Shaping]:
    """For each head that has a link with a rate."""
    control_ports = {card.control.port for card in state.agents.values() if card.control}
    exempt = sorted(ssh_ports | control_ports)
    return {
        cluster.head: Shaping(unshaped(state).handle, pipes, exempt)
        for name, cluster in state.inventory.clusters.items()
        if (pipes := _pipes(state, name))
    }


def plan(inventory: Inventory) -> list[str]:
    return [
        f"make sure that {' and '.join(link.between)} share {format_rate(link.rate)} each way"
        for link in inventory.links
        if link.rate
    ]


def problems(state: State, head: str, node: Node, facts: Facts) -> list[Problem]:
    """What would keep a head from shaping. It changes nothing, and needs no bundle."""
    neighbours = state.inventory.neighbours(state.inventory.nodes[head])
    if not facts.is_root and any(link.rate for link in neighbours.values()):
        try:
            node.shell.output([node.machine.python, "-c", ""], sudo=True)
        except TestbedError as error:
            return [Problem(head, f"shaping needs sudo: {error}", "Allow it without a password.")]
    return []


def shape(
    state: State, heads: Mapping[str, tuple[Node, Facts]], announce: Callable[[str], object]
) -> None:
    wanted = shapings(state, {node.machine.login.port for node, _ in heads.values()})
    state.shapers = list(dict.fromkeys([*state.shapers, *wanted]))
    state.save()
    changes = ssh.on_each(
        state.shapers, lambda head: _apply(*heads[head], wanted.get(head, unshaped(state)))
    )
    if changed := [head for head, did in changes.items() if did]:
        announce(f"shape the links at {some(changed)}")


def unshape(state: State, node: Node, facts: Facts) -> None:
    _apply(node, facts, unshaped(state))


def _apply(node: Node, facts: Facts, shaping: Shaping) -> bool:
    # -B: root must leave no files that the login cannot remove.
    command = [node.machine.python, "-EB", facts.bundle_path, "link", "shape"]
    printed = node.shell.output(command, msgspec.json.encode(shaping), sudo=not facts.is_root)
    return msgspec.json.decode(printed.splitlines()[-1], type=bool)


def _pipes(state: State, cluster: str) -> list[Pipe]:
    inventory, pipes = state.present, []
    for neighbour, link in inventory.neighbours(cluster).items():
        if link.rate and state.relays:
            pipes.append(Pipe(link.rate, [state.relays[inventory.clusters[neighbour].head]]))
        elif link.rate:
            beyond = (inventory.clusters[name] for name in inventory.beyond(cluster, neighbour))
            pipes.append(Pipe(link.rate, [state.addresses[n] for c in beyond for n in c.nodes]))
    return pipes
