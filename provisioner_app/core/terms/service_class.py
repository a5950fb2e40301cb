"""Service classes: the terms that a request gets when it does not state its own."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType

from provisioner_app.core.terms.revenue import Price, Revenue


@dataclass(frozen=True, slots=True)
class ServiceClass:
    """`min_share` of the rate is guaranteed, and the price grows with hops ** `hop_exponent`.

    Blocking costs `blocking_share` of what the request would have earned at its minimum. A
    tenant owes `cancellation_share` of the minimum's price for booked time that it gives back.
    Protection adds `protection_share` of the minimum's price.
    """

    min_share: float
    price_per_gbit: float
    blocking_share: float = 0.0
    hop_exponent: float = 0.5
    cancellation_share: float = 0.0
    protection_share: float = 0.0

    def min_bps(self, requested_bps: int) -> int:
        min_bps = round(requested_bps * self.min_share) or 1
        return min_bps if min_bps < requested_bps else requested_bps

    def price(self, hops: int) -> Price:
        return Price(self.price_per_gbit * hops**self.hop_exponent)

    def blocking_cost(self, revenue: Revenue, min_bps: int, term_s: float) -> float:
        return self.blocking_share * revenue.at(min_bps) * term_s


PAPER_CLASSES: Mapping[str, ServiceClass] = MappingProxyType(
    {
        "interactive": ServiceClass(min_share=1, price_per_gbit=0.08, blocking_share=0.5),
        "elastic": ServiceClass(min_share=2 / 3, price_per_gbit=0.06, blocking_share=0.5),
        "background": ServiceClass(min_share=1 / 2, price_per_gbit=0.04),
    }
)
