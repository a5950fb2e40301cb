"""A sum that steps up and down over time."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from copy import copy
from itertools import accumulate
from math import inf
from operator import sub

Interval = tuple[float, float, int]  # A start, an end and an amount.

_FEW = 16  # For more intervals than this, it is quicker to sum everything afresh.


class Profile:
    """A sum of intervals. Each includes its start and not its end, so one may follow another.

    >>> profile = Profile([(0, 10, 3), (5, 20, 4), (20, inf, 1)])
    >>> profile.peak(0, 5), profile.peak(0, 6), profile.peak(20, inf)
    (3, 7, 1)
    """

    def __init__(self, intervals: Iterable[Interval] = ()) -> None:
        self._build(defaultdict(int), intervals)

    def _build(self, steps: defaultdict[float, int], intervals: Iterable[Interval]) -> None:
        for start_s, end_s, amount in intervals:
            steps[start_s] += amount
            steps[end_s] -= amount
        self._times = sorted(filter(steps.get, steps))
        # The level before the first time, and then the level from each time on.
        self._levels = [0, *accumulate(map(steps.__getitem__, self._times))]
        self.ceiling = max(self._levels)  # A quick upper bound on any peak.

    def copy(self) -> "Profile":
        twin = copy(self)
        twin._times, twin._levels = self._times.copy(), self._levels.copy()
        return twin

    def add(self, intervals: Sequence[Interval]) -> None:
        """Add intervals. A negative amount takes one out again.

        >>> one_by_one, together = Profile([(0, 30, 1)]), Profile([(0, 30, 1)])
        >>> intervals = [(start, start + 9, 2) for start in range(20)] + [(0, 30, -1)]
        >>> together.add(intervals)
        >>> for each in intervals:
        ...     one_by_one.add([each])
        >>> all(one_by_one.at(t) == together.at(t) for t in range(31)), together.peak(0, 30)
        (True, 18)
        """
        if len(intervals) > _FEW:
            rises = map(sub, self._levels[1:], self._levels)
            self._build(defaultdict(int, zip(self._times, rises, strict=True)), intervals)
            return
        for each in intervals:
            self._add_one(*each)

    def _add_one(self, start_s: float, end_s: float, amount: int) -> None:
        levels = self._levels
        first, last = self._split_at(start_s), self._split_at(end_s)
        levels[first:last] = changed = [level + amount for level in levels[first:last]]
        self.ceiling = max([self.ceiling, *changed])
        for at in sorted({first, last}, reverse=True):
            if levels[at] == levels[at - 1]:
                del levels[at], self._times[at - 1]

    def peak(self, start_s: float, end_s: float) -> int:
        first = bisect_right(self._times, start_s)
        return max(self._levels[first : bisect_left(self._times, end_s, first) + 1])

    def peak_beside(self, ending: Iterable[tuple[float, int]], start_s: float, end_s: float) -> int:
        """The peak once running amounts are added, each given in `ending` as (end, amount)."""
        lasting = sorted(each for each in ending if each[0] > start_s)
        total, peak = sum(amount for _, amount in lasting), 0
        for until_s, amount in lasting:
            if until_s >= end_s:
                break
            if until_s > start_s:
                peak = max(peak, total + self.peak(start_s, until_s))
            total, start_s = total - amount, until_s
        return max(peak, total + self.peak(start_s, end_s))

    def first_above(self, level: int, from_s: float) -> float:
        """The first time from this on at which the sum is above a level. `inf` if there is none.

        >>> profile = Profile([(2, 6, 1), (4, 6, 3)])
        >>> profile.first_above(1, from_s=0), profile.first_above(1, 5), profile.first_above(4, 0)
        (4, 5, inf)
        """
        first = bisect_right(self._times, from_s)
        steps = zip([from_s, *self._times[first:]], self._levels[first:], strict=True)
        return next((time_s for time_s, each in steps if each > level), inf)

    def at(self, time_s: float) -> int:
        return self.peak(time_s, time_s)

    def changes_after(self, time_s: float) -> list[float]:
        return self._times[bisect_right(self._times, time_s) : bisect_left(self._times, inf)]

    def _split_at(self, time_s: float) -> int:
        """The index of the level that begins at a time."""
        at = bisect_right(self._times, time_s)
        if at and self._times[at - 1] == time_s:
            return at
        self._times.insert(at, time_s)
        self._levels.insert(at, self._levels[at])
        return at + 1
