"""The types of the controller's answers, whose fields /openapi.json describes.

An answer is returned as plain JSON, so the fields and values that a newer controller adds
pass through. Rates are in bit/s, and times in seconds since 1970.
"""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple, TypedDict

from provisioner_app.client.terms import EchoedTerms, Match


class Risk(TypedDict):
    kind: str
    starts_at: float
    ends_at: float | None
    window: int | None


class Connection(EchoedTerms):
    id: int
    name: str | None
    tenant: str | None
    state: str
    source: str
    destination: str
    source_port: str | None
    destination_port: str | None
    source_vlan: int | str | None
    destination_vlan: int | str | None
    path: list[str]
    links: list[str]
    vlans: list[int]
    delay_ms: float | None
    protected: bool
    protection: Literal["ready", "in_use", "lost"] | None
    backup_path: list[str] | None
    backup_links: list[str]
    backup_delay_ms: float | None
    bandwidth_bps: int
    requested_bps: int
    min_bps: int
    measured_bps: int | None
    borrowed_bps: int | None
    enforced: bool | None
    service_class: str | None
    price_per_gbit: float | None
    revenue_curve: list[list[float]] | None
    revenue_per_s: float
    blocking_cost: float
    match: Match | None
    fixed_path: bool
    movable: bool
    created_at: float
    duration_s: float | None
    expires_at: float | None
    starts_at: float | None
    start_by: float | None
    at_risk: bool
    risk: Risk | None
    clash_at: float | None
    missed: str | None
    late_s: float
    cancellation_share: float
    volume_bits: int | None
    left_bits: int | None
    left_at: float | None
    deadline: float | None
    ports_down: list[str]


class Throttled(TypedDict):
    id: int
    name: str | None
    from_bps: int
    to_bps: int


class Moved(TypedDict):
    id: int
    name: str | None
    path: list[str]


# `from` is a keyword.
Obstacle = TypedDict(
    "Obstacle",
    {"kind": str, "subject": str | None, "link": str | None, "from": float, "at_once": bool},
)


class Quote(TypedDict):
    min_per_s: float
    max_per_s: float
    min_total: float | None
    max_total: float | None


class Decision(TypedDict):
    outcome: Literal["served", "blocked"]
    reason: str | None
    crunched: bool
    method: str
    path: list[str]
    links: list[str]
    backup_path: list[str]
    delay_ms: float | None
    bandwidth_bps: int
    gain_per_s: float
    loss_per_s: float | None
    toll_per_s: float | None
    blocking_cost: float
    penalty: float
    term_s: float
    throttled: list[Throttled]
    moved: list[Moved]
    cag_path: list[dict[str, Any]]
    starts_at: float | None
    obstacle: Obstacle | None
    cut_short: bool
    revenue_per_s: float | None
    cancellation_charge: float
    quote: Quote | None
    explanation: str


class DecidedConnection(Connection):
    decision: Decision


class DecisionEntry(TypedDict):
    sequence: int
    time: float
    trigger: str
    connection_id: int | None
    name: str | None
    tenant: str | None
    source: str
    destination: str
    source_port: str | None
    destination_port: str | None
    service_class: str | None
    requested_bps: int
    decision: Decision


class Load(TypedDict):
    id: str
    allocated_bps: int
    degradable_bps: int
    measured_bps: int | None
    borrowed_bps: int | None
    fault: str | None
    reachable: bool
    connections: int
    throttled: int


class Link(Load):
    source: str
    target: str
    capacity_bps: int
    up: bool
    drained: bool
    in_maintenance: bool
    delay_ms: float | None
    length_km: float | None
    risk_groups: list[str]
    backups: int
    backup_bps: int | None
    in_use: bool


class Port(Load):
    node: str
    name: str
    capacity_bps: int | None


class Availability(TypedDict):
    bandwidth_bps: int | None
    path: list[str]
    starts_at: float
    expires_at: float | None


class CalendarStep(TypedDict):
    time: float
    live_bps: int
    booked_bps: int
    backup_bps: int


class Calendar(TypedDict):
    link: str
    steps: list[CalendarStep]
    truncated: bool


class Maintenance(TypedDict):
    id: int
    name: str | None
    links: list[str]
    nodes: list[str]
    start_at: float
    duration_s: float
    end_at: float
    moves_at: float


