"""Turns orders into contracts."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from math import inf
from typing import Any, Protocol

from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.constraints import UNCONSTRAINED, AllowedPaths, Constraints
from provisioner_app.core.graph.routes import Routes
from provisioner_app.core.graph.topology import Topology
from provisioner_app.core.terms import timing
from provisioner_app.core.terms.cancellation import cancellation_share, charged_until_s
from provisioner_app.core.terms.contract import Contract
from provisioner_app.core.terms.order import (
    PACKET_FIELDS,
    PRICING_FIELDS,
    ROUTING_FIELDS,
    Order,
    check_frames,
)
from provisioner_app.core.terms.revenue import Curve, Price, Revenue
from provisioner_app.core.terms.routing import constraints_of, without_missing
from provisioner_app.core.terms.service_class import PAPER_CLASSES, ServiceClass
from provisioner_app.core.terms.term import DEFAULT_HORIZON_S

DEFAULT_TENANT_TERM_S = 86_400.0
DEFAULT_MAX_ADVANCE_S = 366 * 86_400.0

_NO_CLASS = ServiceClass(min_share=1, price_per_gbit=0)


class WrittenRequest(Protocol):
    def order(self) -> Order: ...


@dataclass(frozen=True)
class Tariff:
    """Checks an order against a topology, and fills in what its service class says."""

    routes: Routes
    classes: Mapping[str, ServiceClass] = field(default_factory=lambda: PAPER_CLASSES)
    horizon_s: float = DEFAULT_HORIZON_S
    tenant_term_s: float = DEFAULT_TENANT_TERM_S
    max_advance_s: float = DEFAULT_MAX_ADVANCE_S

    def resolve(self, asked: WrittenRequest, now: float = 0.0) -> Contract:
        """The contract for an operator's request, as it was read from REST or a file."""
        return self.contract(asked.order(), now)

    def contract(
        self, order: Order, now: float, tenant: str | None = None, by_tenant: bool = True
    ) -> Contract:
        """Price an order. A tenant pays for the extra hops that its own constraints force."""
        constraints = constraints_of(order, self.routes.topology)
        _check_ports(order, self.routes.topology)
        contract = self._filled_in(
            order,
            self.terms_of(order.service_class),
            constraints,
            paid_hops=self._hops(order, constraints if tenant and by_tenant else UNCONSTRAINED),
            start_s=now,
            horizon_s=self.horizon_s,
            tenant=tenant,
        )
        return timing.at_its_times(contract, now, self.max_advance_s)

    def amended(
        self,
        old: Contract,
        changes: Mapping[str, Any],
        by_tenant: bool,
        now: float = 0.0,
        has_started: bool = True,
    ) -> Contract:
        """The contract with some fields of its order replaced.

        Terms that follow from the other fields stay as they were agreed. The current tariff applies
        only if the change names a service class.
        """
        order, touched = old.order._replace(**changes), changes.keys()
        constraints = old.constraints
        hops = paid_hops = self.paid_hops(old)
        topology, has_new_ends = self.routes.topology, order.ports != old.order.ports
        if touched & ROUTING_FIELDS or has_new_ends or order.protected:
            current = without_missing(old.order, topology)._replace(**changes)
            constraints = constraints_of(current, topology)
            if has_new_ends:
                hops = self._hops(order, constraints if by_tenant else UNCONSTRAINED)
            elif old.tenant and touched & ROUTING_FIELDS - {"protected"}:
                # A detour that an operator imposes costs the tenant nothing.
                forced = self._hops(order, constraints)
                hops = forced if by_tenant else min(forced, paid_hops)
        if touched & PACKET_FIELDS:
            check_frames(order)
            _check_ports(order, topology)
        if "service_class" in touched:
            terms = self.terms_of(order.service_class)
        else:
            terms = old.class_terms or self._inferred_terms(old, paid_hops)
        if order.protected and not old.protected:  # It is bought now, so at today's price.
            share = self.terms_of(order.service_class).protection_share
            terms = replace(terms, protection_share=share)
        horizon_s = old.term.length_s if old.term.open_ended else self.horizon_s
        new = self._filled_in(
            order, terms, constraints, hops, old.term.start_s, horizon_s, old.tenant
        )
        new = timing.at_changed_times(old, new, now, self.max_advance_s, has_started)
        new = new._replace(pays_off_s=old.pays_off_s)
        if new.term.open_ended and cancellation_share(old):
            new = new._replace(booked_until_s=charged_until_s(old))
        if hops == paid_hops and not touched & PRICING_FIELDS:
            new = new._replace(revenue=old.revenue)  # Pricing it again could round differently.
        if touched <= ROUTING_FIELDS | PACKET_FIELDS | {"name", "movable"} and hops == paid_hops:
            new = new._replace(min_bps=old.min_bps, blocking_cost=old.blocking_cost)
        return new

    def paid_hops(self, contract: Contract) -> int:
        return contract.paid_hops or self._hops(contract.order, UNCONSTRAINED)

    def terms_of(self, service_class: str | None) -> ServiceClass:
        if service_class is None:
            return _NO_CLASS
        if service_class not in self.classes:
            known = ", ".join(self.classes)
            raise InputError(f"{service_class!r} is not one of {known}", "service_class")
        return self.classes[service_class]

    def _filled_in(
        self,
        order: Order,
        terms: ServiceClass,
        constraints: Constraints,
        paid_hops: int,
        start_s: float,
        horizon_s: float,
        tenant: str | None,
    ) -> Contract:
        min_bps = order.min_bandwidth or terms.min_bps(order.bandwidth)
        if min_bps > order.bandwidth:
            raise InputError("the minimum is above the requested bandwidth", "min_bandwidth")
        revenue = _stated_revenue(order) or terms.price(paid_hops)
        term_s = order.duration_s or horizon_s
        term_limit_s = self.tenant_term_s if tenant else inf
        blocking_cost = order.blocking_cost
        if blocking_cost is None:
            blocking_cost = terms.blocking_cost(revenue, min_bps, min(term_s, term_limit_s))
        return Contract.of(
            order,
            min_bps=min_bps,
            revenue=revenue,
            blocking_cost=blocking_cost,
            start_s=start_s,
            length_s=term_s,
            constraints=constraints,
            tenant=tenant,
            class_terms=terms,
            paid_hops=paid_hops,
            term_limit_s=term_limit_s,
        )

    def _hops(self, order: Order, constraints: Constraints) -> int:
        """The fewest links between switches that the constraints allow, and at least one."""
        ends, links = (order.source, order.destination), len(self.routes.topology.ledger_links)
        if constraints is UNCONSTRAINED:
            return self.routes.hops(*ends) or 1
        delay = tuple(each for each in constraints.budgets if each.per_link)
        path = self.routes.shortest_allowed(AllowedPaths(*ends, constraints.excluded(links), delay))
        return max(1, len(path.links)) if path else 1

    def _inferred_terms(self, old: Contract, hops: int) -> ServiceClass:
        """Work out the class's terms from the figures of a contract that does not record them."""
        terms = self.classes.get(old.service_class or "", _NO_CLASS)
        if not old.order.min_bandwidth and terms.min_bps(old.requested_bps) != old.min_bps:
            terms = replace(terms, min_share=old.min_bps / old.requested_bps)
        if old.order.price_per_gbit is None and isinstance(old.revenue, Price):
            terms = replace(terms, price_per_gbit=old.revenue.per_gbit / hops**terms.hop_exponent)
        return terms


def _check_ports(order: Order, topology: Topology) -> None:
    source, destination = map(topology.ports.__getitem__, order.ports)
    for end, port in (("source", source), ("destination", destination)):
        node = topology.nodes[port.node]
        if node.transit and not port.name:
            lacks = f"no default port; give a {end}_port" if node.ports else "no hosts"
            raise InputError(f"{node.id!r} is a transit node, with {lacks}", end)
    if not (order.vlans or source.shares_ip_version(destination)):
        fault = f"one of {source.id} and {destination.id} has only IPv4, and the other only IPv6"
        raise InputError(fault, "destination_port" if destination.name else "source_port")


def _stated_revenue(order: Order) -> Revenue | None:
    if order.revenue_curve is None:
        return None if order.price_per_gbit is None else Price(order.price_per_gbit)
    if order.price_per_gbit is not None:
        raise InputError("give this or price_per_gbit, not both", "revenue_curve")
    points = order.revenue_curve
    if points[0][0]:
        points = ((0, 0.0), *points)
    for (rate, revenue), (next_rate, next_revenue) in pairwise(points):
        if next_rate <= rate or next_revenue < revenue:
            raise InputError("rates must rise and revenue must not fall", "revenue_curve")
    return Curve(points)
