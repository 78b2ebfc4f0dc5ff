"""What is stored of a run. docs/results.md describes each field."""

from dataclasses import dataclass, field
from typing import Any, Literal

import msgspec

from controller import storage
from controller.links.verdict import Measurement
from testbed.balancing import Clock, ClusterLoad, Gain, LinkLoad
from testbed.balancing.cycle import Decision


class HostLoad(msgspec.Struct):
    """Shares of the CPU time of the machine that emulates the nodes."""

    busy: float
    stolen: float  # by the hypervisor under it


class Run(storage.Versioned):
    name: str
    status: Literal["ok", "failed"]
    scheme: str
    repeat: int
    federates: int
    swept: dict[str, str]
    problem: str  # a hash of all that the digest may depend on
    settings: dict[str, Any]
    started: str
    version: str
    capacities: dict[str, float] = msgspec.field(default_factory=dict)
    seconds: float | None = None
    bound_seconds: float | None = None
    migrations: int = 0
    digest: str | None = None
    cause: str | None = None
    missing_nodes: list[str] = msgspec.field(default_factory=list)
    links: list[Measurement] = msgspec.field(default_factory=list)
    host: HostLoad | None = None


class Provenance(storage.Versioned):
    playbook: dict[str, Any]
    inventory: dict[str, Any]
    seeds: dict[str, int]
    versions: dict[str, str]
    nodes: dict[str, dict[str, Any]]
    files: dict[str, str]  # the name of each one's copy, by the path that it had


class Sample(msgspec.Struct):
    time: float
    node: str
    cluster: str
    load: float
    external_load: float
    run_queue: float
    capacity: float
    federates: int
    bytes_per_second: float


class Migration(msgspec.Struct):
    ordered_at: float
    time: float
    federate: str
    source: str
    destination: str
    distance: float
    reason: str
    status: Literal["ok", "failed", "too late", "called off"]
    horizon: int | None = None
    rule: str | None = None
    after_step: int | None = None
    pause_seconds: float | None = None
    size_bytes: int | None = None
    queued_messages: int | None = None
    by_proxy: bool | None = None
    cause: str | None = None


class StepTime(msgspec.Struct):
    step: int
    began: float
    seconds: float
    bound_seconds: float


class LinkTraffic(msgspec.Struct):
    time: float
    sender: str
    receiver: str
    bits_per_second: float


class Cycle(msgspec.Struct):
    time: float
    clusters: list[ClusterLoad]
    busy: list[str]
    decisions: list[Decision]
    links: tuple[LinkLoad, ...] = ()
    clock: Clock | None = None


@dataclass
class Recording:
    """What was observed during one run."""

    samples: list[Sample] = field(default_factory=list)
    migrations: list[Migration] = field(default_factory=list)
    steps: list[StepTime] = field(default_factory=list)
    traffic: list[LinkTraffic] = field(default_factory=list)
    cycles: list[Cycle] = field(default_factory=list)
    logs: dict[str, str] = field(default_factory=dict)

    @property
    def gains(self) -> list[Gain]:
        return [gain for c in self.cycles for decision in c.decisions for gain in decision.gains]

    @property
    def moves(self) -> list[Migration]:
        """The migrations that were completed."""
        return [migration for migration in self.migrations if migration.status == "ok"]
