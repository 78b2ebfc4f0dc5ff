import pytest
from support import MINI

from testbed.errors import BadInput
from testbed.files.campaign import Campaign


@pytest.fixture
def load(write):
    def load(workload):
        path = write("playbook.yaml", f"name: test\nworkload: {{{workload}}}\n")
        return Campaign.load(path, MINI).runs[0].settings.workload

    return load


def test_firefighting_needs_only_a_number_of_federates(load):
    settings = load("name: firefighting, federates: 24")
    assert (settings.stations, settings.publishers, settings.traffic) == (3, 8, "static")


def test_a_workload_file_may_use_the_keys_of_firefighting(load, write):
    write("mine.py", "")
    assert load("name: mine.py, federates: 2, special-size: 1 KiB").special_size == 1024


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("statoins: 2", "workload.statoins: unknown key. Did you mean 'stations'?"),
        ("traffic: dinamic", "Did you mean 'dynamic'?"),
        ("objects: 0", "Use at least 1"),
        ("special_size: 1 GB", "too large"),
        ("stations: 20, publishers: 5", "24 are too few for 20 stations and 5 publishers"),
    ],
)
def test_a_mistake_is_caught_before_any_run(load, keys, words):
    with pytest.raises(BadInput, match=r"playbook\.yaml:2: ") as error:
        load(f"name: firefighting, federates: 24, {keys}")
    assert words in str(error.value)


def test_tanks_refuses_a_key_that_it_would_ignore(load):
    with pytest.raises(BadInput, match=r"workload\.traffic: only firefighting"):
        load("name: tanks, federates: 24, traffic: dynamic")
