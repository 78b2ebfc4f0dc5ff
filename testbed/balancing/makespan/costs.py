"""What a batch of moves will cost, from those that were measured."""

from collections import deque

import numpy as np

_MEMORY = 16  # batches
_USUAL_SLOWDOWN = 1.2  # of a transfer, against the network's rate
_TELLING_SECONDS = 0.05  # transfers must differ by more than this to outweigh the usual


class Costs:
    """The moves of a batch overlap, so it stalls the federation for its longest pause. That is a
    fixed part, and a multiple of the time that its bytes need on the network."""

    def __init__(self) -> None:
        self.fixed = 0.0
        self._slowdown = _USUAL_SLOWDOWN
        self._measured: deque[tuple[float, float]] = deque(maxlen=_MEMORY)

    @property
    def are_known(self) -> bool:
        return bool(self._measured)

    def pause(self, transfer: float) -> float:
        return self.fixed + self._slowdown * transfer

    def learn(self, transfer: float, pause: float) -> None:
        """A straight line by least squares, whose slope leans towards the usual."""
        self._measured.append((transfer, pause))
        transfers, pauses = np.array(self._measured).T
        spread, weight = transfers - transfers.mean(), _TELLING_SECONDS**2
        slope = (spread @ pauses + weight * _USUAL_SLOWDOWN) / (spread @ spread + weight)
        self._slowdown = max(1.0, float(slope))
        self.fixed = max(0.0, float(pauses.mean() - self._slowdown * transfers.mean()))
