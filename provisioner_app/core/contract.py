"""A connection's terms: the one place that holds them."""

from typing import NamedTuple

from provisioner_app.core.constraints import UNCONSTRAINED, Constraints
from provisioner_app.core.match import ALL_IP, PacketMatch
from provisioner_app.core.order import Order
from provisioner_app.core.revenue import Revenue

DEFAULT_HORIZON_S = 1800.0

_NO_ORDER = Order("", "", 0)  # Simulated traffic is made as contracts, and never amended or stored.


class Contract(NamedTuple):
    """Every term, filled in and priced once by the tariff. A request is a contract on offer.

    `term_s` is the T of the Profitable test: the duration, or the horizon if it is open-ended.
    """

    source: str
    destination: str
    requested_bps: int
    min_bps: int
    revenue: Revenue
    blocking_cost: float = 0.0
    term_s: float = DEFAULT_HORIZON_S
    start_s: float = 0.0
    open_ended: bool = False
    service_class: str | None = None
    name: str | None = None
    constraints: Constraints = UNCONSTRAINED
    movable: bool = False
    tenant: str | None = None
    order: Order = _NO_ORDER

    @property
    def match(self) -> PacketMatch:
        return self.order.match or ALL_IP

    @property
    def end_s(self) -> float | None:
        return None if self.open_ended else self.start_s + self.term_s

    def remaining_s(self, now: float) -> float:
        """How much longer it is expected to last."""
        return self.term_s if self.open_ended else max(0.0, self.start_s + self.term_s - now)
