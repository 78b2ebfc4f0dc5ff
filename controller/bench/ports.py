"""Ports for servers that cannot take one from the kernel."""

import random
import socket

from testbed.errors import TestbedError

LOOPBACK = "127.0.0.1"
_PORTS = range(16_000, 23_000)  # clear of both RTIs' defaults, and of outgoing connections
_TRIES = 200


def free_ports(count: int) -> range:
    """Consecutive ones. They are chosen at random, so that two runs at once rarely meet."""
    for first in random.sample(_PORTS[:-count], _TRIES):
        if all(map(_is_free, ports := range(first, first + count))):
            return ports
    raise TestbedError(f"no {count} ports in a row are free. Try again in a minute.")


def _is_free(port: int) -> bool:
    with socket.socket() as probe:
        try:
            probe.bind((LOOPBACK, port))
        except OSError:
            return False
    return True
