"""The Multiple-FedServ paper's benchmarks, each over its range of sizes or federates."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from statistics import median

from controller.bench.measure import Effort, measure, measure_each
from controller.bench.ours import Ours
from controller.bench.results import Point, Scale
from controller.bench.work import KIB, Grants, Latency, Multicast, Synchronisation, Throughput, Work
from testbed.errors import TestbedError

_FEDSERVS = (1, 2, 4)
_KIBS = (1, 4, 16, 64, 256, 1024, 4096)
_CROWDS = (4, 8, 16, 32, 64, 128, 256)
_SCALE = (100, 1000)
_MOST_COST_RATIO = 2


@dataclass(frozen=True)
class Variant:
    """A panel of a plot."""

    name: str
    work: Callable[[int], Work]
    rti: Ours = Ours()  # noqa: RUF009, as it is frozen
    fedservs: Sequence[int] = _FEDSERVS


@dataclass(frozen=True)
class Sweep:
    title: str
    over: str
    values: Sequence[int]
    variants: Sequence[Variant]

    def shortened(self) -> "Sweep":
        return replace(self, values=self.values[:3:2])


def _by_hops(work: Callable[[int], Work]) -> list[Variant]:
    return [
        Variant("one hop", lambda kib: work(kib * KIB), Ours(one_group=True)),
        Variant("three hops", lambda kib: work(kib * KIB), fedservs=_FEDSERVS[1:]),
    ]


SWEEPS = {
    "latency": Sweep("One-way latency", "KiB", _KIBS, _by_hops(Latency)),
    "throughput": Sweep("Throughput", "KiB", _KIBS, _by_hops(Throughput)),
    "grants": Sweep("Time advance", "federates", (*_CROWDS, 512), [Variant("lock step", Grants)]),
    "multicast": Sweep(
        "Multicast round trip",
        "receivers",
        _CROWDS,
        [Variant(f"{kib} KiB", partial(Multicast, kib * KIB)) for kib in (1, 64)],
    ),
    "synchronisation": Sweep(
        "Synchronisation",
        "federates",
        _CROWDS,
        [
            Variant("butterfly", Synchronisation, Ours(butterfly=True)),
            Variant("no butterfly", Synchronisation),
        ],
    ),
}


def measure_sweep(name: str, sweep: Sweep, effort: Effort) -> list[Point]:
    # The FedServ counts are what is compared, so they are measured closest together.
    places = [(v, at, n) for v in sweep.variants for at in sweep.values for n in v.fedservs]
    cases = [(v.work(at), replace(v.rti, fedservs=n)) for v, at, n in places]
    points = []
    with closing(measure_each(cases, effort)) as measured:
        for (variant, at, fedservs), (work, _) in zip(places, cases, strict=True):
            try:
                figures = next(measured)
            except TestbedError as error:
                place = f"{name}, {variant.name}, {at} {sweep.over}, FedServs: {fedservs}"
                raise TestbedError(f"{place}: {error}") from None
            spread = min(figures), max(figures)
            points.append(Point(variant.name, fedservs, at, median(figures), *spread, work.unit))
    return points


def measure_scale(effort: Effort) -> Scale:
    """Whether a grant costs much more in a large federation."""
    rates = {}
    for federates in _SCALE:
        try:
            rates[federates] = median(measure(Grants(federates), Ours(), effort))
        except TestbedError as error:
            raise TestbedError(f"scale, {federates} federates: {error}") from None
    few, many = rates.values()
    return Scale(rates, few / many, _MOST_COST_RATIO, met=few / many <= _MOST_COST_RATIO)
