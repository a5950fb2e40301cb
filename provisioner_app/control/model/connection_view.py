"""A connection as the API shows it."""

from typing import Any, Literal, NamedTuple, get_type_hints

from pydantic import Field, create_model, model_validator

from provisioner_app.control.model.problems import Problem
from provisioner_app.control.model.record import Record
from provisioner_app.core.graph.port import Vlan
from provisioner_app.core.graph.topology import NO_PATH, Topology
from provisioner_app.core.ledger.connection import Protection
from provisioner_app.core.terms.field import Kind
from provisioner_app.core.terms.order import ECHOED_FIELDS, Order, stated
from provisioner_app.core.terms.revenue import Curve, Price
from provisioner_app.formats.decision import Decision
from provisioner_app.formats.request import LinkRef, Match
from provisioner_app.formats.values.fields import Model
from provisioner_app.formats.values.times import format_time

ConnectionState = Literal["active", "throttled", "waiting", "scheduled"]
RiskKind = Literal["no_path", "clash", "deadline", "maintenance", "port_down"]
Role = Literal["leader", "standby"]

# An echoed field has the same type as in `Order`, except that a list is never null.
_LIST_TYPES: dict[Kind, Any] = {
    Kind.PATH: list[str],
    Kind.NODES: list[str],
    Kind.LINKS: list[LinkRef],
    Kind.CURVE: list[tuple[int, float]],
}
_UNSET_ECHOES: dict[str, Any] = {
    name: [] if field.kind.is_list else None for name, field in ECHOED_FIELDS.items()
}


class Risk(Model):
    """Why a connection is at risk, and for which part of its term."""

    kind: RiskKind = Field(
        description="`no_path`: a booking has none to start on. `clash`: a booking needs the path "
        "that it got after a failure. `port_down` is only for a booking."
    )
    starts_at: float
    ends_at: float | None
    window: int | None = Field(None, description="The id of the maintenance window.")


class _View(Model):
    @model_validator(mode="before")
    @classmethod
    def _fill_in_echoes(cls, fields: Any) -> Any:
        """An echoed field may be left out, as in an answer that an earlier release stored."""
        return _UNSET_ECHOES | fields if isinstance(fields, dict) else fields


def _with_echoed_fields(view: type[Model]) -> Any:
    """Insert, after `fixed_path`, the fields that `Order` declares with an `echo`."""
    fields: dict[str, Any] = {}
    for name, info in view.model_fields.items():
        fields[name] = info.annotation, info
        if name == "fixed_path":
            hints = get_type_hints(Order)
            for echoed, field in ECHOED_FIELDS.items():
                fields[echoed] = _LIST_TYPES.get(field.kind, hints[echoed]), ...
    return create_model(
        view.__name__, __base__=_View, __module__=__name__, __doc__=view.__doc__, **fields
    )


@_with_echoed_fields
class ConnectionView(Model):
    """A connection. Times are seconds since 1970, UTC."""

    id: int
    name: str | None
    tenant: str | None
    state: ConnectionState = Field(
        description="`waiting`: a failure left it without a path for now. `scheduled`: booked."
    )
    source: str
    destination: str
    source_port: str | None = Field(None, description="Null for the node's default port.")
    destination_port: str | None = None
    source_vlan: Vlan | None = Field(None, description="Null for an IP connection.")
    destination_vlan: Vlan | None = None
    path: list[str]
    links: list[str]
    vlans: list[int] = Field(description="Its VLAN id and queue id on each link.")
    delay_ms: float | None = Field(None, description="One way, if all its links state a delay.")
    protected: bool = False
    protection: Protection | None = Field(
        None,
        description="`in_use`: it has failed over, and has no new backup yet. `lost`: it has no "
        "backup, and does not pay for one.",
    )
    backup_path: list[str] | None = Field(None, description="Null while it has no backup.")
    backup_links: list[str] = []
    backup_delay_ms: float | None = None
    bandwidth_bps: int
    requested_bps: int
    min_bps: int
    measured_bps: int | None = Field(None, description="In the busier direction, if known.")
    borrowed_bps: int | None = Field(
        None, description="With LEND_IDLE, how far `measured_bps` is above `bandwidth_bps`."
    )
    enforced: bool | None = Field(None, description="False if its packets bypass its queue.")
    service_class: str | None
    price_per_gbit: float | None
    revenue_curve: list[tuple[int, float]] | None
    revenue_per_s: float
    blocking_cost: float
    match: Match | None
    fixed_path: bool
    movable: bool
    created_at: float
    duration_s: float | None
    expires_at: float | None = Field(description="For a transfer, at its present rate.")
    starts_at: float | None = Field(None, description="When it started, or will.")
    start_by: float | None = None
    at_risk: bool = Field(
        False,
        description="A failure, a drain or maintenance threatens its start, path or deadline.",
    )
    risk: Risk | None = None
    clash_at: float | None = Field(
        None, description="When it must leave the path that it got after a failure, for a booking."
    )
    missed: Literal["start"] | None = Field(None, description="Set if a booking started late.")
    late_s: float = Field(0.0, description="By how long.")
    cancellation_share: float = Field(
        0.0, description="The share of its minimum's price that giving time back would cost now."
    )
    volume_bits: int | None = None
    left_bits: int | None = Field(
        None, description="What a transfer had left to send at `left_at`."
    )
    left_at: float | None = None
    deadline: float | None = None
    ports_down: list[str] = Field(
        [], description="Its ports that are down. It keeps its bandwidth, and is still billed."
    )


