"""Turning what has arrived into callbacks. A federate's view changes here, and not on arrival."""

from collections.abc import Callable
from typing import Any

from testbed.rti.callbacks import FederateAmbassador, Interaction, Reflection
from testbed.rti.interests import ancestry
from testbed.rti.lrc.member import Member
from testbed.rti.lrc.memory import Known
from testbed.rti.lrc.vocabulary import short
from testbed.rti.protocol import items, notices

_NOTHING: frozenset[str] = frozenset()


def _reflect(member: Member, federate: FederateAmbassador, update: items.Update) -> None:
    member.inbox.bytes -= update.size
    memory = member.memory
    if (known := memory.objects.get(update.instance)) is None:
        return
    values, wanted = update.values, memory.wanted.get(known.known_as, _NOTHING)
    if not wanted.issuperset(values):
        values = {name: value for name, value in values.items() if name in wanted}
    if values:
        federate.reflect_attribute_values(
            Reflection(
                update.sender,
                update.sequence,
                short(known.known_as),
                known.name,
                values,
                update.time,
                update.tag,
            )
        )


def _receive(member: Member, federate: FederateAmbassador, sent: items.Interact) -> None:
    member.inbox.bytes -= sent.size
    kind, values = sent.interaction_class, sent.values
    if kind not in member.memory.wanted:
        if not (kind := next(filter(member.memory.wanted.get, ancestry(kind)), "")):
            return
        if member.vocabulary.model:
            parameters = member.vocabulary.members(kind)
            values = {name: value for name, value in values.items() if name in parameters}
    federate.receive_interaction(
        Interaction(sent.sender, sent.sequence, short(kind), values, sent.time, sent.tag)
    )


def _discover(member: Member, federate: FederateAmbassador, news: notices.Discover) -> None:
    if news.instance not in member.memory.objects:
        member.memory.learn(Known(news.instance, news.name, news.registered_as, news.known_as))
        federate.discover_object_instance(news.name, short(news.known_as))


def _remove(member: Member, federate: FederateAmbassador, removal: items.Remove) -> None:
    if known := member.memory.objects.get(removal.instance):
        member.memory.forget(known)
        member.outlets.courses.clear()
        federate.remove_object_instance(known.name, removal.time, removal.tag)


def _provide(member: Member, federate: FederateAmbassador, request: items.Provide) -> None:
    known = member.memory.objects.get(request.instance)
    if known and (attributes := request.attributes & known.owned):
        federate.provide_attribute_value_update(known.name, attributes, request.tag)


def _reserved(member: Member, federate: FederateAmbassador, news: notices.Reserved) -> None:
    match news.together, news.succeeded:
        case True, True:
            federate.multiple_object_instance_name_reservation_succeeded(frozenset(news.names))
        case True, False:
            federate.multiple_object_instance_name_reservation_failed(frozenset(news.names))
        case False, True:
            federate.object_instance_name_reservation_succeeded(*news.names)
        case False, False:
            federate.object_instance_name_reservation_failed(*news.names)


def _ownership(member: Member, federate: FederateAmbassador, notice: notices.Ownership) -> None:
    if not (known := member.memory.objects.get(notice.instance)):
        return
    name, attributes, tag = known.name, notice.attributes, notice.tag
    takeable = (attributes & member.memory.published.get(known.known_as, frozenset())) - known.owned
    if notice.news in ("acquired", "unavailable", "withdrawn"):
        known.sought -= attributes
    match notice.news:
        case "acquired":
            known.owned |= attributes
            member.redeclare(known)
            federate.attribute_ownership_acquisition_notification(name, attributes, tag)
        case "offered" if takeable:
            federate.request_attribute_ownership_assumption(name, takeable, tag)
        case "wanted" if attributes & known.owned:
            federate.request_attribute_ownership_release(name, attributes & known.owned, tag)
        case "confirm" if attributes & known.owned:
            federate.request_divestiture_confirmation(name, attributes & known.owned)
        case "unavailable":
            federate.attribute_ownership_unavailable(name, attributes)
        case "withdrawn":
            federate.confirm_attribute_ownership_acquisition_cancellation(name, attributes)
        case "owned":
            federate.inform_attribute_ownership(name, min(attributes), notice.owner)
        case "unowned":
            federate.attribute_is_not_owned(name, min(attributes))


def _grant(member: Member, federate: FederateAmbassador, grant: notices.Grant) -> None:
    clock = member.memory.clock
    constrains = clock.request and clock.request.constrains
    clock.grant(grant.time)
    if constrains:
        federate.time_constrained_enabled(grant.time)
    else:
        federate.time_advance_grant(clock.time)


def _regulating(member: Member, federate: FederateAmbassador, news: notices.Regulating) -> None:
    federate.time_regulation_enabled(news.time)


def _registered(
    member: Member, federate: FederateAmbassador, news: notices.PointRegistered
) -> None:
    if news.problem:
        federate.synchronization_point_registration_failed(news.label, news.problem)
    else:
        federate.synchronization_point_registration_succeeded(news.label)


def _announce(member: Member, federate: FederateAmbassador, news: notices.Announce) -> None:
    member.points.open[news.point].is_announced = True
    federate.announce_synchronization_point(news.label, news.tag)


def _synchronized(member: Member, federate: FederateAmbassador, news: notices.Synchronized) -> None:
    label = member.points.open.pop(news.point).label
    federate.federation_synchronized(label, frozenset(news.failed))


def _lost(member: Member, federate: FederateAmbassador, news: notices.Lost) -> None:
    federate.report_federate_lost(news.name, news.reason)


def _requested(
    member: Member, federate: FederateAmbassador, news: notices.RestoreRequested
) -> None:
    if news.problem:
        federate.request_federation_restore_failed(news.label, news.problem)
    else:
        federate.request_federation_restore_succeeded(news.label)


def _initiate(member: Member, federate: FederateAmbassador, checkpoint: notices.Initiate) -> None:
    member.checkpoint, member.checkpoint_step = checkpoint, "initiated"
    member.inbox.pause()
    member.outlets.courses.clear()
    if checkpoint.restores:
        federate.federation_restore_begun()
        federate.initiate_federate_restore(checkpoint.label, member.name)
    else:
        federate.initiate_federate_save(checkpoint.label)


def _concluded(member: Member, federate: FederateAmbassador, news: notices.Concluded) -> None:
    member.checkpoint = None
    member.inbox.carry_on()
    match news.restores, news.problem:
        case False, "":
            federate.federation_saved()
        case False, problem:
            federate.federation_not_saved(problem)
        case True, "":
            federate.federation_restored()
        case True, problem:
            federate.federation_not_restored(problem)


DELIVER: dict[type, Callable[[Member, FederateAmbassador, Any], None]] = {
    items.Update: _reflect,
    items.Interact: _receive,
    items.Remove: _remove,
    items.Provide: _provide,
    notices.Discover: _discover,
    notices.Reserved: _reserved,
    notices.Ownership: _ownership,
    notices.Grant: _grant,
    notices.Regulating: _regulating,
    notices.PointRegistered: _registered,
    notices.Announce: _announce,
    notices.Synchronized: _synchronized,
    notices.Lost: _lost,
    notices.RestoreRequested: _requested,
    notices.Initiate: _initiate,
    notices.Concluded: _concluded,
}
