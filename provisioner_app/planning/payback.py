"""The month from which an upgrade earns more a day than it costs."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from provisioner_app.planning.trials import Change
from provisioner_app.simulation.intervals import Estimate

# Gives each change's gain per link in a month.
Measure = Callable[[int, Sequence[Change]], list[Estimate]]
_Gains = dict[int, Estimate]  # By month.


@dataclass(frozen=True)
class Month:
    month: int
    gain_per_day: float
    gain_per_day_ci95: float | None


@dataclass(frozen=True)
class Payback:
    """The first months in which the gain, and each end of its interval, reach the cost.

    None means not by the last month. `gains` has the months that were simulated.
    """

    month: int | None
    earliest_month: int | None
    latest_month: int | None
    gains: list[Month]


def paybacks(
    changes: Sequence[Change], measure: Measure, cost_per_day: float, months: Sequence[int]
) -> list[Payback]:
    """Each change's payback. Heavy traffic is slow to simulate, so late months are run last."""
    known: dict[Change, _Gains] = {change: {} for change in changes}
    while True:
        wanted = defaultdict(list)
        for change, gains in known.items():
            if (month := _next_month(gains, cost_per_day, months)) is not None:
                wanted[month].append(change)
        if not wanted:
            return [_payback(gains, cost_per_day) for gains in known.values()]
        for month, due in wanted.items():
            for change, gain in zip(due, measure(month, due), strict=True):
                known[change][month] = gain


def _next_month(gains: _Gains, cost: float, months: Sequence[int]) -> int | None:
    """The next month to run: advance until the interval is above the cost, then bisect."""
    ahead = [month for month in months if month not in gains]
    if ahead and _crossing(gains, cost, -1) is None:
        return ahead[0]
    first = min((month for month, gain in gains.items() if gain.value >= cost), default=0)
    before = max((month for month in gains if month < first), default=first)
    return (before + first) // 2 if first - before > 1 else None


def _crossing(gains: _Gains, cost: float, side: int) -> int | None:
    """The first month in which the gain, or an end of its interval, is at least the cost."""
    last_month, last_margin = 0, 0.0
    for month, (value, ci95) in sorted(gains.items()):
        margin = value + side * (ci95 or 0) - cost
        if margin >= 0:
            share_beyond = margin / (margin - last_margin) if month else 0
            return month - math.floor(share_beyond * (month - last_month))
        last_month, last_margin = month, margin
    return None


def _payback(gains: _Gains, cost: float) -> Payback:
    return Payback(
        _crossing(gains, cost, 0),
        _crossing(gains, cost, 1),
        _crossing(gains, cost, -1),
        [Month(month, *gain) for month, gain in sorted(gains.items())],
    )
