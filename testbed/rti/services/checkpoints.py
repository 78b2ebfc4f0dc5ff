"""Federation management: save and restore."""

from testbed.rti import exceptions
from testbed.rti.lrc.member import Member
from testbed.rti.protocol import motions
from testbed.rti.services.base import Services


class CheckpointServices(Services):
    def request_federation_save(self, label: str) -> None:
        self._member.ask(motions.RequestSave(label))

    def federate_save_begun(self) -> None:
        member = self._in_checkpoint(restores=False)
        if not member.checkpoint:
            raise exceptions.SaveNotInitiated("wait for `initiate_federate_save`")
        if member.checkpoint_step == "initiated":
            member.checkpoint_step = "begun"

    def federate_save_complete(self) -> None:
        self._end_save(succeeded=True)

    def federate_save_not_complete(self) -> None:
        self._end_save(succeeded=False)

    def abort_federation_save(self) -> None:
        if not (checkpoint := self._joined.checkpoint) or checkpoint.restores:
            raise exceptions.SaveNotInProgress("wait for `initiate_federate_save`")
        self._joined.ask(motions.Completed(checkpoint.serial, succeeded=False))

    def request_federation_restore(self, label: str) -> None:
        """The same federates, by name, must have joined as when it was saved."""
        self._member.ask(motions.RequestRestore(label))

    def federate_restore_complete(self) -> None:
        self._end_restore(succeeded=True)

    def federate_restore_not_complete(self) -> None:
        self._end_restore(succeeded=False)

    def abort_federation_restore(self) -> None:
        """Has no effect once every federate has completed its part."""
        if not (checkpoint := self._joined.checkpoint) or not checkpoint.restores:
            raise exceptions.RestoreNotInProgress("wait for `initiate_federate_restore`")
        self._joined.ask(motions.Completed(checkpoint.serial, succeeded=False))

    def _in_checkpoint(self, restores: bool) -> Member:
        """A save shuts out the services of a restore, and the other way round."""
        checkpoint = self._joined.checkpoint
        return self._joined if checkpoint and checkpoint.restores == restores else self._member

    def _end_save(self, succeeded: bool) -> None:
        member = self._in_checkpoint(restores=False)
        if not member.checkpoint or member.checkpoint_step != "begun":
            raise exceptions.FederateHasNotBegunSave("call `federate_save_begun` first")
        member.checkpoint_step = "ended"
        member.ask(motions.Completed(member.checkpoint.serial, succeeded))

    def _end_restore(self, succeeded: bool) -> None:
        member = self._in_checkpoint(restores=True)
        checkpoint = member.checkpoint
        if not checkpoint or member.checkpoint_step != "initiated":
            raise exceptions.RestoreNotRequested("wait for `initiate_federate_restore`")
        member.checkpoint_step = "ended"
        member.ask(motions.Completed(checkpoint.serial, succeeded))
