"""The models of REST's queries and answers. They validate, serialise and feed OpenAPI."""

from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    StrictBool,
    WithJsonSchema,
    model_validator,
)

from provisioner_app.control.model.callers import Caller
from provisioner_app.control.model.connection_view import ConnectionState, ConnectionView, Role
from provisioner_app.control.model.decisions import DecisionEntry
from provisioner_app.control.model.earnings import Earnings
from provisioner_app.control.model.maintenance import Maintenance
from provisioner_app.control.model.problems import Problem
from provisioner_app.control.model.spans import Span
from provisioner_app.control.reload.report import ReloadReport
from provisioner_app.control.reports.attention import Attention
from provisioner_app.control.reports.calendar import CalendarRow, CalendarStep
from provisioner_app.control.reports.quota_use import QuotaUse
from provisioner_app.control.reports.summaries import (
    ConnectionCounts,
    Crunch,
    LinkView,
    PortView,
)
from provisioner_app.control.reports.usage import Usage
from provisioner_app.core.errors import InputError
from provisioner_app.core.terms.service_class import ServiceClass
from provisioner_app.formats import request
from provisioner_app.formats.decision import CagVertex, Decision, Reason
from provisioner_app.formats.values.fields import Model, NodeId, Rate, Text
from provisioner_app.formats.values.times import parse_time

MAX_PAGE = 10_000
MAX_VERTICES_WITH_EDGES = 500

Limit = Annotated[
    int,
    Field(ge=1, description=f"At most this many, and never over {MAX_PAGE:,}."),
    AfterValidator(lambda limit: min(limit, MAX_PAGE)),
]
Cursor = Annotated[
    Annotated[str, Field(pattern="^[0-9]{0,18}$")] | None,
    Field(description="The `next_cursor` of the page before."),
]
Time = Annotated[float, BeforeValidator(parse_time), WithJsonSchema({"type": "string"})]


# Queries and bodies


class NoQuery(Model):
    pass


class DryRun(Model):
    dry_run: bool = Field(False, description="Decide, but change nothing.")


class ReloadQuery(DryRun):
    force: bool = Field(False, description="Drop the connections whose guarantee cannot be kept.")


class ConnectionQuery(Model):
    limit: Limit = 1000
    cursor: Cursor = None
    q: str | None = Field(
        None, max_length=200, description="Its id, or part of its name, tenant, class or an end."
    )
    state: ConnectionState | None = None
    at_risk: bool = Field(False, description="Connections that may miss a start or deadline.")
    unprotected: bool = Field(False, description="Protected connections with no backup ready.")
    node: str | None = Field(None, description="Connections that end at or cross this node.")
    link: str | None = Field(None, description="Connections on the link with this id.")
    port: str | None = Field(None, description="Connections at this port: NODE:NAME, or NODE.")


class DecisionQuery(Model):
    limit: Limit = 100
    cursor: Cursor = None
    connection: int | None = Field(
        None,
        ge=1,
        description="Decisions that placed, changed, throttled or moved this connection.",
    )
    crunched: bool | None = None
    outcome: Literal["served", "blocked"] | None = None


class UsageQuery(Model):
    from_s: Time | None = Field(None, alias="from", description="Seconds since 1970, or RFC 3339.")
    to_s: Time | None = Field(None, alias="to", description="Up to this time; by default, now.")
    tenant: str | None = Field(None, max_length=200)
    limit: Limit = 1000
    cursor: Cursor = None

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        if self.from_s is not None and self.to_s is not None and self.to_s < self.from_s:
            raise InputError("it is before `from`", "to")
        return self


class QuotaQuery(Model):
    tenant: str | None = Field(None, max_length=200)


