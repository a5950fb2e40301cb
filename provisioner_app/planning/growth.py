"""The traffic of a later month."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from heapq import merge
from operator import attrgetter
from random import Random
from typing import NamedTuple

from provisioner_app.core.terms.contract import Contract
from provisioner_app.core.terms.revenue import Curve
from provisioner_app.simulation.runs.jobs import Source, Workload
from provisioner_app.simulation.workload.traffic import Traffic

_STRIDE = 1.1  # How much traffic may grow between the first months that are looked at.


class Growth(NamedTuple):
    """Traffic growth as a compounded share per year, up to `last_month`. Month 0 is now."""

    yearly: float = 0.0
    last_month: int = 0

    def months(self) -> list[int]:
        """The months to simulate first. Later months are slower to run, so they are further apart.

        >>> Growth(0.3, 36).months(), Growth().months()
        ([0, 4, 8, 12, 18, 27, 36], [0])
        """
        if not self.yearly:
            return [0]
        stride = max(1, int(12 * math.log(_STRIDE) / math.log1p(self.yearly)))
        months = [0]
        while (month := months[-1]) < self.last_month:
            months.append(min(month + max(stride, month // 2), self.last_month))
        return months

    def applied_to(self, workload: Workload, month: int) -> Workload:
        if not (month and self.yearly):
            return workload
        return replace(workload, source=_Grown(workload.source, (1 + self.yearly) ** (month / 12)))


@dataclass(frozen=True)
class _Grown:
    """Grown traffic: a scenario gets more requests, and a trace gets larger ones."""

    source: Source
    factor: float

    def __post_init__(self) -> None:
        if isinstance(self.source, Traffic):
            replace(self.source, load=self.source.load * self.factor)  # Refuses too high a load.

    def requests(self, days: range) -> Iterator[Contract]:
        today = self.source.requests(days)
        if not isinstance(self.source, Traffic):
            return map(self._larger, today)
        doublings = range(math.ceil(math.log2(self.factor)))
        more = [self._more(self.source, each, days) for each in doublings]
        return merge(today, *more, key=attrgetter("start_s"))

    def blocks(self, days: range) -> Iterable[range]:
        return self.source.blocks(days)

    def size(self, days: range) -> tuple[float, float]:
        count, span_s = self.source.size(days)
        return count * (self.factor if isinstance(self.source, Traffic) else 1), span_s

    def _more(self, traffic: Traffic, doubling: int, days: range) -> Iterator[Contract]:
        """The extra requests of one doubling of the traffic, thinned to the growth so far.

        Each month thus has all the requests of the month before, so months do not differ by chance.
        """
        seed = Random(f"{traffic.seed}/doubling {doubling}").getrandbits(32)
        whole = replace(traffic, seed=seed, load=traffic.load * 2**doubling)
        share, draw = self.factor / 2**doubling - 1, Random(f"{seed}/{days.start}").random
        return (request for request in whole.requests(days) if draw() < share)

    def _larger(self, request: Contract) -> Contract:
        """The request with its rates and money scaled up, at the same prices per Gbit."""
        factor, revenue = self.factor, request.revenue
        if isinstance(revenue, Curve):
            revenue = Curve(tuple((int(x * factor), y * factor) for x, y in revenue.points))
        return request._replace(
            requested_bps=int(request.requested_bps * factor),
            min_bps=int(request.min_bps * factor),
            revenue=revenue,
            blocking_cost=request.blocking_cost * factor,
        )
