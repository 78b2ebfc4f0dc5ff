"""Schedules that once went wrong, each forced by stalling a link."""

from memory_network import Network


def talkers(network, **homes):
    joined = [network.join(name, fedserv) for name, fedserv in homes.items()]
    for rti in joined:
        rti.publish_interaction_class("Word")
    return joined


def settle(network, *federates):
    for _ in range(3):
        network.sleep(0.1)
        for rti in federates:
            rti.evoke_multiple_callbacks()


def open_a_line(network, sender, receiver):
    receiver.subscribe_interaction_class("Word")
    for _ in range(3):
        sender.send_interaction("Word", {})
        settle(network, sender, receiver)
    receiver.witness.calls.clear()
    return network.lines[-1][0]


def test_a_barrier_token_that_comes_after_the_synchronization_is_ignored():
    network = Network(weather="calm")
    fedserv = network.serve(direct=True, butterfly=True)

    def program():
        first, second = both = talkers(network, first=fedserv, second=fedserv)
        first.register_federation_synchronization_point("point")
        open_a_line(network, first, second).stall(5)
        second.synchronization_point_achieved("point")
        first.synchronization_point_achieved("point")
        settle(network, *both)
        assert second.witness.take("federation_synchronized") == ["point"]
        assert not second.evoke_callback(10)

    network.run(program)
