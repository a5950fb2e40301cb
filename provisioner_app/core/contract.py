"""A connection's terms: the one place that holds them."""

from math import inf
from typing import Any, NamedTuple

from provisioner_app.core.constraints import UNCONSTRAINED, Constraints
from provisioner_app.core.match import ALL_IP, PacketMatch
from provisioner_app.core.order import Order
from provisioner_app.core.revenue import Revenue
from provisioner_app.core.service_class import ServiceClass

DEFAULT_HORIZON_S = 1800.0

_NO_ORDER = Order("", "", 0)  # Simulated traffic is made as contracts, and never amended or stored.


class Contract(NamedTuple):
    """Every term, filled in and priced once by the tariff. A request is a contract on offer.

    `source` and `destination` are the ids of ports, which for a default port is its node's.
    `term_s` is the T of the Profitable test: the duration, or the horizon if it is open-ended.
    It counts up to `term_limit_s`. `class_terms` and `paid_hops` are what it was priced by, so
    that a change needs no tariff. Contracts of store format 1 have neither.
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
    class_terms: ServiceClass | None = None
    paid_hops: int = 0
    term_limit_s: float = inf

    @classmethod
    def of(cls, order: Order, **priced: Any) -> "Contract":
        """From an order, and the fields that a tariff gave it."""
        return cls(
            *order.ports,
            order.bandwidth,
            open_ended=order.duration_s is None,
            service_class=order.service_class,
            name=order.name,
            movable=bool(order.movable),
            order=order,
            **priced,
        )

    @property
    def match(self) -> PacketMatch:
        return self.order.match or ALL_IP

    @property
    def end_s(self) -> float | None:
        return None if self.open_ended else self.start_s + self.term_s

    def remaining_s(self, now: float) -> float:
        """How much longer it is expected to last."""
        return self.term_s if self.open_ended else max(0.0, self.start_s + self.term_s - now)

    def as_judged(self) -> "Contract":
        """As a policy should see it: a long term must not make a throttle look brief."""
        return self._replace(term_s=self.term_limit_s) if self.term_s > self.term_limit_s else self

    def remainder(self, now: float) -> "Contract":
        """The rest of a live contract, as a policy should see it. Refusing it costs no penalty."""
        left_s = self.remaining_s(now) or 1.0
        return self._replace(blocking_cost=0.0, start_s=now, term_s=left_s).as_judged()
