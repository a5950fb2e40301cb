"""What a caller asked for, and the one declaration of each field of a request.

To add a field, declare it on `Order` and run `make docs`. REST, the command, traces, the store and
the Python client then carry it. `field.py` says what a declaration may hold.
"""

from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple, get_type_hints

from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.port import Vlan, port_id
from provisioner_app.core.terms.field import Field, Kind
from provisioner_app.core.terms.match import ALL_IP, PacketMatch

LinkName = str | tuple[str, str]  # A link's id, or two nodes, meaning every link between them.


class Order(NamedTuple):
    """The fields of a request, under their names in the API. A field that was left out is None."""

    source: Annotated[str, Field(Kind.NODE, "The node at one end.", affects="packets")]
    destination: Annotated[str, Field(Kind.NODE, "The node at the other end.", affects="packets")]
    bandwidth: Annotated[int, Field(Kind.RATE, "The rate that the connection asks for.")]
    match: Annotated[
        PacketMatch | None,
        Field(Kind.MATCH, "Which packets it carries. By default, all IP.", affects="packets"),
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
            Kind.PORT,
            "A named port of the source, in place of its default port.",
            affects="packets",
        ),
    ] = None
    destination_port: Annotated[
        str | None, Field(Kind.PORT, "A named port of the destination.", affects="packets")
    ] = None
    source_vlan: Annotated[
        Vlan | None,
        Field(Kind.VLAN, "The VLAN at the source. Makes it a layer-2 circuit.", affects="packets"),
    ] = None
    destination_vlan: Annotated[
        Vlan | None, Field(Kind.VLAN, "The VLAN at the destination.", affects="packets")
    ] = None
    start_at: Annotated[float | None, Field(Kind.TIME, "Book it, from this time on.")] = None
    start_by: Annotated[
        float | None, Field(Kind.TIME, "If it does not fit, it may start as late as this.")
    ] = None
    volume: Annotated[
        int | None, Field(Kind.VOLUME, "Make it a transfer of this much, at up to its bandwidth.")
    ] = None
    deadline: Annotated[float | None, Field(Kind.TIME, "When the transfer must be done.")] = None
    max_delay_ms: Annotated[
        float | None,
        Field(
            Kind.NUMBER,
            "The most delay that its path and its backup may have, one way.",
            at_least=0.001,
            at_most=100_000,
            affects="routing",
            echo="at most {:g} ms",
        ),
    ] = None
    protected: Annotated[
        bool | None,
        Field(
            Kind.FLAG,
            "Whether a backup path keeps its minimum through any single failure.",
            affects="routing",
        ),
    ] = None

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
    def packets(self) -> object:
        """A value that differs between two orders unless they carry the same packets."""
        return self.ports, self.vlans, self.match or ALL_IP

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
OPTIONAL_FIELDS = tuple(Order._field_defaults)  # A change may clear these with null.
ECHOED_FIELDS = {name: field for name, field in REQUEST_FIELDS.items() if field.echo}
ROUTING_FIELDS = {name for name, field in REQUEST_FIELDS.items() if field.affects == "routing"}
PRICING_FIELDS = {name for name, field in REQUEST_FIELDS.items() if field.affects == "pricing"}
PACKET_FIELDS = {name for name, field in REQUEST_FIELDS.items() if field.affects == "packets"}


def fields_of_kind(*kinds: Kind) -> tuple[str, ...]:
    """The names of the fields that hold one of these kinds of value.

    >>> fields_of_kind(Kind.RATE)
    ('bandwidth', 'min_bandwidth')
    """
    return tuple(name for name, field in REQUEST_FIELDS.items() if field.kind in kinds)


def check_frames(order: Order) -> None:
    """Refuse VLANs that do not go with each other, or with the order's match."""
    if not (order.source_vlan or order.destination_vlan):
        return
    if order.match and (order.match.vlan or order.match.protocol):
        raise InputError("leave it out: a VLAN at an end takes all such frames", "match")
    if {order.source_vlan, order.destination_vlan} == {"all", "untagged"}:
        fault = "an untagged end cannot take a whole port's tagged frames; give all or an id"
        raise InputError(fault, "destination_vlan")


def stated(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The fields whose value is not None."""
    return {name: value for name, value in fields.items() if value is not None}
