"""The traffic of a later month."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from provisioner_app.core.contract import Contract
from provisioner_app.core.revenue import Curve
from provisioner_app.simulation.jobs import Source, Workload
from provisioner_app.simulation.traffic import Traffic

_STRIDE = 1.1  # How much traffic may grow between two months that are looked at.


class Growth(NamedTuple):
    """A share a year, compounded, up to a last month. Month 0 is now."""

    yearly: float = 0.0
    last_month: int = 0

    def months(self) -> list[int]:
        """Those to look at first.

        >>> Growth(0.3, 18).months(), Growth().months()
        ([0, 4, 8, 12, 16, 18], [0])
        """
        if not self.yearly:
            return [0]
        stride = max(1, int(12 * math.log(_STRIDE) / math.log1p(self.yearly)))
        return [*range(0, self.last_month, stride), self.last_month]

    def applied_to(self, workload: Workload, month: int) -> Workload:
        """A scenario gets more requests. A trace has no more to give, so its own get larger."""
        source, factor = workload.source, (1 + self.yearly) ** (month / 12)
        if isinstance(source, Traffic):
            return replace(workload, source=replace(source, load=source.load * factor))
        return replace(workload, source=_Larger(source, factor)) if month else workload


class _Larger(NamedTuple):
    """Requests with all their rates and money multiplied, at the same prices per Gbit."""

    source: Source
    factor: float

    def requests(self, days: range) -> Iterator[Contract]:
        return map(self._larger, self.source.requests(days))

    def blocks(self, days: range) -> Iterable[range]:
        return self.source.blocks(days)

    def size(self, days: range) -> tuple[float, float]:
        return self.source.size(days)

    def _larger(self, request: Contract) -> Contract:
        factor, revenue = self.factor, request.revenue
        if isinstance(revenue, Curve):
            revenue = Curve(tuple((int(x * factor), y * factor) for x, y in revenue.points))
        return request._replace(
            requested_bps=int(request.requested_bps * factor),
            min_bps=int(request.min_bps * factor),
            revenue=revenue,
            blocking_cost=request.blocking_cost * factor,
        )
