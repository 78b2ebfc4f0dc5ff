"""Means with their 95% confidence intervals, by Student's t."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from math import exp, log, sqrt
from statistics import fmean, stdev
from typing import NamedTuple

Trial = str | int
"""Values of one trial are not independent, so they count as one: their mean."""


class Estimate(NamedTuple):
    """A single run gives no interval."""

    value: float
    low: float | None = None
    high: float | None = None

    def map(self, rising: Callable[[float], float]) -> "Estimate":
        low, high = (None if end is None else rising(end) for end in (self.low, self.high))
        return Estimate(rising(self.value), low, high)

    def excludes(self, value: float) -> bool:
        return self.low is not None and self.high is not None and not self.low <= value <= self.high


def mean(values: Iterable[tuple[Trial, float]]) -> Estimate:
    """Of what cannot be negative."""
    return _mean(values).map(lambda value: max(value, 0.0))


def mean_ratio(pairs: Iterable[tuple[Trial, float, float]]) -> Estimate | None:
    """Geometric, so that it does not matter which of the two is on top."""
    logarithms = [(trial, log(top / bottom)) for trial, top, bottom in pairs if top and bottom]
    return _mean(logarithms).map(exp) if logarithms else None


def _mean(observations: Iterable[tuple[Trial, float]]) -> Estimate:
    trials: defaultdict[Trial, list[float]] = defaultdict(list)
    for trial, value in observations:
        trials[trial].append(value)
    values = list(map(fmean, trials.values()))
    middle = fmean(values)
    if len(values) < 2:
        return Estimate(middle)
    from scipy.special import stdtrit  # slow to import

    margin = float(stdtrit(len(values) - 1, 0.975)) * stdev(values) / sqrt(len(values))
    return Estimate(middle, middle - margin, middle + margin)
