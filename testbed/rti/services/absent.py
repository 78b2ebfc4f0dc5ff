"""The services of IEEE 1516.1-2010 that this RTI does not have. Each raises `ServiceAbsent`."""

from typing import NoReturn

from testbed.rti.exceptions import ServiceAbsent


class _Absent:
    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __call__(self, *arguments: object, **keywords: object) -> NoReturn:
        raise ServiceAbsent(f"this RTI has no `{self._name}`. See docs/rti-services.md.")


class AbsentServices:
    query_federation_save_status = _Absent()
    query_federation_restore_status = _Absent()
    local_delete_object_instance = _Absent()
    request_attribute_transportation_type_change = _Absent()
    query_attribute_transportation_type = _Absent()
    request_interaction_transportation_type_change = _Absent()
    query_interaction_transportation_type = _Absent()
    flush_queue_request = _Absent()
    disable_asynchronous_delivery = _Absent()
    retract = _Absent()
    get_automatic_resign_directive = _Absent()
    set_automatic_resign_directive = _Absent()
    get_update_rate_value = _Absent()
    get_update_rate_value_for_attribute = _Absent()
    get_transportation_type_handle = _Absent()
    get_transportation_type_name = _Absent()
    normalize_federate_handle = _Absent()
    normalize_service_group = _Absent()
    enable_object_class_relevance_advisory_switch = _Absent()
    disable_object_class_relevance_advisory_switch = _Absent()
    enable_attribute_relevance_advisory_switch = _Absent()
    disable_attribute_relevance_advisory_switch = _Absent()
    enable_attribute_scope_advisory_switch = _Absent()
    disable_attribute_scope_advisory_switch = _Absent()
    enable_interaction_relevance_advisory_switch = _Absent()
    disable_interaction_relevance_advisory_switch = _Absent()
    enable_callbacks = _Absent()
    disable_callbacks = _Absent()
