"""Holds the model against the steps and the traffic that were seen."""

from collections import defaultdict
from collections.abc import Sequence

from testbed.balancing.makespan.arrays import Floats
from testbed.balancing.makespan.history import Stretch
from testbed.balancing.snapshot import LinkLoad

_FADING = 0.8  # of the counts of bits, with each sample
_FAR_LESS = 0.7  # the counts are too rough to tell a smaller difference

_Way = tuple[str, str]


class Calibration:
    def __init__(self) -> None:
        self.unexplained = 0.0
        """The seconds by which a step outlasts the model's."""
        self._counted_until = self._calm_since = 0.0
        self._uncompared: defaultdict[_Way, float] = defaultdict(float)
        self._carried: defaultdict[_Way, float] = defaultdict(float)
        self._expected: defaultdict[_Way, float] = defaultdict(float)

    def count(self, links: Sequence[LinkLoad], now: float, is_moving: bool) -> None:
        """In every cycle, whether or not a step has ended."""
        for link in links:
            self._uncompared[_way(link)] += link.bits_per_second * (now - self._counted_until)
        self._counted_until = now
        if is_moving:
            self._calm_since = now
            self._uncompared.clear()

    def compare_links(self, stretch: Stretch, links: Sequence[LinkLoad], seconds: Floats) -> None:
        """`seconds` is what each link would take for a step, if all traffic went by the RTI."""
        for link, each_step in zip(links, seconds.tolist(), strict=True):
            way, expected = _way(link), stretch.steps * each_step * link.rate
            carried = self._uncompared.pop(way, 0.0)
            if stretch.began >= self._calm_since:
                self._carried[way] = _FADING * self._carried[way] + carried
                self._expected[way] = _FADING * self._expected[way] + expected

    def compare_steps(self, stretch: Stretch, modelled: float) -> None:
        if stretch.began >= self._calm_since:
            self.unexplained += (stretch.seconds / stretch.steps - modelled - self.unexplained) / 2

    def share_over(self, link: LinkLoad) -> float:
        """Of the expected traffic. Further FedServs and direct delivery keep some off a link."""
        carried, expected = self._carried[_way(link)], self._expected[_way(link)]
        return carried / expected if carried < _FAR_LESS * expected else 1.0


def _way(link: LinkLoad) -> _Way:
    return link.sender, link.receiver
