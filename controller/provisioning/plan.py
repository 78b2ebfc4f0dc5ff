"""From what is on a node to what must be done there."""

import hashlib
from enum import Enum
from ipaddress import ip_address

import msgspec
from msgspec.structs import replace

from controller.providers import Machine
from controller.provisioning import bootstrap
from controller.provisioning.node import Facts
from controller.state import State
from testbed.errors import TestbedError
from testbed.wire.setup import AgentConfig


class Step(Enum):
    UPLOAD = "upload the bundle"
    START = "start the agent"


def agent_config(
    state: State, node: str, machine: Machine, facts: Facts, bundle: str
) -> AgentConfig:
    if facts.platform != (ours := bootstrap.platform()):
        raise TestbedError(
            f"its Python is {facts.platform}, but the bundle is built for {ours}."
            " Name a matching one with `ssh: {python: PATH}` in the inventory."
        )
    if ip_address(facts.ssh_address).version != 4:
        raise TestbedError("it was reached over IPv6. Give it an IPv4 HostName in your SSH config.")
    config = AgentConfig(
        node,
        state.keyrings[node],
        address=machine.address or facts.ssh_address,
        control_address=facts.ssh_address if node in state.inventory.heads else None,
        cgroup=machine.cgroup,
        ports=state.inventory.ports,
    )
    fingerprint = hashlib.sha256(msgspec.json.encode([bundle, config])).hexdigest()
    return replace(config, fingerprint=fingerprint)


def steps(facts: Facts, config: AgentConfig, bundle: str) -> list[Step]:
    if facts.bundle != bundle:
        return [Step.UPLOAD, Step.START]
    if not facts.agent or facts.agent.fingerprint != config.fingerprint:
        return [Step.START]
    return []
