"""What a caller asked for, and the one declaration of each field of a request.

To add a field, declare it on `Order` and run `make docs`. REST, the command, traces, the store and
the Python client then carry it. `field.py` says what a declaration may hold.
"""

from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple, get_type_hints

from provisioner_app.core.graph.port import Vlan, port_id
from provisioner_app.core.terms.field import Field, Kind
from provisioner_app.core.terms.match import PacketMatch

LinkName = str | tuple[str, str]  # A link's id, or two nodes, meaning every link between them.


class Order(NamedTuple):
    """The fields of a request, under their names in the API. A field that was left out is None."""

    source: Annotated[str, Field(Kind.NODE, "The node at one end.", changeable=False)]
    destination: Annotated[str, Field(Kind.NODE, "The node at the other end.", changeable=False)]
    bandwidth: Annotated[int, Field(Kind.RATE, "The rate that the connection asks for.")]
    match: Annotated[
        PacketMatch | None,
        Field(Kind.MATCH, "Which packets it carries. By default, all IP.", changeable=False),
    ] = None
    name: Annotated[str | None, Field(Kind.TEXT, "A name to call it by.")] = None
    min_bandwidth: Annotated[
        int | None, Field(Kind.RATE, "It is never throttled below this.", option="min")
    ] = None
    service_class: Annotated[
        str | None,
        Field(
            Kind.TEXT,
            "interactive, elastic, background or the operator's own. "
            "Fills in the minimum, the price and the blocking cost.",
            option="class",
            affects="pricing",
        ),
    ] = None
    price_per_gbit: Annotated[
        float | None,
        Field(Kind.MONEY, "Revenue per second for each Gbit/s.", option="price", affects="pricing"),
    ] = None
    revenue_curve: Annotated[
        tuple[tuple[int, float], ...] | None,
        Field(
            Kind.CURVE,
            "Revenue per second at some rates, in place of a price.",
            option="curve",
            at_least=1,
            at_most=64,
            affects="pricing",
        ),
    ] = None
    blocking_cost: Annotated[
        float | None, Field(Kind.MONEY, "Paid once, if the request is blocked.")
    ] = None
    duration_s: Annotated[
        float | None,
        Field(
            Kind.DURATION,
            "How long it lasts from its start. By default, until released.",
            option="duration",
        ),
    ] = None
    path: Annotated[
        tuple[str, ...] | None,
        Field(
            Kind.PATH,
            "The only path that it may take, as nodes.",
            at_least=2,
            at_most=256,
            affects="routing",
        ),
    ] = None
    avoid_nodes: Annotated[
        tuple[str, ...] | None,
        Field(
            Kind.NODES,
            "Keep off these nodes.",
            at_most=256,
            affects="routing",
            echo="avoids nodes {}",
        ),
    ] = None
    avoid_links: Annotated[
        tuple[LinkName, ...] | None,
        Field(
            Kind.LINKS,
            "Keep off these links.",
            at_most=256,
            affects="routing",
            echo="avoids links {}",
        ),
    ] = None
    max_hops: Annotated[
        int | None,
        Field(
            Kind.INTEGER,
            "Use at most this many links.",
            at_least=1,
            at_most=10_000,
            affects="routing",
            echo="at most {} hops",
        ),
    ] = None
    movable: Annotated[
        bool | None, Field(Kind.FLAG, "Whether it may be rerouted to make room.")
    ] = None
    source_port: Annotated[
        str | None,
        Field(
            Kind.PORT, "A named port of the source, in place of its default port.", changeable=False
        ),
    ] = None
    destination_port: Annotated[
        str | None, Field(Kind.PORT, "A named port of the destination.", changeable=False)
    ] = None
    source_vlan: Annotated[
        Vlan | None,
        Field(Kind.VLAN, "The VLAN at the source. Makes it a layer-2 circuit.", changeable=False),
    ] = None
    destination_vlan: Annotated[
        Vlan | None, Field(Kind.VLAN, "The VLAN at the destination.", changeable=False)
    ] = None
    start_at: Annotated[float | None, Field(Kind.TIME, "Book it, from this time on.")] = None
    start_by: Annotated[
        float | None, Field(Kind.TIME, "If it does not fit, it may start as late as this.")
    ] = None
    volume: Annotated[
        int | None, Field(Kind.VOLUME, "Make it a transfer of this much, at up to its bandwidth.")
    ] = None
    deadline: Annotated[float | None, Field(Kind.TIME, "When the transfer must be done.")] = None

    @property
    def is_timed(self) -> bool:
        """Whether the order has a start time, a volume or a deadline. A duration does not count."""
        return not (self.start_at is self.start_by is self.volume is self.deadline is None)

    @property
    def ports(self) -> tuple[str, str]:
        """The ids of the source port and the destination port."""
        source = port_id(self.source, self.source_port)
        return source, port_id(self.destination, self.destination_port)

    @property
    def vlans(self) -> tuple[Vlan, Vlan] | None:
        """The VLAN at each end of a layer-2 circuit. None for an IP connection.

        >>> Order("A", "B", 1, source_vlan=100).vlans, Order("A", "B", 1, source_vlan="all").vlans
        ((100, 'untagged'), ('all', 'all'))
        """
        if self.match and self.match.vlan:
            return self.match.vlan, self.match.vlan
        if not (given := self.source_vlan or self.destination_vlan):
            return None
        default: Vlan = "all" if given == "all" else "untagged"
        return self.source_vlan or default, self.destination_vlan or default


REQUEST_FIELDS: dict[str, Field] = {
    name: hint.__metadata__[0] for name, hint in get_type_hints(Order, include_extras=True).items()
}
REQUIRED_FIELDS = tuple(name for name in REQUEST_FIELDS if name not in Order._field_defaults)
# The optional fields: those that a change may set or clear, and those that only a request may set.
CHANGEABLE_TERMS = tuple(name for name in Order._field_defaults if REQUEST_FIELDS[name].changeable)
FIXED_TERMS = tuple(name for name in Order._field_defaults if name not in CHANGEABLE_TERMS)
# A change may set these too, but cannot clear them.
CHANGEABLE_REQUIRED = tuple(name for name in REQUIRED_FIELDS if REQUEST_FIELDS[name].changeable)
ECHOED_FIELDS = {name: field for name, field in REQUEST_FIELDS.items() if field.echo}
ROUTING_FIELDS = {name for name, field in REQUEST_FIELDS.items() if field.affects == "routing"}
PRICING_FIELDS = {name for name, field in REQUEST_FIELDS.items() if field.affects == "pricing"}


def fields_of_kind(*kinds: Kind) -> tuple[str, ...]:
    """The names of the fields that hold one of these kinds of value.

    >>> fields_of_kind(Kind.RATE)
    ('bandwidth', 'min_bandwidth')
    """
    return tuple(name for name, field in REQUEST_FIELDS.items() if field.kind in kinds)


def stated(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The fields whose value is not None."""
    return {name: value for name, value in fields.items() if value is not None}
