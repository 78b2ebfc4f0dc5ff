"""A federate's way into the RTI."""

from contextlib import suppress
from typing import TypeVar

from testbed.rti import exceptions
from testbed.rti.lrc.batches import Traffic
from testbed.rti.services.absent import AbsentServices
from testbed.rti.services.checkpoints import CheckpointServices
from testbed.rti.services.federation import FederationServices
from testbed.rti.services.regions import RegionServices
from testbed.rti.services.support import SupportServices
from testbed.rti.services.time import TimeServices

A = TypeVar("A", bound="RtiAmbassador")


class RtiAmbassador(
    FederationServices,
    CheckpointServices,
    RegionServices,  # with declarations, objects and ownership
    TimeServices,
    SupportServices,
    AbsentServices,
):
    """Classes, attributes, instances and dimensions go by name; regions go by handle.

    It belongs to one thread. As a context manager it resigns and disconnects at the end; after an
    exception it only hangs up, so that the other federates are told that this one was lost.
    """

    @property
    def traffic(self) -> Traffic:
        """What this connection has sent and received so far."""
        return self._connection.traffic

    def __enter__(self: A) -> A:
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        try:
            if self._membership and kind is None:
                with suppress(exceptions.NotConnected):
                    self.resign_federation_execution()
        finally:
            self._hang_up()
