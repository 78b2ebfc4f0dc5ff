"""The class that a time-stepped federate derives from."""

from abc import ABC, abstractmethod

from msgspec import Struct

from testbed.rti import Interaction, Reflection, RtiAmbassador


class Workload(Struct, frozen=True, kw_only=True):
    """A playbook's `workload` section, in seconds and bytes."""

    name: str
    federates: int
    steps: int
    work: float
    spread: float
    load: str
    period: float
    state: int
    options: dict[str, str]

    # Firefighting's own. Code that builds another workload may leave them out.
    objects: int = 3
    stations: int = 0
    publishers: int = 0
    special_objects: int = 0
    special_size: int = 0
    traffic: str = "static"
    traffic_steps: int = 1


def federate_name(index: int) -> str:
    return f"federate-{index:04}"


def federate_index(name: str) -> int:
    return int(name.removeprefix("federate-"))


class Role(Struct, frozen=True):
    """Which member of which federation a federate is."""

    index: int
    seed: int
    workload: Workload

    @property
    def name(self) -> str:
        return federate_name(self.index)


class Step(Struct, frozen=True):
    time: int
    """Logical time: 1 in the first step. Updates sent now are stamped `time + 1` or later."""

    reflections: list[Reflection]
    """What the federate heard, ordered by timestamp, sender and sequence."""

    elapsed: float
    """Wall seconds since the first step. It may steer load, but must not reach the state."""

    interactions: list[Interaction] = []
    """In the same order as the reflections."""


class Federate(ABC):
    """One member of a federation. The testbed joins it, advances its time and migrates it.

    A migration calls `save` between two steps, then `__init__` and `restore` in a new process on
    another node. Declarations, regions and undelivered messages move along by themselves.
    """

    def __init__(self, role: Role) -> None:
        self.role = role

    @abstractmethod
    def start(self, rti: RtiAmbassador) -> None:
        """Publishes, subscribes and registers objects. Called once, before the first step."""

    def hears(self, reflection: Reflection) -> bool:
        """Whether to act on an update. Only those heard reach `step` and the run's digest.

        Changes to regions are not time-managed, so what arrives from a region's edge varies from
        run to run. Subscribe to a padded region, and test the true range here.
        """
        return True

    @abstractmethod
    def step(self, rti: RtiAmbassador, step: Step) -> None:
        """Acts on what was heard, computes, and sends updates."""

    @abstractmethod
    def save(self) -> bytes:
        """All state that later steps depend on. Equal states must give equal bytes."""

    @abstractmethod
    def restore(self, state: bytes) -> None:
        """Takes up the state that `save` returned."""
