"""Balancing schemes. Each is pure: it maps a snapshot of measurements to moves."""

from testbed.balancing.scheme import Gain, Move, Scheme, Tuning
from testbed.balancing.snapshot import (
    Clock,
    ClusterLoad,
    FederateLoad,
    LinkLoad,
    NodeLoad,
    PastMigration,
    Snapshot,
    StepCost,
    Traffic,
)
from testbed.balancing.topology import Topology

__all__ = [
    "Clock",
    "ClusterLoad",
    "FederateLoad",
    "Gain",
    "LinkLoad",
    "Move",
    "NodeLoad",
    "PastMigration",
    "Scheme",
    "Snapshot",
    "StepCost",
    "Topology",
    "Traffic",
    "Tuning",
]
