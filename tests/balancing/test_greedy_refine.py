from snapshots import balancer, moved, snapshot

from testbed.balancing import FederateLoad, NodeLoad, StepCost


def node(name, *works, capacity=1.0, background=0, movable=True):
    federates = tuple(
        FederateLoad(f"{name}{n}", work, 1.0, movable, step=StepCost(work))
        for n, work in enumerate(works)
    )
    return NodeLoad(name, capacity, len(works) + background, federates)


def decide(*nodes, busy=()):
    return moved(balancer("greedy-refine").decide(snapshot(nodes, busy=busy)))


def test_a_federate_stays_if_it_fits_under_the_greedy_maximum():
    # Greedy gives 5+2 and 4+3.
    assert decide(node("a", 5, 4, 2), node("b", 3)) == [("a1", "b")]
    assert decide(node("a", 3, 4), node("b", 2, 5)) == []


def test_loads_are_over_capacity():
    assert decide(node("a", 1, 1), node("b", 1, 1, capacity=3)) == [("a1", "b")]


def test_a_background_process_counts_as_a_typical_federate():
    assert decide(node("a", 1, 1, background=2), node("b", 1, 1)) == [("a1", "b")]


def test_pinned_federates_keep_their_room():
    assert decide(node("a", 9, movable=False), node("b", 1, 1, 1), node("c")) == [("b2", "c")]


def test_it_waits_for_migrations_and_for_every_federates_first_step():
    assert decide(node("a", 1, 1), node("b"), busy="b") == []
    unmeasured = NodeLoad("c", 1, 1, (FederateLoad("c0", 0, 1),))
    assert decide(node("a", 1, 1), node("b"), unmeasured) == []
