"""What the RTI's services raise, under the standard's names."""


class RtiError(Exception):
    @staticmethod
    def named(name: str, text: str) -> "RtiError":
        """Rebuilds an exception that the FedServ raised."""
        kinds = {kind.__name__: kind for kind in RtiError.__subclasses__()}
        return kinds.get(name, RtiError)(text)


class AlreadyConnected(RtiError):
    pass


class AttributeAcquisitionWasNotRequested(RtiError):
    pass


class AttributeAlreadyBeingAcquired(RtiError):
    pass


class AttributeAlreadyBeingDivested(RtiError):
    pass


class AttributeAlreadyOwned(RtiError):
    pass


class AttributeDivestitureWasNotRequested(RtiError):
    pass


class AttributeNotOwned(RtiError):
    pass


class AttributeNotPublished(RtiError):
    pass


class CallNotAllowedFromWithinCallback(RtiError):
    pass


class ConnectionFailed(RtiError):
    pass


class CouldNotDecode(RtiError):
    pass


class CouldNotOpenFDD(RtiError):
    pass


class DeletePrivilegeNotHeld(RtiError):
    pass


class EncoderException(RtiError):
    pass


class ErrorReadingFDD(RtiError):
    pass


class FederateAlreadyExecutionMember(RtiError):
    pass


class FederateHandleNotKnown(RtiError):
    pass


class FederateHasNotBegunSave(RtiError):
    pass


class FederateIsExecutionMember(RtiError):
    pass


class FederateNameAlreadyInUse(RtiError):
    pass


class FederateNotExecutionMember(RtiError):
    pass


class FederateOwnsAttributes(RtiError):
    pass


class FederatesCurrentlyJoined(RtiError):
    pass


class FederationExecutionAlreadyExists(RtiError):
    pass


class FederationExecutionDoesNotExist(RtiError):
    pass


class IllegalName(RtiError):
    pass


class InconsistentFDD(RtiError):
    pass


class InteractionClassNotPublished(RtiError):
    pass


class InTimeAdvancingState(RtiError):
    pass


class InvalidLogicalTime(RtiError):
    pass


class InvalidLookahead(RtiError):
    pass


class InvalidOrderName(RtiError):
    pass


class InvalidOrderType(RtiError):
    pass


class InvalidRangeBound(RtiError):
    pass


class InvalidRegion(RtiError):
    pass


class InvalidRegionContext(RtiError):
    pass


class InvalidResignAction(RtiError):
    pass


class LogicalTimeAlreadyPassed(RtiError):
    pass


class NameNotFound(RtiError):
    pass


class NameSetWasEmpty(RtiError):
    pass


class NoAcquisitionPending(RtiError):
    pass


class NotConnected(RtiError):
    pass


class ObjectClassNotPublished(RtiError):
    pass


class ObjectInstanceNameInUse(RtiError):
    pass


class ObjectInstanceNameNotReserved(RtiError):
    pass


class ObjectInstanceNotKnown(RtiError):
    pass


class OwnershipAcquisitionPending(RtiError):
    pass


class RegionDoesNotContainSpecifiedDimension(RtiError):
    pass


class RegionInUseForUpdateOrSubscription(RtiError):
    pass


class RequestForTimeConstrainedPending(RtiError):
    pass


class RestoreInProgress(RtiError):
    pass


class RestoreNotInProgress(RtiError):
    pass


class RestoreNotRequested(RtiError):
    pass


class RTIinternalError(RtiError):
    pass


class SaveInProgress(RtiError):
    pass


class SaveNotInitiated(RtiError):
    pass


class SaveNotInProgress(RtiError):
    pass


class SynchronizationPointLabelNotAnnounced(RtiError):
    pass


class TimeConstrainedAlreadyEnabled(RtiError):
    pass


class TimeConstrainedIsNotEnabled(RtiError):
    pass


class TimeRegulationAlreadyEnabled(RtiError):
    pass


class TimeRegulationIsNotEnabled(RtiError):
    pass


class AttributeNotDefined(NameNotFound):
    pass


class InteractionClassNotDefined(NameNotFound):
    pass


class InteractionParameterNotDefined(NameNotFound):
    pass


class InvalidDimensionHandle(NameNotFound):
    pass


class ObjectClassNotDefined(NameNotFound):
    pass


# Not in the standard.


class AlreadyResumed(RtiError):
    """Another process has taken up this suspended federate, or it has been given up for lost."""


class MessageTooLarge(RtiError):
    pass


class ServiceAbsent(RtiError, NotImplementedError):
    """The standard has this service, and this RTI does not."""