class AvailabilityQuery(Model):
    source: NodeId
    destination: NodeId
    source_port: NodeId | None = None
    destination_port: NodeId | None = None
    start_at: Time | None = Field(None, description="Seconds since 1970, or RFC 3339; else now.")
    duration_s: float | None = Field(None, gt=0, description="Leave it out for no end.")
    max_delay_ms: float | None = Field(None, gt=0, description="Only over paths within this delay.")
    protected: bool = Field(False, description="True is refused. Make a dry run instead.")

    @model_validator(mode="after")
    def _is_unprotected(self) -> Self:
        if self.protected:  # The search for two paths is bounded, so it proves no highest rate.
            fault = "availability is for one path; make a dry run of the protected request"
            raise InputError(fault, "protected")
        return self


class CalendarQuery(Model):
    link: str = Field(description="A link's id, or a named port's.")
    limit: Limit = 1000


class OverviewQuery(Model):
    from_s: Time | None = Field(
        None, alias="from", description="The first period's start; else now."
    )
    period_s: float = Field(86_400, ge=1, le=366 * 86_400)
    periods: int = Field(7, ge=1, le=200)


class SpanQuery(Model):
    limit: Limit = 1000


class CagQuery(Model):
    limit: Limit = 1000
    bandwidth: Rate | None = Field(None, description="Only vertices that can free this rate.")
    edges: bool = Field(
        False, description=f"List edges too, and at most {MAX_VERTICES_WITH_EDGES} vertices."
    )


class ConnectionRequest(request.ConnectionRequest):
    """A request for a two-way connection."""

    tenant: Text | None = Field(None, description="In an operator's request, whom it is for.")


class LinkPatch(Model):
    drained: StrictBool = Field(description="True moves connections off it and keeps new ones off.")


# Connections and decisions


class ShownDecision(Decision):
    """What was decided. A blocked decision shows the best offer that it refused."""

    loss_per_s: float | None = Field(0.0, description="Null for a tenant.")  # type: ignore[assignment]
    toll_per_s: float | None = Field(  # type: ignore[assignment]
        0.0, description="The mean cost beside bookings, or `priced`'s toll. Null for a tenant."
    )


class DecidedConnection(ConnectionView):
    """A connection, and the decision that has just placed or changed it."""

    id: int | None = Field(description="Null in the dry run of a request.")  # type: ignore[assignment]
    decision: ShownDecision


class ConnectionPage(Model):
    connections: list[ConnectionView]
    total: int = Field(description="How many pass the filters, on all pages.")
    next_cursor: str | None


class ShownEntry(DecisionEntry):
    """One line of the decision history."""

    decision: ShownDecision


class DecisionPage(Model):
    decisions: list[ShownEntry]
    next_cursor: str | None


# Usage


class UsagePage(Model):
    usage: list[Usage]
    next_cursor: str | None
    complete_from: float = Field(description="Usage before this time was deleted, or never kept.")


class ConnectionUsage(Usage):
    """What a connection has used in its life, and at which rates."""

    cancellation_charge: float = 0.0
    spans: list[Span] = Field(description="The latest `limit`, oldest first.")


class QuotaList(Model):
    quotas: list[QuotaUse]


# The network


class LinkList(Model):
    links: list[LinkView]


class LinkCalendar(Model):
    """The minimums on a link from now on. A tenant sees only its own connections'."""

    link: str
    steps: list[CalendarStep] = Field(description="The first is now. Each holds until the next.")
    truncated: bool = Field(description="Whether the limit left later steps out.")


class Overview(Model):
    """The links over some periods. A tenant sees only its own connections in it."""

    times: list[float] = Field(description="The start of each period, and the end of the last.")
    links: list[CalendarRow]
    maintenance: list[Maintenance]
    at_risk: list[ConnectionView] = Field(description="The 100 whose risks begin first.")
    at_risk_total: int


class MaintenanceList(Model):
    maintenance: list[Maintenance]


class PortList(Model):
    ports: list[PortView]


class TopologyPort(Model):
    name: str
    port: int = Field(description="0 if given by interface name and not yet resolved.")
    interface: str | None
    capacity_bps: int | None
    prefixes: list[str]
    tpid: str | None = Field(None, description="`0x8100` or `0x88a8`, if the port states one.")


