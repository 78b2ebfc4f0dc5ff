"""What the RTI tells a federate."""

from msgspec import Struct


class Reflection(Struct, frozen=True, array_like=True, gc=False):
    """New values for some attributes of another federate's object."""

    sender: str
    sequence: int
    object_class: str
    instance: str
    attributes: dict[str, bytes]
    time: float | None
    tag: bytes = b""


class Interaction(Struct, frozen=True, array_like=True, gc=False):
    sender: str
    sequence: int
    interaction_class: str
    parameters: dict[str, bytes]
    time: float | None
    tag: bytes = b""


class FederateAmbassador:
    """Override the callbacks that matter to you. They run only inside the `evoke` services."""

    # Federation management

    def connection_lost(self, reason: str) -> None:
        pass

    def report_federate_lost(self, federate: str, reason: str) -> None:
        """Another federate has gone without resigning. The standard reports this by its MOM."""

    def synchronization_point_registration_succeeded(self, label: str) -> None:
        pass

    def synchronization_point_registration_failed(self, label: str, reason: str) -> None:
        pass

    def announce_synchronization_point(self, label: str, tag: bytes) -> None:
        pass

    def federation_synchronized(self, label: str, failed: frozenset[str]) -> None:
        pass

    def initiate_federate_save(self, label: str) -> None:
        """No other callback comes until `federation_saved` or `federation_not_saved`."""

    def federation_saved(self) -> None:
        pass

    def federation_not_saved(self, reason: str) -> None:
        pass

    def request_federation_restore_succeeded(self, label: str) -> None:
        pass

    def request_federation_restore_failed(self, label: str, reason: str) -> None:
        pass

    def federation_restore_begun(self) -> None:
        pass

    def initiate_federate_restore(self, label: str, federate: str) -> None:
        pass

    def federation_restored(self) -> None:
        pass

    def federation_not_restored(self, reason: str) -> None:
        pass

    # Object management

    def object_instance_name_reservation_succeeded(self, name: str) -> None:
        pass

    def object_instance_name_reservation_failed(self, name: str) -> None:
        pass

    def multiple_object_instance_name_reservation_succeeded(self, names: frozenset[str]) -> None:
        pass

    def multiple_object_instance_name_reservation_failed(self, names: frozenset[str]) -> None:
        pass

    def discover_object_instance(self, instance: str, object_class: str) -> None:
        pass

    def reflect_attribute_values(self, reflection: Reflection) -> None:
        pass

    def receive_interaction(self, interaction: Interaction) -> None:
        pass

    def remove_object_instance(self, instance: str, time: float | None, tag: bytes) -> None:
        pass

    def provide_attribute_value_update(
        self, instance: str, attributes: frozenset[str], tag: bytes
    ) -> None:
        pass

    # Ownership management

    def request_attribute_ownership_assumption(
        self, instance: str, attributes: frozenset[str], tag: bytes
    ) -> None:
        pass

    def request_attribute_ownership_release(
        self, instance: str, attributes: frozenset[str], tag: bytes
    ) -> None:
        pass

    def request_divestiture_confirmation(self, instance: str, attributes: frozenset[str]) -> None:
        pass

    def attribute_ownership_acquisition_notification(
        self, instance: str, attributes: frozenset[str], tag: bytes
    ) -> None:
        pass

    def attribute_ownership_unavailable(self, instance: str, attributes: frozenset[str]) -> None:
        pass

    def confirm_attribute_ownership_acquisition_cancellation(
        self, instance: str, attributes: frozenset[str]
    ) -> None:
        pass

    def inform_attribute_ownership(self, instance: str, attribute: str, owner: str) -> None:
        pass

    def attribute_is_not_owned(self, instance: str, attribute: str) -> None:
        pass

    # Time management

    def time_regulation_enabled(self, time: float) -> None:
        pass

    def time_constrained_enabled(self, time: float) -> None:
        pass

    def time_advance_grant(self, time: float) -> None:
        pass
