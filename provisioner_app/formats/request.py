"""A connection request as users write it, in REST, state files and traces."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    StrictBool,
    WithJsonSchema,
    model_validator,
)

from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.port import Vlan
from provisioner_app.core.terms.match import PacketMatch
from provisioner_app.core.terms.order import Order
from provisioner_app.core.terms.tariff import Tariff as Tariff  # It was released under this module.
from provisioner_app.core.terms.timing import MAX_TERM_S
from provisioner_app.formats.values.fields import Model, Money, NodeId, Rate, Text
from provisioner_app.formats.values.rates import parse_rate
from provisioner_app.formats.values.times import parse_time
from provisioner_app.formats.values.vlans import parse_vlan
from provisioner_app.formats.values.volumes import parse_volume

_YEAR_3000_S = 32_503_680_000


def _rate_or_zero(value: object) -> int:
    return 0 if value in (0, "0") and value is not False else parse_rate(value)


def _moment(value: object) -> float:
    time_s = parse_time(value) if isinstance(value, str) else value
    if isinstance(time_s, bool) or not isinstance(time_s, int | float):
        raise InputError("a time is seconds since 1970, or a string such as 2026-12-01T00:00:00Z")
    if not 0 <= time_s <= _YEAR_3000_S:
        raise InputError(
            "a time must be between 1970 and 3000; a number is seconds, not milliseconds"
        )
    return time_s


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
VlanField = Annotated[
    Vlan,
    BeforeValidator(parse_vlan),
    WithJsonSchema(
        {
            "anyOf": [
                {"type": "integer", "minimum": 1, "maximum": 4094},
                {"type": "string", "examples": ["untagged", "all", "auto"]},
            ]
        },
        mode="validation",
    ),
]
Duration = Annotated[float, Field(gt=0, le=MAX_TERM_S, strict=True)]
Moment = Annotated[
    float,
    BeforeValidator(_moment),
    WithJsonSchema(
        {
            "anyOf": [{"type": "number", "minimum": 0}, {"type": "string"}],
            "examples": ["2026-12-01T00:00:00Z"],
        },
        mode="validation",
    ),
]
Volume = Annotated[
    int,
    BeforeValidator(parse_volume),
    PlainSerializer("{}bit".format, str),  # With its unit, so that it reads back.
    WithJsonSchema({"type": "string", "examples": ["2TB"]}),
]
LinkRef = Annotated[str, Field(max_length=420)] | tuple[NodeId, NodeId]


class Match(Model):
    """Which packets belong to a connection. With no field: all IP traffic between its ports."""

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
    duration_s: Duration | None = Field(None, description="From its start; open-ended without.")
    path: Annotated[list[NodeId], Field(min_length=2, max_length=256)] | None = Field(
        None, description="The only path that it may take, as nodes."
    )
    avoid_nodes: Annotated[list[NodeId], Field(max_length=256)] | None = None
    avoid_links: Annotated[list[LinkRef], Field(max_length=256)] | None = Field(
        None, description="Link ids, or pairs of nodes for every link between the two."
    )
    max_hops: int | None = Field(None, ge=1, le=10_000, strict=True)
    movable: StrictBool | None = Field(None, description="It may be rerouted to make room.")
    start_at: Moment | None = Field(None, description="Books it, from this time on.")
    start_by: Moment | None = Field(None, description="The latest start, if it is crunched.")
    volume: Volume | None = Field(None, description="Makes it a transfer, of up to `bandwidth`.")
    deadline: Moment | None = Field(None, description="When a transfer must be done.")


class ConnectionRequest(Terms):
    """A request for a two-way connection."""

    source: NodeId
    destination: NodeId
    bandwidth: Rate
    match: Match | None = None
    source_port: NodeId | None = Field(None, description="By name; else the node's default port.")
    destination_port: NodeId | None = None
    source_vlan: VlanField | None = Field(None, description="Makes it a layer-2 circuit.")
    destination_vlan: VlanField | None = None

    @model_validator(mode="after")
    def _ends_agree(self) -> Self:
        if not (self.source_vlan or self.destination_vlan):
            return self
        if self.match and (self.match.vlan or self.match.protocol):
            raise InputError("leave it out: a VLAN at an end takes all such frames", "match")
        if {self.source_vlan, self.destination_vlan} == {"all", "untagged"}:
            fault = "an untagged end cannot take a whole port's tagged frames; give all or an id"
            raise InputError(fault, "destination_vlan")
        return self

    def order(self) -> Order:
        return Order(**{name: _frozen(getattr(self, name)) for name in Order._fields})


class ConnectionPatch(Terms):
    """New terms for a live connection. A field left out stays; null clears it."""

    bandwidth: Rate | None = None

    def changes(self) -> dict[str, Any]:
        """The fields to replace in an `Order`."""
        changes = {name: _frozen(getattr(self, name)) for name in self.model_fields_set}
        if changes.get("bandwidth", 1) is None:
            raise InputError("it cannot be cleared", "bandwidth")
        if self.price_per_gbit is not None or self.revenue_curve is not None:
            changes = {"price_per_gbit": None, "revenue_curve": None} | changes
        return changes


def order_document(order: Order) -> dict[str, Any]:
    """An order as the JSON of a request."""
    fields = order._asdict()
    if order.match is not None:
        fields["match"] = stated(order.match._asdict())
    if order.volume:
        fields["volume"] = f"{order.volume}bit"
    return stated(fields)


def stated(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}


def _frozen(value: Any) -> Any:
    if isinstance(value, Match):
        return PacketMatch(value.protocol, value.port, value.vlan)
    return tuple(value) if isinstance(value, list) else value