class TopologyNode(Model):
    id: str
    dpid: str = Field(description="16 hexadecimal digits.")
    edge_port: int = Field(description="0 if given by interface name and not yet resolved.")
    edge_interface: str | None
    transit: bool
    prefix: str
    ports: list[TopologyPort] = Field(description="A tenant sees only the ports it may use.")
    ports_only: bool = Field(description="It has named ports, and states no default port.")
    pos: tuple[float, float] | None


class TopologyLink(Model):
    id: str
    source: str
    target: str
    capacity_bps: int
    source_port: int
    target_port: int
    source_interface: str | None
    target_interface: str | None
    delay_ms: float | None = Field(description="One way. Null if the topology gives none.")
    length_km: float | None
    risk_groups: list[str] = Field(description="Links that share one can fail together.")


class TopologyView(Model):
    name: str
    nodes: list[TopologyNode]
    links: list[TopologyLink]


class WeighedVertex(CagVertex):
    """A vertex of the CAG: a throttleable connection, or a link with room."""

    available_bps: int = Field(description="A connection's rate above its minimum; a link's room.")
    loss_per_s: float = Field(
        description="The revenue lost by throttling it by `bandwidth`, or else to its minimum."
    )


class CagView(Model):
    """The Connection Adjacency Graph. Vertices with a node in common are adjacent."""

    vertex_count: int = Field(description="In the whole graph.")
    edge_count: int = Field(description="In the whole graph, each direction counted.")
    vertices: list[WeighedVertex]
    truncated: bool = Field(description="Whether the limit left vertices out.")
    edges: list[tuple[int, int]] | None = Field(
        description="If asked for: each adjacent pair once, as positions in `vertices`."
    )


# Status


class Totals(Earnings):
    """Totals since the store was made, up to `as_of`."""

    profit: float = Field(description="Revenue less penalties.")


class SwitchView(Model):
    node: str
    openflow: bool
    ovsdb: bool | None = Field(description="Null where OVSDB is not used.")
    in_step: bool = Field(description="The switch is in sync, and can take new paths.")


class Repairs(Model):
    kind: str = Field(description="flow, queue, qos, meter or group.")
    action: str
    count: int


class Readiness(Model):
    ready: bool
    role: Role
    leader: str | None = Field(description="On a standby, the leader's URL if it is known.")


class Health(Model):
    alive: bool
    needs_token: bool = Field(description="Whether this controller asks callers for a token.")


class Status(Readiness):
    """For a tenant, `attention` and `connections` count its own, and the later fields are null."""

    version: str
    time: float
    policy: str
    dataplane: Literal["openflow", "none"]
    enforcement: Literal["queues", "meters", "none"]
    lend_idle: bool
    rate_scale: float
    horizon_s: float
    service_classes: dict[str, ServiceClass]
    caller: Caller
    attention: list[Attention] = Field(description="Empty if no promise is in trouble.")
    billed_per_s: float | None = Field(description="What a tenant pays now. Null for others.")
    connections: ConnectionCounts
    crunch: Crunch | None = None
    earnings: Totals | None = None
    revenue_per_s: float | None = None
    given_up_per_s: float | None = None
    switches: list[SwitchView] | None = None
    problems: list[Problem] | None = None
    repairs: list[Repairs] | None = None
    vlans_in_use: int | None = None


# Errors


class ProblemDetails(Model):
    """An error, as in RFC 9457."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str
    field: str | None = Field(None, description="The field, parameter or header at fault.")


class Blocked(ProblemDetails):
    """A request or a change that was refused."""

    reason: Reason
    decision: ShownDecision


class ReloadRefused(ProblemDetails, ReloadReport):
    """A reload that was refused. `dropped` is what stands in the way."""


class NotReady(ProblemDetails, Readiness):
    """Why this controller is not deciding requests."""
