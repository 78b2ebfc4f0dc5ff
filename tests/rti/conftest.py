from contextlib import closing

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
