"""Ownership management."""

from collections.abc import Iterable

from testbed.rti import exceptions
from testbed.rti.lrc.memory import Known, minus
from testbed.rti.lrc.vocabulary import short
from testbed.rti.protocol import motions
from testbed.rti.protocol.motions import OwnershipVerb
from testbed.rti.services.base import Services, frozen


class OwnershipServices(Services):
    def unconditional_attribute_ownership_divestiture(
        self, instance: str, attributes: Iterable[str]
    ) -> None:
        self._as_owner("divest", instance, attributes)

    def negotiated_attribute_ownership_divestiture(
        self, instance: str, attributes: Iterable[str], tag: bytes = b""
    ) -> None:
        self._as_owner("offer", instance, attributes, tag)

    def confirm_divestiture(
        self, instance: str, attributes: Iterable[str], tag: bytes = b""
    ) -> None:
        self._as_owner("confirm", instance, attributes, tag)

    def cancel_negotiated_attribute_ownership_divestiture(
        self, instance: str, attributes: Iterable[str]
    ) -> None:
        self._as_owner("withdraw_offer", instance, attributes)

    def attribute_ownership_divestiture_if_wanted(
        self, instance: str, attributes: Iterable[str]
    ) -> frozenset[str]:
        """Returns those that were wanted, and have gone."""
        return self._as_owner("divest_if_wanted", instance, attributes)

    def attribute_ownership_release_denied(self, instance: str, attributes: Iterable[str]) -> None:
        self._as_owner("deny", instance, attributes)

    def attribute_ownership_acquisition(
        self, instance: str, attributes: Iterable[str], tag: bytes = b""
    ) -> None:
        self._as_bidder("acquire", instance, attributes, tag)

    def attribute_ownership_acquisition_if_available(
        self, instance: str, attributes: Iterable[str]
    ) -> None:
        self._as_bidder("acquire_if_available", instance, attributes)

    def cancel_attribute_ownership_acquisition(
        self, instance: str, attributes: Iterable[str]
    ) -> None:
        self._deal("withdraw_bid", self._known(instance), attributes)

    def query_attribute_ownership(self, instance: str, attribute: str) -> None:
        self._deal("query", self._known(instance), [attribute])

    def is_attribute_owned_by_federate(self, instance: str, attribute: str) -> bool:
        known = self._known(instance)
        return self._member.vocabulary.attributes(known.known_as, [attribute]) <= known.owned

    def _as_owner(
        self, verb: OwnershipVerb, instance: str, attributes: Iterable[str], tag: bytes = b""
    ) -> frozenset[str]:
        known = self._known(instance)
        return self._deal(verb, known, self._owned(known, attributes), tag)

    def _as_bidder(
        self, verb: OwnershipVerb, instance: str, attributes: Iterable[str], tag: bytes = b""
    ) -> None:
        member, known = self._member, self._known(instance)
        names = member.vocabulary.attributes(known.known_as, attributes)
        if known.known_as not in member.memory.published:
            raise exceptions.ObjectClassNotPublished(short(known.known_as))
        if others := names - member.memory.published[known.known_as]:
            raise exceptions.AttributeNotPublished(f"{sorted(others)} of {short(known.known_as)}")
        if verb == "acquire_if_available" and (again := names & known.sought):
            raise exceptions.AttributeAlreadyBeingAcquired(f"{sorted(again)} of {instance}")
        self._deal(verb, known, names, tag)
        known.sought |= names

    def _deal(
        self, verb: OwnershipVerb, known: Known, attributes: Iterable[str], tag: bytes = b""
    ) -> frozenset[str]:
        member = self._member
        names = member.vocabulary.attributes(known.known_as, attributes)
        if gone := frozenset(member.ask(motions.Own(verb, known.serial, names, frozen(tag)))):
            known.owned -= gone
            for name in gone:
                known.in_timestamp_order.pop(name, None)
            known.regions = minus(known.regions, set(known.regions), gone)
            member.redeclare(known)
        return gone
