"""Sums over the books, which REST and the metrics both show."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from pydantic import Field

from provisioner_app.control.books import Books
from provisioner_app.control.controller import Controller
from provisioner_app.control.crunch import WINDOW_S
from provisioner_app.control.views import state_of
from provisioner_app.core.connection import Connection
from provisioner_app.core.plan import CRUNCH_SHARE
from provisioner_app.core.port import Port
from provisioner_app.core.profile import Profile
from provisioner_app.core.topology import Link
from provisioner_app.formats.fields import Model


class Load(Model):
    """The use of a link or a port. For a tenant, it counts only that tenant's connections."""

    id: str
    allocated_bps: int
    degradable_bps: int = Field(description="What throttling could free.")
    measured_bps: int | None = Field(description="In the busier direction, if known.")
    borrowed_bps: int | None = Field(description="With LEND_IDLE, what is sent beyond bookings.")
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


class PortView(Load):
    """A named port. For a tenant, its use counts only that tenant's connections."""

    node: str
    name: str
    capacity_bps: int | None = Field(description="Null if it has no limit.")


class CalendarStep(Model):
    time: float
    live_bps: int = Field(description="The minimums of connections that have started.")
    booked_bps: int = Field(description="Those of bookings.")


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


def link_views(
    controller: Controller, links: Iterable[Link], tenant: str | None = None
) -> list[LinkView]:
    books, load = controller.books, _Loads(controller, tenant)
    return [
        LinkView(
            id=link.id,
            source=link.source,
            target=link.target,
            capacity_bps=link.capacity_bps,
            up=link.index not in books.network.down,
            drained=link.index in books.drained,
            **load.on(link.index, controller.dataplane.link_fault(link.index)),
        )
        for link in links
    ]


def port_views(
    controller: Controller, ports: Iterable[Port], tenant: str | None = None
) -> list[PortView]:
    load = _Loads(controller, tenant)
    return [
        PortView(
            id=port.id,
            node=port.node,
            name=port.name,
            capacity_bps=port.capacity_bps,
            **load.on(port.link, controller.dataplane.port_fault(port.id)),
        )
        for port in ports
        if port.link is not None
    ]


class _Loads:
    def __init__(self, controller: Controller, tenant: str | None) -> None:
        self._controller, self._tenant = controller, tenant
        self._own_on: defaultdict[int, list[Connection]] = defaultdict(list)
        for record in controller.books.records_of(tenant) if tenant else ():
            for link in record.path.links:
                self._own_on[link].append(controller.books.network.connections[record.id])

    def on(self, link: int, fault: str | None) -> dict[str, Any]:
        """The fields of `Load`."""
        controller, network = self._controller, self._controller.books.network
        if self._tenant:
            own = self._own_on[link]
            throttled = {each.id for each in own if each.degraded}
            use = {
                "allocated_bps": sum(each.rate_bps for each in own),
                "degradable_bps": sum(each.degradable_bps for each in own),
                "measured_bps": None,
                "fault": fault and "it takes no new connections",
                "connections": len(own),
            }
        else:
            throttled = network.degraded_on[link]
            capacity_bps = network.topology.booked_links[link].capacity_bps
            use = {
                "allocated_bps": capacity_bps - network.free_bps[link],
                "degradable_bps": network.degradable_bps[link],
                "measured_bps": controller.dataplane.link_bps.get(link),
                "fault": fault,
                "connections": len(network.on_link[link]),
            }
        borrowed = (controller.borrowed_bps(controller.books.records[key]) for key in throttled)
        return use | {
            "borrowed_bps": sum(filter(None, borrowed)) if controller.settings.lend_idle else None,
            "reachable": link not in network.unreachable,
            "throttled": len(throttled),
        }


def calendar_steps(books: Books, link: int, tenant: str | None) -> Iterator[CalendarStep]:
    network, now = books.network, books.clock()
    booked = network.calendar.on_link.get(link)

    def minimums(ids: Iterable[int]) -> Profile:
        contracts = (network.connections[key].contract for key in ids)
        own = (each for each in contracts if tenant in (None, each.tenant))
        return Profile((each.start_s, each.latest_end_s, each.min_bps) for each in own)

    live, coming = minimums(network.on_link[link]), minimums(booked.ids if booked else ())
    for time_s in sorted({now, *live.changes_after(now), *coming.changes_after(now)}):
        yield CalendarStep(time=time_s, live_bps=live.at(time_s), booked_bps=coming.at(time_s))


def crunch_of(controller: Controller) -> Crunch:
    crunched, requests = controller.crunch.counts(controller.clock())
    share = crunched / requests if requests else 0.0
    return Crunch(
        in_crunch=share > CRUNCH_SHARE,
        share=share,
        crunched=crunched,
        requests=requests,
        window_s=WINDOW_S,
    )


def connection_counts(books: Books, tenant: str | None = None) -> ConnectionCounts:
    if tenant:
        own = Counter(map(state_of, books.records_of(tenant)))
        throttled, waiting, total = own["throttled"], own["waiting"], own.total()
        scheduled = own["scheduled"]
    else:
        throttled = len(set[int]().union(*books.network.degraded_on))
        waiting, total = len(books.network.waiting), len(books.records)
        scheduled = len(books.network.calendar.scheduled)
    return ConnectionCounts(
        active=total - throttled - waiting - scheduled,
        throttled=throttled,
        waiting=waiting,
        scheduled=scheduled,
    )
