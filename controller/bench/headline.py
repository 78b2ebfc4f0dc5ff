"""Six figures, with the targets that they must meet against a peer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median

from controller.bench.contender import Contender, Needs
from controller.bench.measure import Effort, measure
from controller.bench.ours import Ours
from controller.bench.results import Row
from controller.bench.work import KIB, MIB, Grants, Latency, MessageRate, Throughput, Work
from testbed.errors import TestbedError

_HOPELESS = 2  # a peer's setting that is this many times worse than its best is measured only once

Peer = Callable[[Needs], Sequence[Contender]]  # its settings for a work


@dataclass(frozen=True)
class Headline:
    work: Work
    required: float  # ours over the peer's: at least, or at most where less is better


HEADLINES = {
    "latency_us": Headline(Latency(KIB), 0.7),
    "msgs_per_s": Headline(MessageRate(KIB), 4),
    "mib_per_s": Headline(Throughput(MIB), 1.5),
    "grants_4": Headline(Grants(4), 1.5),
    "grants_32": Headline(Grants(32), 2.5),
    "grants_128": Headline(Grants(128), 2.5),
}


def measure_row(name: str, peer: Peer | None, key: Path, effort: Effort) -> Row:
    """Each repeat gives every contender a turn, so that a busy spell hits them alike."""
    work, required = HEADLINES[name].work, HEADLINES[name].required
    best = max if work.more_is_better else min
    ours = [Ours(), Ours("curve", key=key), Ours("relayed", direct=False)]
    settings = list(peer(work.needs)) if peer else []
    samples: dict[str, list[float]] = {}
    failures: dict[str, str] = {}

    def figure(contender: Contender) -> float:
        return median(samples[contender.name])

    for _ in range(effort.repeats):
        for contender in (*ours, *settings):
            try:
                figures = measure(work, contender, replace(effort, repeats=1))
                samples.setdefault(contender.name, []).extend(figures)
            except TestbedError as error:
                if contender in ours or settings == [contender]:
                    raise TestbedError(f"{name}, {contender.name}: {error}") from None
                failures[contender.name] = str(error)
                settings.remove(contender)
        if settings:
            lead = best(map(figure, settings))
            settings = [s for s in settings if 1 / _HOPELESS < figure(s) / lead < _HOPELESS]

    plain, curve, relayed = map(figure, ours)
    row = Row(name, work.unit, plain, curve, relayed, required, work.more_is_better, samples)
    if settings:
        winner = best(settings, key=figure)
        row.peer, row.peer_setting, row.peer_failures = figure(winner), winner.name, failures
        row.ratio = row.ours / row.peer
        row.met = row.ratio >= required if work.more_is_better else row.ratio <= required
    return row
