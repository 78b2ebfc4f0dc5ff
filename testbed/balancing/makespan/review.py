"""What a batch really gained, and how far to trust the next prediction."""

from dataclasses import dataclass

from testbed.balancing.makespan.arrays import Indices
from testbed.balancing.makespan.batch import Batch
from testbed.balancing.makespan.history import Stretch
from testbed.balancing.scheme import Gain

_LEAST_TRUST = 0.2
_FORGIVENESS = 0.03  # of the distrust, with each sample


@dataclass
class Review:
    """Follows one batch, and compares the steps after it with what they would have been."""

    batch: Batch
    ordered_at: float
    is_trial: bool  # it may be called off
    old_homes: Indices
    unexplained: float  # the seconds by which a step used to outlast the model's
    pause: float = 0.0
    is_under_way: bool = True
    samples: int = 0
    _steps: int = 0
    _saved: float = 0.0

    def count(self, stretch: Stretch, old_step_seconds: float) -> None:
        self.samples += 1
        self._steps += stretch.steps
        self._saved += stretch.steps * (old_step_seconds + self.unexplained) - stretch.seconds

    @property
    def can_tell(self) -> bool:
        """The first step had begun already, and could gain nothing."""
        return self._steps > 1 and not self.is_under_way

    @property
    def gain(self) -> Gain:
        realised = (self._saved + self.pause) / (self._steps - 1)
        moves = len(self.batch.bottlenecks)
        return Gain(self.ordered_at, moves, self.batch.saving, realised, self.pause)


class Trust:
    """The share of a predicted gain that is expected to come true."""

    def __init__(self) -> None:
        self.share = 1.0

    def weigh(self, came_true: float) -> None:
        self.share = max(_LEAST_TRUST, (self.share + min(1.0, max(0.0, came_true))) / 2)

    def forgive(self) -> None:
        """Or a scheme that has stopped moving could never show that it is right again."""
        self.share += _FORGIVENESS * (1 - self.share)
