"""A sum that steps up and down over time."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from itertools import accumulate
from math import inf

Term = tuple[float, float, int]  # From, until, and an amount.


class Profile:
    """A term includes its start and not its end, so one may begin just as another ends.

    >>> profile = Profile([(0, 10, 3), (5, 20, 4), (20, inf, 1)])
    >>> profile.peak(0, 5), profile.peak(0, 6), profile.peak(20, inf)
    (3, 7, 1)
    """

    def __init__(self, terms: Iterable[Term] = ()) -> None:
        self._times: list[float] = []
        self._steps: list[int] = []
        self._levels: list[int] = []  # Before the first time, then from each. Made when needed.
        self._highest = 0
        for term in terms:
            self.add(*term)

    def copy(self) -> "Profile":
        twin = Profile()
        twin._times, twin._steps = self._times.copy(), self._steps.copy()
        twin._levels, twin._highest = self._levels, self._highest
        return twin

    def add(self, start_s: float, end_s: float, amount: int) -> None:
        """A negative amount takes a term out again."""
        self._step(start_s, amount)
        self._step(end_s, -amount)
        self._levels = []

    def peak(self, start_s: float, end_s: float) -> int:
        times, levels = self._times, self._levels or self._add_up()
        first = bisect_right(times, start_s)
        last = bisect_left(times, end_s, first)
        if last == first:
            return levels[first]
        return self._highest if not first and end_s == inf else max(levels[first : last + 1])

    def peak_beside(self, ending: Iterable[tuple[float, int]], start_s: float, end_s: float) -> int:
        """The peak together with amounts that have begun already, each given as (end, amount)."""
        lasting = sorted(each for each in ending if each[0] > start_s)
        total, peak = sum(amount for _, amount in lasting), 0
        for until_s, amount in lasting:
            if until_s >= end_s:
                break
            peak = max(peak, total + self.peak(start_s, until_s))
            total, start_s = total - amount, until_s
        return max(peak, total + self.peak(start_s, end_s))

    def at(self, time_s: float) -> int:
        return self.peak(time_s, time_s)

    def changes_after(self, time_s: float) -> list[float]:
        return self._times[bisect_right(self._times, time_s) : bisect_left(self._times, inf)]

    def _add_up(self) -> list[int]:
        self._levels = [0, *accumulate(self._steps)]
        self._highest = max(self._levels)
        return self._levels

    def _step(self, time_s: float, amount: int) -> None:
        times, steps = self._times, self._steps
        at = bisect_left(times, time_s)
        if at == len(times) or times[at] != time_s:
            times.insert(at, time_s)
            steps.insert(at, 0)
        steps[at] += amount
        if not steps[at]:
            del times[at], steps[at]
