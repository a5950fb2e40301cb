"""A connection request as users write it: in REST, state files, traces and the store.

The models get their fields from the declarations on `Order`.
"""

from collections.abc import Callable, Container
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    StrictBool,
    StrictFloat,
    StrictInt,
    WithJsonSchema,
    create_model,
    model_validator,
)

from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.port import Vlan
from provisioner_app.core.terms.field import Kind
from provisioner_app.core.terms.match import PacketMatch
from provisioner_app.core.terms.order import (
    OPTIONAL_FIELDS,
    PACKET_FIELDS,
    REQUEST_FIELDS,
    REQUIRED_FIELDS,
    Order,
    check_frames,
    stated,
)
from provisioner_app.core.terms.tariff import Tariff as Tariff  # A released import path.
from provisioner_app.core.terms.timing import MAX_TERM_S
from provisioner_app.formats.values.fields import M, Model, Money, NodeId, Rate, Text
from provisioner_app.formats.values.rates import parse_rate_or_zero
from provisioner_app.formats.values.times import parse_time
from provisioner_app.formats.values.vlans import parse_vlan
from provisioner_app.formats.values.volumes import exact_volume, parse_volume

_YEAR_3000_S = 32_503_680_000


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
    BeforeValidator(parse_rate_or_zero),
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
    PlainSerializer(exact_volume, str),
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


_TYPES: dict[Kind, Any] = {
    Kind.TEXT: Text,
    Kind.FLAG: StrictBool,
    Kind.INTEGER: StrictInt,
    Kind.NUMBER: StrictFloat,
    Kind.MONEY: Money,
    Kind.RATE: Rate,
    Kind.VOLUME: Volume,
    Kind.DURATION: Duration,
    Kind.TIME: Moment,
    Kind.NODE: NodeId,
    Kind.PORT: NodeId,
    Kind.VLAN: VlanField,
    Kind.MATCH: Match,
    Kind.PATH: list[NodeId],
    Kind.NODES: list[NodeId],
    Kind.LINKS: list[LinkRef],
    Kind.CURVE: list[CurvePoint],
}
# Added to a field's description where its schema does not explain itself.
_SYNTAX = {
    Kind.LINKS: " Each is a link's id, or a pair of nodes for every link between the two.",
    Kind.CURVE: " Each point is [rate, revenue per second].",
}
# How an order's value is stored, where the value itself would not read back.
_TO_JSON: dict[Kind, Callable[[Any], Any]] = {
    Kind.MATCH: lambda match: stated(match._asdict()),
    Kind.VOLUME: exact_volume,
}


def _model_field(name: str, is_required: bool) -> Any:
    """The type and default of a declared field, in the form that `create_model` takes."""
    field = REQUEST_FIELDS[name]
    keywords = ("min_length", "max_length") if field.kind.is_list else ("ge", "le")
    bounds = stated(dict(zip(keywords, (field.at_least, field.at_most), strict=True)))
    hint: Any = Annotated[_TYPES[field.kind], Field(**bounds)] if bounds else _TYPES[field.kind]
    description = field.help + _SYNTAX.get(field.kind, "")
    if is_required:
        return hint, Field(description=description)
    return hint | None, Field(None, description=description)


def _with_fields(*names: str, required: Container[str] = ()) -> Callable[[type[M]], type[M]]:
    """Add these declared fields to a model. An error names the first bad one, in this order."""
    fields = {name: _model_field(name, name in required) for name in names}
    return lambda model: create_model(
        model.__name__, __base__=model, __module__=__name__, __doc__=model.__doc__, **fields
    )


_IN_ORDER = (
    *(name for name in OPTIONAL_FIELDS if name not in PACKET_FIELDS),
    *REQUIRED_FIELDS,
    *(name for name in OPTIONAL_FIELDS if name in PACKET_FIELDS),
)


@_with_fields(*_IN_ORDER, required=REQUIRED_FIELDS)
class ConnectionRequest(Model):
    """A request for a two-way connection."""

    if TYPE_CHECKING:  # Type checkers cannot see the fields that the decorator adds.

        def __init__(self, **fields: Any) -> None: ...
        def __getattr__(self, name: str) -> Any: ...

    @model_validator(mode="after")
    def _ends_agree(self) -> Self:
        if self.source_vlan or self.destination_vlan:
            check_frames(self.order())
        return self

    def order(self) -> Order:
        return Order(**{name: _frozen(getattr(self, name)) for name in Order._fields})


@_with_fields(*_IN_ORDER)
class ConnectionPatch(Model):
    """New terms for a live connection. A field left out stays; null clears it."""

    def changes(self) -> dict[str, Any]:
        """The fields to replace in an `Order`."""
        changes = {name: _frozen(getattr(self, name)) for name in self.model_fields_set}
        for name in REQUIRED_FIELDS:
            if name in changes and changes[name] is None:
                raise InputError("it cannot be cleared", name)
        no_revenue = {"price_per_gbit": None, "revenue_curve": None}
        if no_revenue.keys() & stated(changes):  # A price replaces a curve, and a curve a price.
            return no_revenue | changes
        return changes


def order_document(order: Order) -> dict[str, Any]:
    """An order as the JSON of a request, which is how the store keeps it."""
    document = stated(order._asdict())
    for name, value in document.items():
        if to_json := _TO_JSON.get(REQUEST_FIELDS[name].kind):
            document[name] = to_json(value)
    return document


def _frozen(value: Any) -> Any:
    """A model's value in the immutable form that an `Order` holds."""
    if isinstance(value, Match):
        return PacketMatch(value.protocol, value.port, value.vlan)
    return tuple(value) if isinstance(value, list) else value
