"""95% intervals from one value a day. All policies see the same days, so differences pair up."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from provisioner_app.simulation.workload.traffic import Floats


class Estimate(NamedTuple):
    """A value, and the half width of its 95% interval: None if there is only one day."""

    value: float
    ci95: float | None

    @property
    def sign(self) -> int:
        """1 or -1 if the whole interval lies on that side of zero, otherwise 0."""
        if self.ci95 is None or abs(self.value) <= self.ci95:
            return 0
        return 1 if self.value > 0 else -1


def mean(daily: Floats, best_of: int = 1) -> Estimate:
    """The mean, with Student's interval.

    If it was picked as the best of several on these same days, the interval is widened to hold
    for them all at once (Bonferroni).

    >>> value, ci95 = mean(np.array([1.0, 2.0, 3.0]))
    >>> value, round(ci95, 3)
    (2.0, 2.484)
    """
    days = len(daily)
    if days < 2:
        return Estimate(float(daily.mean()), None)
    error = daily.std(ddof=1) / np.sqrt(days)
    return Estimate(float(daily.mean()), float(stdtrit(days - 1, 1 - 0.025 / best_of) * error))


def ratio(above: Floats, below: Floats) -> Estimate:
    """The ratio of two means over the same days, with its interval by the delta method."""
    value = float(above.mean() / below.mean())
    return Estimate(value, mean((above - value * below) / below.mean()).ci95)
