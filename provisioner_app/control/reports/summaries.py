"""Loads and counts, summed from the state for both REST and the metrics."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any

from pydantic import Field

from provisioner_app.control.model.connection_view import ConnectionView, state_of, view_of
from provisioner_app.control.model.dataplane import Dataplane
from provisioner_app.control.model.maintenance import Maintenance
from provisioner_app.control.model.record import Record
from provisioner_app.control.reports.calendar import claims_on
from provisioner_app.control.reports.crunch import WINDOW_S, CrunchWindow
from provisioner_app.control.state.risks import risk_of
from provisioner_app.control.state.state import State
from provisioner_app.core.decide.plan import CRUNCH_SHARE
from provisioner_app.core.graph.port import Port
from provisioner_app.core.graph.topology import Link
from provisioner_app.core.ledger.connection import Connection
from provisioner_app.formats.values.fields import Model

_ByLink = defaultdict[int, list[Connection]]


class Load(Model):
    """The use of a link or a port. For a tenant, it counts only that tenant's connections."""

    id: str
    allocated_bps: int
    degradable_bps: int = Field(description="What throttling could free.")
    measured_bps: int | None = Field(description="In the busier direction, if known.")
    borrowed_bps: int | None = Field(description="With LEND_IDLE, traffic above allocated rates.")
    fault: str | None = Field(description="What keeps new connections off it.")
    reachable: bool = Field(description="False while a switch at an end cannot be programmed.")
    connections: int
    throttled: int = Field(description="How many of them are below their requested rate.")


class LinkView(Load):
    """A link. For a tenant, its use counts only that tenant's connections."""

    source: str
    target: str
    capacity_bps: int
    up: bool
    drained: bool
    in_maintenance: bool = Field(False, description="A maintenance window on it has begun.")
    delay_ms: float | None = Field(description="One way. Null if the topology gives none.")
    length_km: float | None
    risk_groups: list[str]
    backups: int = Field(description="How many backups of protected connections cross it.")
    backup_bps: int | None = Field(
        description="The most that one failure would move onto it, if every booking ran at once. "
        "Null for a tenant."
    )
    in_use: bool = Field(description="Whether it has any connection or backup.")


class PortView(Load):
    """A named port. For a tenant, its use counts only that tenant's connections."""

    node: str
    name: str
    capacity_bps: int | None = Field(description="Null if it has no limit.")


class ConnectionCounts(Model):
    active: int
    throttled: int
    waiting: int
    scheduled: int = 0


class Crunch(Model):
    """The requests of the last `window_s`. Above a share of 2%, the network is in a crunch."""

    in_crunch: bool
    share: float
    crunched: int
    requests: int
    window_s: int


class Reports:
    """What a caller is shown. With a `tenant`, only that tenant's connections are counted."""

    def __init__(self, state: State, dataplane: Dataplane, lend_idle: bool) -> None:
        self._state, self._dataplane, self._lend_idle = state, dataplane, lend_idle
        self.recent = CrunchWindow()

    def connection(self, record: Record) -> ConnectionView:
        measured = self._dataplane.connection_bps.get(record.id)
        enforced = self._dataplane.enforced.get(record.id)
        borrowed, ports_down = self.borrowed_bps(record), self._state.ports_down_of(record)
        topology, risk = self._state.topology, risk_of(self._state, record)
        return view_of(record, topology, measured, enforced, borrowed, ports_down, risk)

    def borrowed_bps(self, record: Record) -> int | None:
        """A connection's measured traffic above its allocated rate. None without LEND_IDLE."""
        measured = self._dataplane.connection_bps.get(record.id)
        if measured is None or not self._lend_idle:
            return None
        return max(0, min(measured, record.contract.requested_bps) - record.rate_bps)

    def links(self, links: Iterable[Link], tenant: str | None = None) -> list[LinkView]:
        state, own = self._state, self._connections_of(tenant)
        in_maintenance = state.network.links.in_maintenance

        def view(link: Link) -> LinkView:
            load = self._load(link.index, self._dataplane.link_fault(link.index), own)
            claims = claims_on(state.network, link.index, tenant)
            return LinkView(
                id=link.id,
                source=link.source,
                target=link.target,
                capacity_bps=link.capacity_bps,
                up=link.index not in state.network.links.down,
                drained=link.index in state.drained,
                in_maintenance=link.index in in_maintenance,
                delay_ms=link.delay_ms,
                length_km=link.length_km,
                risk_groups=list(link.risk_groups),
                backups=len(claims),
                backup_bps=None if tenant else state.network.backups.claimed_bps[link.index],
                in_use=bool(load["connections"] or claims),
                **load,
            )

        return list(map(view, links))

    def ports(self, ports: Iterable[Port], tenant: str | None = None) -> list[PortView]:
        own = self._connections_of(tenant)
        return [
            PortView(
                id=port.id,
                node=port.node,
                name=port.name,
                capacity_bps=port.capacity_bps,
                **self._load(port.link, self._dataplane.port_fault(port.id), own),
            )
            for port in ports
            if port.link is not None
        ]

    def _connections_of(self, tenant: str | None) -> _ByLink | None:
        if not tenant:
            return None
        by_link: _ByLink = defaultdict(list)
        for record in self._state.records_of(tenant):
            for link in record.path.links:
                by_link[link].append(self._state.network.connections[record.id])
        return by_link

    def _load(self, link: int, fault: str | None, tenants: _ByLink | None) -> dict[str, Any]:
        """The fields of `Load`, for everyone's connections or for one tenant's."""
        network = self._state.network
        if tenants is not None:
            own = tenants[link]
            throttled = {each.id for each in own if each.throttled}
            use = {
                "allocated_bps": sum(each.rate_bps for each in own),
                "degradable_bps": sum(each.throttleable_bps for each in own),
                "measured_bps": None,
                "fault": fault and "it takes no new connections",
                "connections": len(own),
            }
        else:
            throttled = network.capacity.throttled_on[link]
            capacity_bps = network.topology.ledger_links[link].capacity_bps
            use = {
                "allocated_bps": capacity_bps - network.capacity.free_bps[link],
                "degradable_bps": network.capacity.throttleable_bps[link],
                "measured_bps": self._dataplane.link_bps.get(link),
                "fault": fault,
                "connections": len(network.capacity.on_link[link]),
            }
        borrowed = (self.borrowed_bps(self._state.records[key]) for key in throttled)
        return use | {
            "borrowed_bps": sum(filter(None, borrowed)) if self._lend_idle else None,
            "reachable": link not in network.links.unreachable,
            "throttled": len(throttled),
        }

    def windows(self) -> list[Maintenance]:
        coming = self._state.plan.still_to_end(self._state.clock()).windows
        return sorted(coming, key=lambda each: (each.start_at, each.id))

    def crunch(self) -> Crunch:
        crunched, requests = self.recent.counts(self._state.clock())
        share = crunched / requests if requests else 0.0
        return Crunch(
            in_crunch=share > CRUNCH_SHARE,
            share=share,
            crunched=crunched,
            requests=requests,
            window_s=WINDOW_S,
        )

    def connection_counts(self, tenant: str | None = None) -> ConnectionCounts:
        if tenant:
            own: Counter[str] = Counter(map(state_of, self._state.records_of(tenant)))
            return ConnectionCounts(**{name: own[name] for name in ConnectionCounts.model_fields})
        network = self._state.network
        counts = {
            "throttled": len(network.capacity.throttled),
            "waiting": len(network.recovery.waiting),
            "scheduled": len(network.calendar.scheduled),
        }
        return ConnectionCounts(active=len(self._state.records) - sum(counts.values()), **counts)
