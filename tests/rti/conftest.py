import socket
from contextlib import ExitStack, closing, suppress
from random import randrange

import pytest
from rti_support import ALARMS, GARAGE, Rig


@pytest.fixture
def rig():
    """An RTI that has no FedServ yet."""
    with closing(Rig()) as rig:
        yield rig


@pytest.fixture(params=["tcp", "curve"])
def either_rig(request, rig, tmp_path):
    """The same, on each transport."""
    if request.param == "curve":
        rig.key = tmp_path / "key"
    return rig


@pytest.fixture(params=["direct", "relayed", "two-fedservs"])
def rti(request, rig):
    rig.serve(direct=request.param != "relayed")
    if request.param == "two-fedservs":
        rig.serve()
    return rig


@pytest.fixture
def garage(rti):
    """With a federation that has an object model."""
    rti.create(GARAGE, ALARMS)
    return rti


@pytest.fixture
def plain(rig):
    """One FedServ, for what a federate's own process decides."""
    rig.serve()
    return rig


@pytest.fixture
def free_ports():
    """Four in a row, below those that the kernel hands out by itself."""
    while True:
        first = randrange(20000, 32000)
        with suppress(OSError), ExitStack() as sockets:
            for port in range(first, first + 4):
                sockets.enter_context(socket.socket()).bind(("127.0.0.1", port))
            return range(first, first + 4)


@pytest.fixture
def dead_address():
    """Its port is ours, and nothing listens on it."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield "{}:{}".format(*holder.getsockname())
