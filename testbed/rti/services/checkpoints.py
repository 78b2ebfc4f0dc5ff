"""Federation management: save and restore."""

from testbed.rti import exceptions
from testbed.rti.protocol import motions
from testbed.rti.services.base import Services


class CheckpointServices(Services):
    def request_federation_save(self, label: str) -> None:
        self._member.ask(motions.RequestSave(label))

    def federate_save_begun(self) -> None:
        member = self._joined
        if not member.checkpoint or member.checkpoint.restores:
            raise exceptions.SaveNotInitiated("wait for `initiate_federate_save`")
        if member.checkpoint_step == "initiated":
            member.checkpoint_step = "begun"

    def federate_save_complete(self) -> None:
        self._end_save(succeeded=True)

    def federate_save_not_complete(self) -> None:
        self._end_save(succeeded=False)

    def request_federation_restore(self, label: str) -> None:
        """The same federates, by name, must have joined as when it was saved."""
        self._member.ask(motions.RequestRestore(label))

    def federate_restore_complete(self) -> None:
        self._end_restore(succeeded=True)

    def federate_restore_not_complete(self) -> None:
        self._end_restore(succeeded=False)

    def _end_save(self, succeeded: bool) -> None:
        member = self._joined
        if not member.checkpoint or member.checkpoint_step != "begun":
            raise exceptions.FederateHasNotBegunSave("call `federate_save_begun` first")
        member.checkpoint_step = "ended"
        member.ask(motions.Completed(member.checkpoint.serial, succeeded))

    def _end_restore(self, succeeded: bool) -> None:
        member = self._joined
        checkpoint = member.checkpoint
        if not checkpoint or not checkpoint.restores or member.checkpoint_step != "initiated":
            raise exceptions.RestoreNotRequested("wait for `initiate_federate_restore`")
        member.checkpoint_step = "ended"
        member.ask(motions.Completed(checkpoint.serial, succeeded))
