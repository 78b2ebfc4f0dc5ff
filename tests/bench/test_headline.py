"""How a row is made from its measurements, which are scripted here."""

from pathlib import Path
from types import SimpleNamespace

import pytest

from controller.bench import headline
from controller.bench.measure import Effort
from testbed.errors import TestbedError

OURS = {"ours": [90, 10, 60], "curve": [5, 5, 5], "relayed": [7, 7, 7]}


@pytest.fixture
def row(monkeypatch):
    def row(name, ours=OURS, **peer):
        script = {contender: iter(figures) for contender, figures in (ours | peer).items()}

        def measure(work, contender, effort):
            row.turns.append(contender.name)
            if (figure := next(script[contender.name])) is None:
                raise TestbedError("it hung")
            return [figure]

        monkeypatch.setattr(headline, "measure", measure)
        settings = [SimpleNamespace(name=setting) for setting in peer]
        return headline.measure_row(name, lambda needs: settings, Path("key"), Effort(3, 1, 1))

    row.turns = []
    return row


def test_the_rows_have_the_names_that_scripts_rely_on():
    grants = ["grants_4", "grants_32", "grants_128"]
    assert list(headline.HEADLINES) == ["latency_us", "msgs_per_s", "mib_per_s", *grants]


def test_contenders_take_turns_and_the_medians_are_compared(row):
    made = row("grants_4", zmq=[30, 30, 50], tcp=[40, 40, 20])
    assert row.turns == ["ours", "curve", "relayed", "zmq", "tcp"] * 3
    assert (made.ours, made.curve, made.relayed) == (60, 5, 7)
    assert (made.peer, made.peer_setting, made.ratio, made.met) == (40, "tcp", 1.5, True)


def test_a_rate_below_its_target_is_missed(row):
    assert row("msgs_per_s", zmq=[16] * 3).met is False


@pytest.mark.parametrize(("best", "met"), [(80, False), (90, True)])
def test_the_best_latency_is_the_lowest(row, best, met):
    made = row("latency_us", zmq=[100] * 3, tcp=[best] * 3)
    assert (made.peer, made.met) == (best, met)


def test_a_hopeless_setting_is_measured_once(row):
    assert row("grants_4", zmq=[10], tcp=[40] * 3).samples["zmq"] == [10]


def test_a_setting_that_fails_is_reported_and_left_out(row):
    made = row("grants_4", zmq=[50, None], tcp=[40] * 3)
    assert (made.peer, made.peer_failures) == (40, {"zmq": "it hung"})


def test_a_row_fails_with_ours_or_with_the_last_of_the_peers_settings(row):
    with pytest.raises(TestbedError, match="grants_4, curve: it hung"):
        row("grants_4", OURS | {"curve": [None]})
    with pytest.raises(TestbedError, match="grants_4, tcp: it hung"):
        row("grants_4", zmq=[None], tcp=[None])
