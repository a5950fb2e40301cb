"""A connection request as users write it, in REST, state files and traces."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, StrictBool, WithJsonSchema, model_validator

from provisioner_app.core.connection import DEFAULT_HORIZON_S, UNCONSTRAINED, Constraints, Request
from provisioner_app.core.errors import InputError
from provisioner_app.core.revenue import Curve, Price, Revenue
from provisioner_app.core.routes import Routes
from provisioner_app.core.service_class import PAPER_CLASSES, ServiceClass
from provisioner_app.core.topology import Topology
from provisioner_app.formats.fields import Model, Money, NodeId, Rate, Text, validate
from provisioner_app.formats.rates import parse_rate

MAX_DURATION_S = 100 * 365 * 86_400


def _rate_or_zero(value: object) -> int:
    return 0 if value in (0, "0") and value is not False else parse_rate(value)


def _point_as_pair(value: object) -> object:
    if isinstance(value, dict) and set(value) == {"bandwidth", "revenue_per_s"}:
        return value["bandwidth"], value["revenue_per_s"]
    return value


CurveRate = Annotated[
    int,
    BeforeValidator(_rate_or_zero),
    WithJsonSchema({"anyOf": [{"type": "number", "minimum": 0}, {"type": "string"}]}),
]
CurvePoint = Annotated[tuple[CurveRate, Money], BeforeValidator(_point_as_pair)]
Duration = Annotated[float, Field(gt=0, le=MAX_DURATION_S, strict=True)]
LinkRef = Annotated[str, Field(max_length=420)] | tuple[NodeId, NodeId]


class Match(Model):
    """Which packets belong to a connection. With no field: all IP traffic between its nodes."""

    protocol: Literal["tcp", "udp", "icmp"] | None = None
    port: int | None = Field(None, ge=1, le=65535, strict=True, description="At the destination.")
    vlan: int | None = Field(None, ge=1, le=4094, strict=True, description="All frames so tagged.")

    @model_validator(mode="after")
    def _fields_agree(self) -> Self:
        if self.port and self.protocol not in ("tcp", "udp"):
            raise InputError("a port needs the protocol tcp or udp", "port")
        if self.vlan and self.protocol:
            raise InputError("give a vlan or a protocol, not both", "vlan")
        return self


class Terms(Model):
    """What may be left out of a request, and changed later."""

    name: Text | None = None
    min_bandwidth: Rate | None = Field(None, description="It is never throttled below this.")
    service_class: Text | None = Field(None, description="Fills in minimum, price and penalty.")
    price_per_gbit: Money | None = Field(None, description="Revenue per second for each Gbit/s.")
    revenue_curve: Annotated[list[CurvePoint], Field(min_length=1, max_length=64)] | None = Field(
        None, description="[rate, revenue per second] points, in place of a price."
    )
    blocking_cost: Money | None = Field(None, description="Paid once, if the request is blocked.")
    duration_s: Duration | None = Field(None, description="From admission; open-ended without.")
    path: Annotated[list[NodeId], Field(min_length=2, max_length=256)] | None = Field(
        None, description="The only path that it may take, as nodes."
    )
    avoid_nodes: Annotated[list[NodeId], Field(max_length=256)] | None = None
    avoid_links: Annotated[list[LinkRef], Field(max_length=256)] | None = Field(
        None, description="Link ids, or pairs of nodes for every link between the two."
    )
    max_hops: int | None = Field(None, ge=1, le=10_000, strict=True)
    movable: StrictBool | None = Field(None, description="It may be rerouted to make room.")


class ConnectionRequest(Terms):
    """A request for a two-way connection."""

    source: NodeId
    destination: NodeId
    bandwidth: Rate
    match: Match | None = None


class ConnectionPatch(Terms):
    """New terms for a live connection. A field left out stays; null clears it."""

    bandwidth: Rate | None = None

    def applied_to(self, asked: ConnectionRequest) -> ConnectionRequest:
        changes = self.model_dump(exclude_unset=True)
        if self.price_per_gbit is not None or self.revenue_curve is not None:
            changes = {"price_per_gbit": None, "revenue_curve": None} | changes
        return validate(ConnectionRequest, asked.model_dump() | changes)


@dataclass(frozen=True)
class Tariff:
    """Turns what users write into a `Request`, checked against a topology and priced."""

    routes: Routes
    classes: Mapping[str, ServiceClass] = field(default_factory=lambda: PAPER_CLASSES)
    horizon_s: float = DEFAULT_HORIZON_S

    def resolve(self, asked: ConnectionRequest, now: float = 0.0) -> Request:
        constraints = constraints_of(asked, self.routes.topology)
        service = self._service_class(asked)
        min_bps = asked.min_bandwidth or service.min_bps(asked.bandwidth)
        if min_bps > asked.bandwidth:
            raise InputError("the minimum is above the requested bandwidth", "min_bandwidth")
        hops = self.routes.hops(asked.source, asked.destination) or 1
        revenue = _stated_revenue(asked) or service.price(hops)
        term_s = asked.duration_s or self.horizon_s
        blocking_cost = asked.blocking_cost
        if blocking_cost is None:
            blocking_cost = service.blocking_cost(revenue, min_bps, term_s)
        return Request(
            asked.source,
            asked.destination,
            asked.bandwidth,
            min_bps,
            revenue,
            blocking_cost,
            term_s,
            start_s=now,
            open_ended=asked.duration_s is None,
            service_class=asked.service_class,
            name=asked.name,
            constraints=constraints,
            movable=bool(asked.movable),
        )

    def _service_class(self, asked: ConnectionRequest) -> ServiceClass:
        if asked.service_class is None:
            return _NO_CLASS
        if asked.service_class not in self.classes:
            known = ", ".join(self.classes)
            raise InputError(f"{asked.service_class!r} is not one of {known}", "service_class")
        return self.classes[asked.service_class]


_NO_CLASS = ServiceClass(min_share=1, price_per_gbit=0)


def _stated_revenue(asked: ConnectionRequest) -> Revenue | None:
    if asked.revenue_curve is None:
        return None if asked.price_per_gbit is None else Price(asked.price_per_gbit)
    if asked.price_per_gbit is not None:
        raise InputError("give this or price_per_gbit, not both", "revenue_curve")
    points = asked.revenue_curve
    if points[0][0]:
        points = [(0, 0.0), *points]
    for (rate, revenue), (next_rate, next_revenue) in pairwise(points):
        if next_rate <= rate or next_revenue < revenue:
            raise InputError("rates must rise and revenue must not fall", "revenue_curve")
    return Curve(tuple(points))


def constraints_of(asked: ConnectionRequest, topology: Topology) -> Constraints:
    """The request's limits on its path. Checks every node and link that it names."""
    ends = [asked.source, asked.destination]
    _check_nodes(topology, ends[:1], "source")
    _check_nodes(topology, ends[1:], "destination")
    if asked.source == asked.destination:
        raise InputError("it must differ from the source", "destination")
    if not (asked.path or asked.avoid_nodes or asked.avoid_links or asked.max_hops):
        return UNCONSTRAINED
    avoided = _avoided_links(asked, topology)
    if asked.path is None:
        return Constraints(avoided, None, asked.max_hops)
    _check_nodes(topology, asked.path, "path")
    if [asked.path[0], asked.path[-1]] != ends or len(set(asked.path)) < len(asked.path):
        raise InputError("it must lead from source to destination, with no node twice", "path")
    hops = [_links_joining(topology, *pair, "path") for pair in pairwise(asked.path)]
    if any(map(avoided.issuperset, hops)) or len(hops) > (asked.max_hops or len(hops)):
        raise InputError("it breaks the request's avoid_nodes, avoid_links or max_hops", "path")
    return Constraints(avoided, frozenset[int]().union(*hops), asked.max_hops)


def _avoided_links(asked: ConnectionRequest, topology: Topology) -> frozenset[int]:
    nodes = asked.avoid_nodes or []
    _check_nodes(topology, nodes, "avoid_nodes")
    if asked.source in nodes or asked.destination in nodes:
        raise InputError("a connection cannot avoid its own ends", "avoid_nodes")
    avoided = {link for node in nodes for _, link in topology.neighbours[node]}
    for named in asked.avoid_links or []:
        if not isinstance(named, str):
            _check_nodes(topology, list(named), "avoid_links")
            avoided.update(_links_joining(topology, *named, "avoid_links"))
        elif link := topology.link(named):
            avoided.add(link.index)
        else:
            raise InputError(f"unknown link {named!r}", "avoid_links")
    return frozenset(avoided)


def _check_nodes(topology: Topology, nodes: list[str], field_name: str) -> None:
    for node in nodes:
        if node not in topology.nodes:
            raise InputError(f"unknown node {node!r}", field_name)


def _links_joining(topology: Topology, one: str, other: str, field_name: str) -> list[int]:
    if links := topology.links_between(one, other):
        return links
    raise InputError(f"no link joins {one!r} and {other!r}", field_name)
