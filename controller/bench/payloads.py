"""What is sent, and the check of what arrives."""

from collections.abc import Iterator
from functools import cache
from itertools import cycle
from random import Random

from testbed.errors import TestbedError

_KINDS = 5


def payloads(size: int) -> Iterator[bytes]:
    """The same endless series for every caller. Neighbours differ, so comparing each payload
    whole also catches one that is lost, repeated or out of order."""
    return cycle(_kinds(size))


def wrong_payload(received: bytes, expected: bytes) -> TestbedError:
    if len(received) != len(expected):
        return TestbedError(f"a payload has {len(received)} bytes instead of {len(expected)}")
    if received in _kinds(len(expected)):
        return TestbedError("a payload was lost, repeated or overtaken")
    place = next(i for i, (a, b) in enumerate(zip(received, expected, strict=True)) if a != b)
    return TestbedError(f"a payload is corrupted at byte {place}")


@cache
def _kinds(size: int) -> list[bytes]:
    # Text, because HELICS's commands end at a zero byte.
    return [Random(kind).randbytes(size // 2).hex().encode() for kind in range(_KINDS)]
