"""What a head is told of its links."""

from msgspec import Struct


class Pipe(Struct, frozen=True):
    """One direction of a link: all that a head sends to these addresses shares this rate."""

    rate: int
    destinations: list[str]


class Shaping(Struct, frozen=True):
    handle: int  # of the root qdiscs, which marks them as this testbed's
    pipes: list[Pipe]
    exempt_ports: list[int]
