import asyncio
from types import SimpleNamespace

import pytest
from support import MINI

from controller.campaign.watch import Fault, Watch
from testbed.errors import TestbedError
from testbed.files.inventory import Inventory
from testbed.wire.orders import Health, Mishap, Oversight, Sighting

STRANDED, CRASHED = Mishap("stranded", "it is alone"), Mishap("crashed", "it raised")
KILLED, FROZEN = Mishap("killed", "it died"), Mishap("frozen", "it is frozen", 9.5)


def watch(heads=(), nodes=(), link=0.0, warn=print, **mishaps):
    """`heads` and `nodes` give the seconds of silence of some."""

    def lookout(head, order, *_):
        health = {n: Health([mishaps[n]] if n in mishaps else [], False) for n in order.members}
        members = {n: Sighting(dict(nodes).get(n, 0), health[n]) for n in order.members}
        answer = Oversight(members, dict.fromkeys(order.neighbours, link))
        return SimpleNamespace(answer=answer, silence=dict(heads).get(head, 0))

    control = SimpleNamespace(inventory=Inventory.load(MINI), peer=str, lookout=lookout)
    return Watch(control, "run", 10, warn)


def verdict(**trouble):
    explaining = watch(**trouble).explain(TestbedError("the symptom"))
    return asyncio.run(asyncio.wait_for(explaining, 0.5))


def test_a_symptom_stands_when_all_is_well():
    assert str(verdict()) == "the symptom"


def test_a_dead_head_is_not_taken_for_its_link():
    fault = verdict(heads={"dell01": 8.9}, link=9.5, ibm02=STRANDED)
    assert str(fault) == "dell01: this head has not answered the controller for 8 s."
    assert fault.lost == ["dell01"]


def test_nodes_that_failed_together_are_named_together():
    fault = verdict(nodes={"ibm02": 9.5, "ibm03": 8.7, "ibm04": 0.4}, dell02=STRANDED)
    assert str(fault) == "ibm02, ibm03: no answer to its head, ibm01, for 8 s."


def test_a_cut_link_loses_no_node():
    fault = verdict(link=9.5)
    assert str(fault) == "the link between dell and ibm has carried nothing for 8 s."
    assert fault.suspects == []


@pytest.mark.parametrize(
    ("cause", "kind"), [(KILLED, Fault), (FROZEN, Fault), (CRASHED, TestbedError)]
)
def test_a_cause_comes_before_what_it_has_stranded(cause, kind):
    found = verdict(dell01=STRANDED, ibm03=cause)
    assert type(found) is kind and str(found).rstrip(".") == f"ibm03: {cause.text}"


def test_nothing_is_said_while_a_silence_may_yet_end():
    with pytest.raises(asyncio.TimeoutError):
        verdict(nodes={"ibm05": 6}, dell01=STRANDED)


@pytest.mark.parametrize("silence", [8.1, 12])
def test_a_silence_is_named_once_within_the_limit_and_waited_for_beyond_it(silence):
    warnings = []
    with pytest.raises(asyncio.TimeoutError):
        asyncio.run(
            asyncio.wait_for(watch(nodes={"ibm05": silence}, warn=warnings.append).keep(), 0.5)
        )
    assert warnings == ["ibm05: no answer to its head, ibm01, for 8 s. The run waits."]


def test_the_run_is_given_up_when_a_shorter_cut_would_have_ended():
    with pytest.raises(Fault, match=r"ibm05: no answer to its head, ibm01, for 13\.5 s"):
        asyncio.run(watch(nodes={"ibm05": 13.6}).keep())
