"""Whether the heads route the traffic between clusters, or their agents must relay it."""

from controller.state import State


def arrange(state: State) -> None:
    """Comes after the agents have started, and before the links are shaped."""
