"""What passes over SSH, as JSON, before there is an agent to talk to."""

from msgspec import Struct

from testbed.wire.sockets import Keyring, Peer


class AgentConfig(Struct, frozen=True):
    node: str
    keyring: Keyring
    address: str  # for other nodes
    control_address: str | None  # for the controller, on heads
    cgroup: str | None  # where federates must run, if they get only a share of the machine
    ports: tuple[int, int]  # the first and the last that anything may listen on
    fingerprint: str = ""  # of the rest and of the bundle: tells whether a running agent will do


class AgentCard(Struct, frozen=True):
    """How to reach a running agent."""

    peer: Peer
    control: Peer | None
    fingerprint: str
