"""What keeps a node from being brought up."""

from typing import NamedTuple


class Problem(NamedTuple):
    node: str
    cause: str
    remedy: str
