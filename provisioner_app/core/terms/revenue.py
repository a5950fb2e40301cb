"""What a connection earns per second at a given rate."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

GBIT = 10**9


@dataclass(frozen=True, slots=True)
class Price:
    """Revenue in proportion to the rate.

    >>> Price(3).at(5 * GBIT)
    15.0
    """

    per_gbit: float

    def at(self, rate_bps: int) -> float:
        return self.per_gbit * rate_bps / GBIT

    def pieces(self, low_bps: int, high_bps: int) -> Iterator[tuple[int, float]]:
        """The straight pieces from one rate up to another, as (width in bit/s, price per Gbit)."""
        if high_bps > low_bps:
            yield high_bps - low_bps, self.per_gbit


@dataclass(frozen=True, slots=True)
class Curve:
    """Piecewise-linear revenue through (bit/s, revenue per second) points, flat past the last.

    The first point is at rate 0, rates rise, and revenue never falls.

    >>> Curve(((0, 0.0), (GBIT, 4.0), (3 * GBIT, 6.0))).at(2 * GBIT)
    5.0
    """

    points: tuple[tuple[int, float], ...]

    def at(self, rate_bps: int) -> float:
        for (left, low), (right, high) in pairwise(self.points):
            if rate_bps <= right:
                return low + (high - low) * (rate_bps - left) / (right - left)
        return self.points[-1][1]

    def pieces(self, low_bps: int, high_bps: int) -> Iterator[tuple[int, float]]:
        """The straight pieces from one rate up to another, as (width in bit/s, price per Gbit)."""
        corners = [low_bps, *(x for x, _ in self.points if low_bps < x < high_bps), high_bps]
        for left, right in pairwise(corners):
            if right > left:
                yield right - left, (self.at(right) - self.at(left)) * GBIT / (right - left)


Revenue = Price | Curve
