"""Sums over the books, which REST and the metrics both show."""

from collections import Counter
from collections.abc import Iterable

from pydantic import Field

from provisioner_app.control.books import Books
from provisioner_app.control.controller import Controller
from provisioner_app.control.crunch import WINDOW_S
from provisioner_app.control.views import state_of
from provisioner_app.core.plan import CRUNCH_SHARE
from provisioner_app.core.topology import Link
from provisioner_app.formats.fields import Model


class LinkView(Model):
    """A link. For a tenant, its use counts only that tenant's connections."""

    id: str
    source: str
    target: str
    capacity_bps: int
    allocated_bps: int
    degradable_bps: int = Field(description="What throttling could free.")
    measured_bps: int | None = Field(description="In the busier direction, if known.")
    up: bool
    drained: bool
    fault: str | None = Field(description="What keeps new connections off it, though it is up.")
    reachable: bool = Field(description="False while a switch at an end cannot be programmed.")
    connections: int
    throttled: int = Field(description="How many of them are below their requested rate.")


class ConnectionCounts(Model):
    active: int
    throttled: int
    waiting: int


class Crunch(Model):
    """The requests of the last `window_s`. Above a share of 2%, the network is in a crunch."""

    in_crunch: bool
    share: float
    crunched: int
    requests: int
    window_s: int


def link_views(controller: Controller, links: Iterable[Link]) -> list[LinkView]:
    books, network = controller.books, controller.books.network
    return [
        LinkView(
            id=link.id,
            source=link.source,
            target=link.target,
            capacity_bps=link.capacity_bps,
            allocated_bps=link.capacity_bps - network.free_bps[link.index],
            degradable_bps=network.degradable_bps[link.index],
            measured_bps=controller.dataplane.link_bps.get(link.index),
            up=link.index not in network.down,
            drained=link.index in books.drained,
            fault=controller.dataplane.link_fault(link.index),
            reachable=link.index not in network.unreachable,
            connections=len(network.on_link[link.index]),
            throttled=len(network.degraded_on[link.index]),
        )
        for link in links
    ]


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
    else:
        throttled = len(set[int]().union(*books.network.degraded_on))
        waiting, total = len(books.network.waiting), len(books.records)
    return ConnectionCounts(
        active=total - throttled - waiting, throttled=throttled, waiting=waiting
    )
