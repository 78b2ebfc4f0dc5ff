"""The services of IEEE 1516.1 that this RTI does not have. Each raises `ServiceAbsent`."""

from typing import NoReturn

from testbed.rti.exceptions import ServiceAbsent


class _Absent:
    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __call__(self, *arguments: object, **keywords: object) -> NoReturn:
        raise ServiceAbsent(f"this RTI has no `{self._name}`. See docs/rti-services.md.")


class AbsentServices:
    create_federation_execution_with_mim = _Absent()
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
    get_transportation_type = _Absent()
    get_transportation_name = _Absent()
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

    # Added in 2025
    list_federation_execution_members = _Absent()
    publish_object_class_directed_interactions = _Absent()
    unpublish_object_class_directed_interactions = _Absent()
    subscribe_object_class_directed_interactions = _Absent()
    unsubscribe_object_class_directed_interactions = _Absent()
    send_directed_interaction = _Absent()
    change_default_attribute_transportation_type = _Absent()
    change_default_attribute_order_type = _Absent()
    get_available_dimensions_for_object_class = _Absent()
    normalize_object_class_handle = _Absent()
    normalize_interaction_class_handle = _Absent()
    normalize_object_instance_handle = _Absent()
    get_object_class_relevance_advisory_switch = _Absent()
    set_object_class_relevance_advisory_switch = _Absent()
    get_attribute_relevance_advisory_switch = _Absent()
    set_attribute_relevance_advisory_switch = _Absent()
    get_attribute_scope_advisory_switch = _Absent()
    set_attribute_scope_advisory_switch = _Absent()
    get_interaction_relevance_advisory_switch = _Absent()
    set_interaction_relevance_advisory_switch = _Absent()
    get_convey_region_designator_sets_switch = _Absent()
    set_convey_region_designator_sets_switch = _Absent()
    get_service_reporting_switch = _Absent()
    set_service_reporting_switch = _Absent()
    get_exception_reporting_switch = _Absent()
    set_exception_reporting_switch = _Absent()
    get_send_service_reports_to_file_switch = _Absent()
    set_send_service_reports_to_file_switch = _Absent()
    get_auto_provide_switch = _Absent()
    get_delay_subscription_evaluation_switch = _Absent()
    get_advisories_use_known_class_switch = _Absent()
    get_allow_relaxed_ddm_switch = _Absent()
    get_non_regulated_grant_switch = _Absent()