class Availability(Model):
    """The highest rate that can be guaranteed for a term. A request must still be profitable."""

    bandwidth_bps: int | None = Field(description="Null if nothing limits it.")
    path: list[str] = Field(description="A path with that rate. Empty if the rate is zero.")
    starts_at: float
    expires_at: float | None


class Outcome(NamedTuple):
    """The answer to a request or a change. A blocked one has no connection."""

    decision: Decision
    connection: ConnectionView | None = None
    replayed: bool = False


def problem_of(record: Record) -> Problem:
    contract = record.contract
    if record.booking:
        risk = f"is booked from {format_time(contract.term.start_s)} on a path that cannot be used"
        risk += ", and no other has room. It keeps its claim, and starts once there is a path"
    elif record.clash_s < contract.expected_end_s:
        risk = f"was rerouted onto a path that is booked from {format_time(record.clash_s)}"
        risk += ", and no other has room. It runs until then, and then waits for a path"
    else:
        deadline = format_time(contract.term.end_s)
        risk = f"will not finish by its deadline, {deadline}, as things stand"
    return Problem(kind="at_risk", subject=str(record.id), detail=f"connection {record.id} {risk}")


def protection_problem(record: Record) -> Problem:
    in_use = record.connection().protection == "in_use"
    what = "has failed over, and has no new backup" if in_use else "has lost its backup"
    detail = f"connection {record.id} {what}. It gets one as soon as a second path has room"
    return Problem(kind="unprotected", subject=str(record.id), detail=detail, severity="warning")


def state_of(record: Record) -> ConnectionState:
    if record.booking:
        return "scheduled"
    if not record.rate_bps:
        return "waiting"
    return "throttled" if record.rate_bps < record.contract.requested_bps else "active"


def view_of(
    record: Record,
    topology: Topology,
    measured_bps: int | None,
    enforced: bool | None,
    borrowed_bps: int | None,
    ports_down: list[str],
    risk: Risk | None,
) -> ConnectionView:
    contract, order = record.contract, record.contract.order
    path, vlans = topology.between_switches(record.route), record.vlans_by_link
    source_vlan, destination_vlan = order.vlans or (None, None)
    revenue, transfer = contract.revenue, contract.transfer
    protection = record.connection().protection
    backup = topology.between_switches(NO_PATH if protection == "lost" else record.backup_path)
    return ConnectionView(
        id=record.id,
        name=contract.name,
        tenant=record.tenant,
        state=state_of(record),
        source=order.source,
        destination=order.destination,
        source_port=order.source_port,
        destination_port=order.destination_port,
        source_vlan=source_vlan,
        destination_vlan=destination_vlan,
        path=list(path.nodes),
        links=[topology.links[link].id for link in path.links],
        vlans=[vlans[link] for link in path.links if record.rate_bps],
        delay_ms=topology.delay_ms(record.route),
        protected=contract.protected,
        protection=protection,
        backup_path=list(backup.nodes) or None,
        backup_links=[topology.links[link].id for link in backup.links],
        backup_delay_ms=topology.delay_ms(backup),
        bandwidth_bps=record.rate_bps,
        requested_bps=contract.requested_bps,
        min_bps=contract.min_bps,
        measured_bps=measured_bps,
        borrowed_bps=borrowed_bps,
        enforced=enforced,
        service_class=contract.service_class,
        price_per_gbit=revenue.per_gbit if isinstance(revenue, Price) else None,
        revenue_curve=list(revenue.points) if isinstance(revenue, Curve) else None,
        revenue_per_s=record.revenue_per_s,
        blocking_cost=contract.blocking_cost,
        match=None if order.match is None else Match(**order.match._asdict()),
        fixed_path=order.path is not None,
        movable=contract.movable,
        created_at=contract.term.asked_s,
        duration_s=order.duration_s,
        expires_at=contract.expires_at,
        starts_at=contract.term.start_s,
        start_by=order.start_by,
        at_risk=risk is not None,
        risk=risk,
        clash_at=record.clash_s if record.clash_s < contract.expected_end_s else None,
        missed="start" if record.late_s else None,
        late_s=record.late_s,
        cancellation_share=record.connection().cancellation_share,
        volume_bits=order.volume,
        left_bits=transfer.left_bits if transfer else None,
        left_at=transfer.since_s if transfer else None,
        deadline=order.deadline,
        ports_down=ports_down,
        **stated({name: getattr(order, name) for name in ECHOED_FIELDS}),
    )
