"""A connection's terms: the one place that holds them."""

from collections.abc import Iterable
from math import inf
from typing import Any, NamedTuple

from provisioner_app.core.graph.constraints import UNCONSTRAINED, AllowedPaths, Constraints
from provisioner_app.core.graph.topology import Path
from provisioner_app.core.released import with_released_names
from provisioner_app.core.terms.match import ALL_IP, PacketMatch
from provisioner_app.core.terms.order import Order
from provisioner_app.core.terms.revenue import Revenue
from provisioner_app.core.terms.service_class import ServiceClass
from provisioner_app.core.terms.term import DEFAULT_HORIZON_S, Term
from provisioner_app.core.terms.transfer import Transfer

_NO_ORDER = Order("", "", 0)  # Simulated traffic is made as contracts, and never amended or stored.


@with_released_names
class Contract(NamedTuple):
    """An order with every term filled in and priced. Policies call it the request.

    `source` and `destination` are the ids of ports. A node's default port has the node's id.

    A `transfer`'s term runs to its deadline, and its minimum is the rate that would just meet it.
    """

    source: str
    destination: str
    requested_bps: int
    min_bps: int
    revenue: Revenue
    blocking_cost: float = 0.0
    term: Term = Term.of(0.0, DEFAULT_HORIZON_S)
    service_class: str | None = None
    movable: bool = False
    name: str | None = None
    constraints: Constraints = UNCONSTRAINED
    tenant: str | None = None
    order: Order = _NO_ORDER
    transfer: Transfer | None = None
    # The basis of its price, so that a change needs no tariff. Store format 1 has neither.
    class_terms: ServiceClass | None = None
    paid_hops: int = 0
    term_limit_s: float = inf  # The Profitable test counts at most this much of the term.
    pays_off_s: float = 0.0  # It was served because its revenue covers its cost by this time.
    booked_until_s: float = 0.0  # If a change made a booking open-ended, the end that it had.
    protected: bool = False

    @classmethod
    def of(cls, order: Order, start_s: float, length_s: float, **priced: Any) -> "Contract":
        """The contract for an order that is made at `start_s`. `priced` has the tariff's fields."""
        term = Term.of(start_s, length_s, open_ended=order.duration_s is None)
        return cls(
            *order.ports,
            order.bandwidth,
            term=term if order.deadline is None else term._replace(end_s=order.deadline),
            service_class=order.service_class,
            name=order.name,
            movable=bool(order.movable),
            protected=bool(order.protected),
            order=order,
            **priced,
        )

    @property
    def match(self) -> PacketMatch:
        return self.order.match or ALL_IP

    @property
    def protection_per_s(self) -> float:
        """The price of its protection, on top of what its rate earns."""
        if not (self.protected and self.class_terms):
            return 0.0
        return self.class_terms.protection_share * self.revenue.at(self.min_bps)

    @property
    def expected_end_s(self) -> float:
        """When it will end if its rate stays as it is. A transfer may end before its deadline."""
        return min(self.term.end_s, self.transfer.finish_s) if self.transfer else self.term.end_s

    @property
    def expires_at(self) -> float | None:
        """`expected_end_s` as users see it, with None for never."""
        return None if self.term.open_ended else self.expected_end_s

    def has_ends_of(self, other: "Contract") -> bool:
        return (self.source, self.destination) == (other.source, other.destination)

    def has_packets_of(self, other: "Contract") -> bool:
        return self.order is other.order or self.order.packets == other.order.packets

    def paths_avoiding(self, links: frozenset[int]) -> AllowedPaths:
        """The paths between its ends that stay off these links and keep to its budgets."""
        return AllowedPaths(self.source, self.destination, links, self.constraints.budgets)

    def avoiding(self, links: Iterable[int]) -> "Contract":
        """The same request, kept off these links too."""
        limits = self.constraints
        return self._replace(
            constraints=limits._replace(avoid_links=limits.avoid_links.union(links))
        )

    def pinned_to(self, path: Path) -> "Contract":
        """The same request, with no other working path than this."""
        only = self.constraints._replace(only_links=frozenset(path.links))
        return self._replace(constraints=only)

    def as_judged(self) -> "Contract":
        """The contract as a policy sees it. The term is capped, or throttles would look brief."""
        if self.term.length_s <= self.term_limit_s:
            return self
        return self._replace(term=self.term._replace(length_s=self.term_limit_s))

    def remainder(self, now: float) -> "Contract":
        """The rest of the contract, as a policy sees it. Refusing it has no blocking cost."""
        term = self.term
        rest = term._replace(start_s=max(now, term.start_s), length_s=term.remaining_s(now) or 1.0)
        return self._replace(blocking_cost=0.0, term=rest).as_judged()

    def starting_at(self, start_s: float) -> "Contract":
        """The same request with another start. A transfer keeps its deadline."""
        term = self.term
        if self.transfer:
            return self._replace(term=term.between(start_s, term.end_s)).resumed(start_s)
        return self if start_s == term.start_s else self._replace(term=term.starting_at(start_s))

    def at_longest(self) -> "Contract":
        """The same request with a term that covers every start that it may get."""
        term = self.term
        if self.transfer or term.start_by_s <= term.start_s:
            return self
        return self._replace(term=term._replace(end_s=term.starting_at(term.start_by_s).end_s))

    def resumed(self, now: float) -> "Contract":
        """Set a transfer's minimum to the rate that meets its deadline, up to its bandwidth."""
        if not self.transfer:
            return self
        transfer = self.transfer.at(now, self.transfer.rate_bps)
        min_bps = min(self.requested_bps, transfer.needed_bps(self.term.end_s))
        return self._replace(transfer=transfer, min_bps=int(min_bps))

    # The manual offers these two to users' policies. Our own code reads `term`.

    @property
    def start_s(self) -> float:
        return self.term.start_s

    @property
    def term_s(self) -> float:
        return self.term.length_s
