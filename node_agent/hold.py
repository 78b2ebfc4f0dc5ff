"""A node is held by one testbed at a time.

A hold is an abstract Unix socket. Every user of the node sees it, no other node does, even with a
shared home folder, and it ends with its process. It tells each caller who holds the node, and a
caller may answer "leave". The calling side is in the controller's `bootstrap`.
"""

import asyncio
import os
import re
import socket
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

import msgspec

from testbed.errors import TestbedError
from testbed.wire.setup import Holder

_PATIENCE = 10.0


def take(testbed_id: str) -> socket.socket:
    """Binds first and looks second, so that of two rivals at least one sees the other."""
    held = socket.socket(socket.AF_UNIX)
    held.bind(f"\0testbed-hold/{testbed_id}/{os.getpid()}")
    holders = re.findall(rb" @testbed-hold/(\w+)/\d+\n", Path("/proc/net/unix").read_bytes())
    if set(holders) - {testbed_id.encode()}:
        held.close()
        raise TestbedError("another testbed has just taken it. Repeat `testbed up` to see whose.")
    return held


async def answer_callers(
    held: socket.socket, holder: Callable[[], Holder], leave: Callable[[], object]
) -> asyncio.AbstractServer:
    async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with closing(writer), suppress(OSError, ValueError, asyncio.TimeoutError):
            writer.write(msgspec.json.encode(holder()) + b"\n")
            if await asyncio.wait_for(reader.readline(), _PATIENCE) == b"leave\n":
                leave()

    return await asyncio.start_unix_server(answer, sock=held)
