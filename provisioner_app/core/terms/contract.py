"""A connection's terms: the one place that holds them."""

from math import inf
from typing import Any, NamedTuple

from provisioner_app.core.graph.constraints import (
    UNCONSTRAINED,
    AllowedPaths,
    Constraints,
)
from provisioner_app.core.terms.match import ALL_IP, PacketMatch
from provisioner_app.core.terms.order import Order
from provisioner_app.core.terms.revenue import Revenue
from provisioner_app.core.terms.service_class import ServiceClass
from provisioner_app.core.terms.transfer import Transfer

DEFAULT_HORIZON_S = 1800.0

_NO_ORDER = Order("", "", 0)  # Simulated traffic is made as contracts, and never amended or stored.


class Contract(NamedTuple):
    """Every term, filled in and priced once by the tariff. A request is a contract on offer.

    `source` and `destination` are the ids of ports, which for a default port is its node's.
    `term_s` is the T of the Profitable test: the duration, or the horizon if it is open-ended.
    It counts up to `term_limit_s`. `class_terms` and `paid_hops` are what it was priced by, so
    that a change needs no tariff. Contracts of store format 1 have neither.

    A *timed* contract was made at `asked_s`, and may start from `start_s` to `start_by_s`. The
    term of a `transfer` runs to its deadline, and its minimum is the rate that would just meet it.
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
    asked_s: float | None = None
    start_by_s: float = 0.0
    transfer: Transfer | None = None
    fixed_end_s: float | None = None  # A deadline, or the true end where `term_s` is as judged.

    @classmethod
    def of(cls, order: Order, **priced: Any) -> "Contract":
        """From an order, and the fields that a tariff gave it."""
        return cls(
            *order.ports,
            order.bandwidth,
            open_ended=order.duration_s is None and order.deadline is None,
            fixed_end_s=order.deadline,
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
    def created_s(self) -> float:
        return self.start_s if self.asked_s is None else self.asked_s

    @property
    def latest_end_s(self) -> float:
        """The end of its term, up to which it has a claim on its minimum and its packets."""
        if self.open_ended:
            return inf
        return self.start_s + self.term_s if self.fixed_end_s is None else self.fixed_end_s

    @property
    def end_s(self) -> float | None:
        """When it will end, if its rate stays as it is."""
        if self.transfer:
            return min(self.latest_end_s, self.transfer.finish_s)
        return None if self.open_ended else self.latest_end_s

    def paths_avoiding(self, links: frozenset[int]) -> AllowedPaths:
        """The paths between its ends that stay off these links and keep to its budgets."""
        return AllowedPaths(self.source, self.destination, links, self.constraints.budgets)

    def overlaps(self, other: "Contract") -> bool:
        return self.start_s < other.latest_end_s and other.start_s < self.latest_end_s

    def remaining_s(self, now: float) -> float:
        """How much longer it is expected to last."""
        if self.open_ended or now < self.start_s:
            return self.term_s
        return max(0.0, self.start_s + self.term_s - now)

    def as_judged(self) -> "Contract":
        """As a policy should see it: a long term must not make a throttle look brief."""
        if self.term_s <= self.term_limit_s:
            return self
        return self._replace(term_s=self.term_limit_s, fixed_end_s=self.latest_end_s)

    def remainder(self, now: float) -> "Contract":
        """The rest of a contract, as a policy should see it. Refusing it costs no penalty."""
        return self._replace(
            blocking_cost=0.0,
            start_s=max(now, self.start_s),
            term_s=self.remaining_s(now) or 1.0,
            fixed_end_s=self.latest_end_s,
        ).as_judged()

    def starting_at(self, start_s: float) -> "Contract":
        """The same request, put off. A transfer then has less time."""
        if not self.transfer:
            return self._replace(start_s=start_s)
        return self._replace(start_s=start_s, term_s=self.latest_end_s - start_s).resumed(start_s)

    def at_longest(self) -> "Contract":
        """With a term that covers every start that it may get."""
        if self.transfer or self.start_by_s <= self.start_s:
            return self
        return self._replace(fixed_end_s=self.start_by_s + self.term_s)

    def resumed(self, now: float) -> "Contract":
        """With the minimum that a transfer needs from now on, or all that it can use if late."""
        if not self.transfer:
            return self
        transfer = self.transfer.at(now, self.transfer.rate_bps)
        min_bps = min(self.requested_bps, transfer.needed_bps(self.latest_end_s))
        return self._replace(transfer=transfer, min_bps=int(min_bps))
