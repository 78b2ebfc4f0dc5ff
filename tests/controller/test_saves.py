import asyncio
from random import Random

from controller.campaign import saves
from node_agent.shelf import Shelf
from testbed.wire import orders


class Nodes(dict):
    async def ask_each(self, questions):
        return {
            node: (self[node].fetch if isinstance(q, orders.FetchSave) else self[node].stock)(q)
            for node, q in questions.items()
        }


def test_a_save_of_many_slices_goes_to_the_controller_and_on_to_other_nodes():
    dice, nodes = Random(1), Nodes(a=Shelf(), b=Shelf(), c=Shelf())
    places = {"federate-0000": "a", "federate-0001": "a", "federate-0002": "b"}
    places[orders.RTI_IMAGE] = "c"
    sizes = [5 * orders.SLICE_BYTES // 2, 10, orders.SLICE_BYTES, 99]
    images = {name: dice.randbytes(size) for name, size in zip(places, sizes, strict=True)}
    for name, node in places.items():
        assert asyncio.run(saves.fetch(nodes, "run", list(nodes), 7, federates=3)) is None
        nodes[node].put(7, name, images[name])

    save = asyncio.run(saves.fetch(nodes, "run", list(nodes), 7, federates=3))
    assert save.images == images
    assert save.homes_among(["b", "c"]) == {0: "b", 1: "c", 2: "b"}
    asyncio.run(saves.stock(nodes, "run", save, dict.fromkeys(places, "b")))
    assert {name: nodes["b"].take(name) for name in places} == images


def test_a_node_keeps_only_its_latest_saves():
    nodes = Nodes(a=Shelf())
    for step in range(1, 9):
        nodes["a"].put(step, orders.RTI_IMAGE, b"image")
    kept = [step for step in range(1, 9) if asyncio.run(saves.fetch(nodes, "", ["a"], step, 0))]
    assert kept == [6, 7, 8]
