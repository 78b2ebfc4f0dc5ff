"""From what is on a node to what must be done there."""

import getpass
import hashlib
import os
import socket
from enum import Enum

import msgspec
from msgspec.structs import replace

from controller.providers import Machine
from controller.provisioning.node import Facts
from controller.state import State
from testbed.wire.setup import AgentConfig, Holder, Lease


class Step(Enum):
    EVICT = "end another testbed's agent"
    UPLOAD = "upload the bundle"
    START = "start the agent"
    RENEW = "change the reservation"


def agent_config(
    state: State, node: str, machine: Machine, facts: Facts, bundle: str
) -> AgentConfig:
    config = AgentConfig(
        node,
        state.keyrings[node],
        address=state.addresses[node],
        control_address=facts.ssh_address if node in state.inventory.heads else None,
        cgroup=machine.cgroup,
        ports=state.inventory.ports,
    )
    fingerprint = hashlib.sha256(msgspec.json.encode([bundle, config])).hexdigest()
    return replace(config, fingerprint=fingerprint)


def lease(state: State, facts: Facts, exclusive: bool) -> Lease:
    since = facts.lease.holder.since if facts.lease else facts.answered
    holder = Holder(state.inventory.name, _user(), since, state.expires)
    # The node counts down on its own uptime, so the offset of its clock plays no part.
    deadline = state.expires and facts.uptime + (state.expires - facts.answered)
    return Lease(state.id, holder, exclusive, deadline)


def steps(state: State, facts: Facts, config: AgentConfig, bundle: str) -> list[Step]:
    first = [Step.EVICT] if facts.rival else []
    if facts.bundle != bundle:
        return [*first, Step.UPLOAD, Step.START]
    if not (facts.agent and facts.lease and facts.agent.fingerprint == config.fingerprint):
        return [*first, Step.START]
    return first if facts.lease.holder.until == state.expires else [*first, Step.RENEW]


def _user() -> str:
    try:
        name = os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        name = str(os.getuid())
    return f"{name}@{socket.gethostname()}"
