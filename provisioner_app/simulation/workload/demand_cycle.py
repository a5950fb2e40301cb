"""A series of demand matrices that begins at midnight of day 0, and repeats when it is over."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.random import RandomState
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Pair = tuple[str, str]


class DemandCycle:
    """Each matrix holds until the next starts, and the last for the median of those lengths.

    Its *volume* is its total demand added up over time, in seconds of its mean total.
    """

    def __init__(self, matrices: Sequence[Mapping[Pair, float]], starts_s: Sequence[float]) -> None:
        self._pairs = sorted({pair for matrix in matrices for pair in matrix})
        column = {pair: at for at, pair in enumerate(self._pairs)}
        self._weights = np.zeros((len(matrices), len(column)))
        for row, matrix in zip(self._weights, matrices, strict=True):
            row[[column[pair] for pair in matrix]] = list(matrix.values())
        self.length_s = starts_s[-1] + float(np.median(np.diff(starts_s)))
        self._edges_s = np.array([*starts_s, self.length_s])
        volumes = np.cumsum([0, *self._weights.sum(axis=1) * np.diff(self._edges_s)])
        self._volumes = volumes / volumes[-1] * self.length_s

    def arrivals(
        self, random: RandomState, from_s: float, to_s: float, mean_per_s: float
    ) -> list[tuple[float, Pair]]:
        """A Poisson process at a rate that follows the total demand. Each arrival has its ends."""
        low, high = self._volume_by(from_s), self._volume_by(to_s)
        count = random.poisson(mean_per_s * max(0, high - low))
        rounds, volumes = np.divmod(np.sort(random.uniform(low, high, count)), self.length_s)
        rows = np.searchsorted(self._volumes, volumes, side="right") - 1
        times = rounds * self.length_s + np.interp(volumes, self._volumes, self._edges_s)
        pairs = [self._pair(*each) for each in zip(rows, random.rand(count), strict=True)]
        return list(zip(times.clip(from_s, to_s).tolist(), pairs, strict=True))

    def _volume_by(self, time_s: float) -> float:
        rounds, within_s = divmod(time_s, self.length_s)
        return rounds * self.length_s + float(np.interp(within_s, self._edges_s, self._volumes))

    def _pair(self, row: int, draw: float) -> Pair:
        sums = self._weights[row].cumsum()
        return self._pairs[int(np.searchsorted(sums / sums[-1], draw, side="right"))]
