"""Declarations, with the inheritance and the order types of an object model."""

import pytest
from rti_support import ALARMS, FEDERATION, GARAGE, MODELS

from testbed.rti import exceptions

VAN, BOTH = "Vehicle.Van", {"Place": b"p", "Load": b"l"}


@pytest.fixture(params=["garage.xml", "garage.fed"])
def garage(request, rti):
    rti.create(MODELS / request.param)
    return rti


def van_of(driver):
    driver.publish_object_class_attributes(VAN, BOTH)
    return driver.register_object_instance(VAN, "van")


def test_an_instance_is_discovered_as_the_nearest_subscribed_class(garage):
    driver, general, special = (garage.join(name) for name in ("driver", "general", "special"))
    for federate in (general, special):
        federate.subscribe_object_class_attributes("HLAobjectRoot.Vehicle", ["Place"])
    special.subscribe_object_class_attributes(VAN, BOTH)
    driver.update_attribute_values(van_of(driver), BOTH)
    assert general.told("discover_object_instance") == [("van", "Vehicle")]
    assert special.told("discover_object_instance") == [("van", VAN)]
    assert (general.reflected(), special.reflected()) == ([{"Place": b"p"}], [BOTH])

    general.subscribe_object_class_attributes(VAN, BOTH)
    driver.update_attribute_values("van", BOTH)
    assert general.get_known_object_class_handle("van") == "Vehicle"
    assert general.reflected() == [{"Place": b"p"}]
    assert general.history() == []


def test_a_subscriber_to_a_subclass_misses_instances_of_the_superclass(garage):
    driver, special = garage.join("driver"), garage.join("special")
    special.subscribe_object_class_attributes(VAN, ["Place"])
    driver.publish_object_class_attributes("Vehicle", ["Place"])
    driver.update_attribute_values(driver.register_object_instance("Vehicle"), {"Place": b""})
    assert special.history() == []


def test_the_model_decides_which_attributes_wait_for_a_grant(garage):
    driver, watcher = garage.join("driver"), garage.join("watcher")
    watcher.subscribe_object_class_attributes(VAN, BOTH)
    watcher.constrain()
    driver.regulate(1)
    driver.update_attribute_values(van_of(driver), BOTH, time=3)
    assert watcher.reflected() == [{"Load": b"l"}]
    driver.change_attribute_order_type("van", ["Place"], "receive")
    driver.change_attribute_order_type("van", ["Load"], "timestamp")
    driver.update_attribute_values("van", {"Place": b"now", "Load": b"later"}, time=2)
    assert watcher.reflected() == [{"Place": b"now"}]
    driver.time_advance_request(3)
    watcher.time_advance_request(3)
    assert (watcher.granted(), watcher.reflected()) == (3, [{"Load": b"later"}, {"Place": b"p"}])


def test_the_model_decides_which_interactions_wait_for_a_grant(garage):
    driver, watcher = garage.join("driver"), garage.join("watcher")
    watcher.subscribe_interaction_class("Honk")
    watcher.constrain()
    driver.regulate(1)
    driver.publish_interaction_class("Honk")
    driver.send_interaction("Honk", {}, 3, b"at once")
    driver.change_interaction_order_type("Honk", driver.get_order_type("TimeStamp"))
    driver.send_interaction("Honk", {}, 3, b"at 3")
    assert watcher.received() == [b"at once"]
    driver.resign_federation_execution()
    watcher.next_message_request(9)
    assert (watcher.granted(), watcher.received()) == (3, [b"at 3"])


def test_an_interaction_comes_once_as_the_nearest_subscribed_class(rti):
    rti.create(ALARMS, GARAGE)
    driver, general, special = (rti.join(name) for name in ("driver", "general", "special"))
    for federate in (general, special):
        federate.subscribe_interaction_class("Honk")
    special.subscribe_interaction_class("Honk.Alarm")
    driver.publish_interaction_class("Honk.Alarm")
    driver.send_interaction("Honk.Alarm", {"Who": b"me", "Why": b"fire"})
    (honk,), (alarm,) = general.told("receive_interaction"), special.told("receive_interaction")
    assert (honk.interaction_class, honk.parameters) == ("Honk", {"Who": b"me"})
    assert (alarm.interaction_class, set(alarm.parameters)) == ("Honk.Alarm", {"Who", "Why"})


def test_without_a_model_dots_make_subclasses(rti):
    sender, receiver = rti.join("sender"), rti.join("receiver")
    receiver.subscribe_interaction_class("A")
    for name in ("A.B", "AB"):
        sender.publish_interaction_class(name)
        sender.send_interaction(name, {"any": b""}, tag=name.encode())
    assert receiver.received() == [b"A.B"]


