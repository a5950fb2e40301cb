"""Turns orders into contracts."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Protocol

from provisioner_app.core.constraints import constraints_of
from provisioner_app.core.contract import DEFAULT_HORIZON_S, Contract
from provisioner_app.core.errors import InputError
from provisioner_app.core.order import Order
from provisioner_app.core.revenue import Curve, Price, Revenue
from provisioner_app.core.routes import Routes
from provisioner_app.core.service_class import PAPER_CLASSES, ServiceClass


class WrittenRequest(Protocol):
    def order(self) -> Order: ...


@dataclass(frozen=True)
class Tariff:
    """Checks an order against a topology, and fills in what its service class says."""

    routes: Routes
    classes: Mapping[str, ServiceClass] = field(default_factory=lambda: PAPER_CLASSES)
    horizon_s: float = DEFAULT_HORIZON_S

    def resolve(self, asked: WrittenRequest, now: float = 0.0) -> Contract:
        """The contract for a request as it was read from REST or a file."""
        return self.contract(asked.order(), now)

    def contract(self, order: Order, now: float, tenant: str | None = None) -> Contract:
        constraints = constraints_of(order, self.routes.topology)
        service = self._service_class(order)
        min_bps = order.min_bandwidth or service.min_bps(order.bandwidth)
        if min_bps > order.bandwidth:
            raise InputError("the minimum is above the requested bandwidth", "min_bandwidth")
        hops = self.routes.hops(order.source, order.destination) or 1
        revenue = _stated_revenue(order) or service.price(hops)
        term_s = order.duration_s or self.horizon_s
        blocking_cost = order.blocking_cost
        if blocking_cost is None:
            blocking_cost = service.blocking_cost(revenue, min_bps, term_s)
        return Contract(
            order.source,
            order.destination,
            order.bandwidth,
            min_bps,
            revenue,
            blocking_cost,
            term_s,
            start_s=now,
            open_ended=order.duration_s is None,
            service_class=order.service_class,
            name=order.name,
            constraints=constraints,
            movable=bool(order.movable),
            tenant=tenant,
            order=order,
        )

    def _service_class(self, order: Order) -> ServiceClass:
        if order.service_class is None:
            return _NO_CLASS
        if order.service_class not in self.classes:
            known = ", ".join(self.classes)
            raise InputError(f"{order.service_class!r} is not one of {known}", "service_class")
        return self.classes[order.service_class]


_NO_CLASS = ServiceClass(min_share=1, price_per_gbit=0)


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