class Affected(TypedDict):
    id: int
    name: str | None
    tenant: str | None
    is_booking: bool
    path: list[str]
    bandwidth_bps: int
    previous_bps: int
    protection: str | None
    why: str | None


class Announcement(Maintenance):
    moved: list[Affected]
    throttled: list[Affected]
    stranded: list[Affected]
    unprotected: list[Affected]


class ReloadReport(TypedDict):
    applied: bool
    changes: list[dict[str, str]]
    moved: list[Affected]
    throttled: list[Affected]
    raised: list[Affected]
    dropped: list[Affected]
    unprotected: list[Affected]
    needs_restart: list[str]
    warnings: list[str]


class Rerouted(Affected):
    by: Literal["failover", "reroute"]


class FailureRisk(TypedDict):
    kind: str
    name: str
    links: list[str]
    connections: int
    revenue_per_s: float
    assessed: bool
    loss_per_s: float | None
    counts: dict[str, int] | None
    moved: list[Rerouted]
    throttled: list[Affected]
    dropped: list[Affected]
    at_risk: list[Affected]
    unprotected: list[Affected]


class RiskReport(TypedDict):
    as_of: float
    total: int
    assessed: int
    complete: bool
    risks: list[FailureRisk]


class QuotaUse(TypedDict):
    tenant: str
    max_bandwidth: int | None
    max_connections: int | None
    requested_bps: int
    connections: int
    peak_requested_bps: int
    peak_connections: int
    bookings: int


class Topology(TypedDict):
    name: str
    nodes: list[dict[str, Any]]
    links: list[dict[str, Any]]


class CalendarRow(TypedDict):
    id: str
    capacity_bps: int
    guaranteed_bps: list[int]
    booked_bps: list[int]
    backup_bps: list[int]
    in_maintenance: list[bool]
    at_risk: list[int]


class Overview(TypedDict):
    times: list[float]
    links: list[CalendarRow]
    maintenance: list[Maintenance]
    at_risk: list[Connection]
    at_risk_total: int


class Problem(TypedDict):
    kind: str
    subject: str
    detail: str
    severity: str


class Attention(TypedDict):
    kind: str
    count: int
    subjects: list[str]
    summary: str


class Status(TypedDict):
    """For a tenant, `attention` and `connections` count its own, and the later fields are None."""

    ready: bool
    role: str
    leader: str | None
    version: str
    time: float
    policy: str
    dataplane: str
    enforcement: str
    lend_idle: bool
    rate_scale: float
    horizon_s: float
    service_classes: dict[str, dict[str, float]]
    caller: dict[str, Any]
    attention: list[Attention]
    billed_per_s: float | None
    connections: dict[str, int]
    crunch: dict[str, float] | None
    earnings: dict[str, float] | None
    revenue_per_s: float | None
    given_up_per_s: float | None
    switches: list[dict[str, Any]] | None
    problems: list[Problem] | None
    repairs: list[dict[str, Any]] | None
    vlans_in_use: int | None


_Period = TypedDict("_Period", {"from": float, "to": float})  # `from` is a keyword.


class Usage(_Period):
    connection_id: int
    name: str | None
    tenant: str | None
    booked_gbit: float
    revenue: float
    throttled_s: float
    waiting_s: float
    kind: str
    missed: str | None
    late_s: float


class UsageReport(NamedTuple):
    """`rows` is fetched lazily and can be read once. Usage before `complete_from` is not kept."""

    rows: Iterator[Usage]
    complete_from: float


class Event(TypedDict):
    sequence: int
    type: Literal[
        "served",
        "throttled",
        "restored",
        "moved",
        "waiting",
        "ended",
        "scheduled",
        "at_risk",
        "port_down",
        "port_up",
        "changed",
        "maintenance",
        "maintenance_cancelled",
        "protection_ready",
        "protection_in_use",
        "protection_lost",
    ]
    time: float
    connection_id: int
    name: str | None
    tenant: str | None
    state: str | None
    path: list[str]
    bandwidth_bps: int
    previous_bps: int
    requested_bps: int
    starts_at: float | None
    expires_at: float | None
    missed: str | None
    late_s: float
    ended: str | None
    ended_by: str | None
    ports_down: list[str]
    protection: str | None
    backup_path: list[str] | None
    maintenance: Maintenance | None


class Gap(TypedDict):
    """Stands for events that are no longer kept. Read the connections again."""

    type: Literal["gap"]
    detail: str