def test_declarations_add_up_and_can_be_taken_back(garage):
    driver, watcher = garage.join("driver"), garage.join("watcher")
    van_of(driver)

    def reflected():
        driver.update_attribute_values("van", BOTH)
        return [sorted(attributes) for attributes in watcher.reflected()]

    for attribute in BOTH:
        watcher.subscribe_object_class_attributes(VAN, [attribute])
    assert reflected() == [["Load", "Place"]]
    watcher.unsubscribe_object_class_attributes(VAN, ["Place"])
    assert reflected() == [["Load"]]
    watcher.unsubscribe_object_class(VAN)
    assert reflected() == []

    driver.unpublish_object_class_attributes(VAN, ["Load"])
    assert [driver.is_attribute_owned_by_federate("van", name) for name in BOTH] == [True, False]
    driver.unpublish_object_class(VAN)
    with pytest.raises(exceptions.DeletePrivilegeNotHeld):
        driver.delete_object_instance("van")
    with pytest.raises(exceptions.ObjectClassNotPublished):
        driver.register_object_instance(VAN)


def test_a_module_that_contradicts_the_model_keeps_its_bringer_out(rti, write):
    rival = write("rival.xml", GARAGE.read_text().replace("<upperBound>8", "<upperBound>9"))
    rti.create(GARAGE)
    resident, joiner = rti.join("resident"), rti.connect()
    with pytest.raises(exceptions.InconsistentFDD, match=r"rival.xml:\d+: the dimension Floor"):
        joiner.join_federation_execution("joiner", "test", FEDERATION, [ALARMS, rival])
    with pytest.raises(exceptions.InconsistentFDD):
        joiner.create_federation_execution("other", [GARAGE, rival])
    with pytest.raises(exceptions.ObjectClassNotDefined):
        resident.get_object_class_handle("Vehicle.Ambulance")
    joiner.join_federation_execution("joiner", "test", FEDERATION, [GARAGE])
    assert joiner.get_dimension_upper_bound("Floor") == 8


def test_modules_that_cannot_be_read(plain, write, tmp_path):
    founder = plain.connect()
    with pytest.raises(exceptions.CouldNotOpenFDD, match=r"missing\.xml"):
        founder.create_federation_execution("f", [tmp_path / "missing.xml"])
    with pytest.raises(exceptions.ErrorReadingFDD, match=r"cut\.xml:\d+"):
        founder.create_federation_execution("f", write("cut.xml", GARAGE.read_text()[:400]))
    assert founder.list_federation_executions() == []
    with pytest.raises(exceptions.InconsistentFDD, match="without a model"):
        plain.join("a", GARAGE)


def test_handles_are_names(plain):
    plain.create(GARAGE, ALARMS)
    a = plain.join("a")
    assert a.get_object_class_name(a.get_object_class_handle(f"HLAobjectRoot.{VAN}")) == VAN
    assert a.get_interaction_class_name(a.get_interaction_class_handle("Honk")) == "Honk"
    assert a.get_attribute_name(VAN, a.get_attribute_handle(VAN, "Place")) == "Place"
    assert a.get_parameter_name("Honk", a.get_parameter_handle("Honk.Alarm", "Who")) == "Who"
    assert a.get_dimension_name(a.get_dimension_handle("Floor")) == "Floor"
    assert a.get_object_instance_name(a.get_object_instance_handle(van_of(a))) == "van"
    assert a.get_order_name(a.get_order_type("Receive")) == "Receive"


@pytest.mark.parametrize(
    ("service", "arguments", "exception"),
    [
        ("publish_object_class_attributes", ("Van", ["Load"]), "ObjectClassNotDefined"),
        ("publish_object_class_attributes", ("Vehicle", ["Load"]), "AttributeNotDefined"),
        ("subscribe_object_class_attributes", ("Honk", ["Who"]), "ObjectClassNotDefined"),
        ("subscribe_object_class_attributes", (VAN, ["load"]), "AttributeNotDefined"),
        ("unsubscribe_object_class", ("Boat",), "ObjectClassNotDefined"),
        ("publish_interaction_class", ("Vehicle",), "InteractionClassNotDefined"),
        ("subscribe_interaction_class", ("Alarm",), "InteractionClassNotDefined"),
        ("register_object_instance", ("Vehicle",), "ObjectClassNotPublished"),
        ("update_attribute_values", ("van", {"Colour": b""}), "AttributeNotDefined"),
        ("send_interaction", ("Honk", {"Why": b""}), "InteractionParameterNotDefined"),
        ("send_interaction", ("Honk.Alarm", {}), "InteractionClassNotPublished"),
        ("change_interaction_order_type", ("Honk", "soon"), "InvalidOrderType"),
        ("get_object_class_handle", ("Boat",), "NameNotFound"),
        ("get_attribute_handle", (VAN, "Colour"), "NameNotFound"),
        ("get_dimension_handle", ("Wing",), "NameNotFound"),
        ("get_order_type", ("Soon",), "InvalidOrderName"),
        ("get_order_name", ("soon",), "InvalidOrderType"),
    ],
)
def test_misuse(plain, service, arguments, exception):
    plain.create(GARAGE, ALARMS)
    a = plain.join("a")
    van_of(a)
    a.publish_interaction_class("Honk")
    with pytest.raises(getattr(exceptions, exception)):
        getattr(a, service)(*arguments)
