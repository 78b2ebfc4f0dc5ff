"""Means with their 95% confidence intervals, by Student's t."""

from collections.abc import Callable, Iterable
from math import exp, log, sqrt
from statistics import fmean, stdev
from typing import NamedTuple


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


def mean(values: Iterable[float]) -> Estimate:
    """Of what cannot be negative."""
    return _mean(list(values)).map(lambda value: max(value, 0.0))


def mean_ratio(pairs: Iterable[tuple[float, float]]) -> Estimate | None:
    """Geometric, so that it does not matter which of the two is on top."""
    logarithms = [log(top / bottom) for top, bottom in pairs if top > 0 and bottom > 0]
    return _mean(logarithms).map(exp) if logarithms else None


def _mean(values: list[float]) -> Estimate:
    middle = fmean(values)
    if len(values) < 2:
        return Estimate(middle)
    from scipy.special import stdtrit  # slow to import

    margin = float(stdtrit(len(values) - 1, 0.975)) * stdev(values) / sqrt(len(values))
    return Estimate(middle, middle - margin, middle + margin)
