"""/v1/links, /v1/topology and /v1/cag"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import islice

from flask import Response

from provisioner_app.api import tenants
from provisioner_app.api.answers import answer, answer_if_changed
from provisioner_app.api.aside import worked_out_aside
from provisioner_app.api.operation import (
    ANY_TOKEN,
    OPERATORS,
    STAFF,
    UNCHANGED,
    Answer,
    Resource,
    operation,
)
from provisioner_app.api.schemas import (
    MAX_PAGE,
    MAX_VERTICES_WITH_EDGES,
    CagQuery,
    CagView,
    Caller,
    LinkList,
    LinkPatch,
    LinkView,
    TopologyLink,
    TopologyNode,
    TopologyView,
    WeighedVertex,
)
from provisioner_app.control.controller import Controller
from provisioner_app.control.errors import NotFoundError
from provisioner_app.core import cag_export
from provisioner_app.core.cag_search import View
from provisioner_app.core.connection import Connection
from provisioner_app.core.network import Network
from provisioner_app.core.plan import CagStep
from provisioner_app.core.topology import Link
from provisioner_app.formats.decision import cag_vertex


class Links(Resource):
    @operation("GET /v1/links", ANY_TOKEN, {200: Answer("Every link.", LinkList), 304: UNCHANGED})
    def list_links(self, caller: Caller) -> Response:
        """List the links and their load."""
        links = self.controller.books.topology.links
        return answer_if_changed(LinkList(links=self._views(links, caller)))

    @operation("GET /v1/links/{link_id}", ANY_TOKEN, {200: Answer("The link.", LinkView)})
    def show_link(self, caller: Caller, link_id: str) -> Response:
        """Show a link."""
        link = self.controller.books.topology.link(link_id)
        if link is None:
            raise NotFoundError(f"there is no link {link_id!r}")
        return answer(self._views([link], caller)[0])

    @operation("PATCH /v1/links/{link_id}", OPERATORS, {200: Answer("The link.", LinkView)})
    def drain_link(self, caller: Caller, link_id: str, body: LinkPatch) -> Response:
        """Drain a link for maintenance, or put it back in use.

        `connections` in the answer counts those that found no other path and are still on it.
        """
        self.controller.drain(link_id, body.drained)
        return self.show_link(caller, link_id)

    def _views(self, links: Iterable[Link], caller: Caller) -> list[LinkView]:
        views = link_views(self.controller, links)
        if caller.tenant is None:
            return views
        books = self.controller.books
        own_on: defaultdict[str, list[Connection]] = defaultdict(list)
        for record in tenants.own_records(books, caller.tenant):
            for index in record.path.links:
                own_on[books.topology.links[index].id].append(books.network.connections[record.id])
        return [_used_only_by(own_on[view.id], view) for view in views]


def _used_only_by(connections: list[Connection], view: LinkView) -> LinkView:
    use = {
        "allocated_bps": sum(each.rate_bps for each in connections),
        "degradable_bps": sum(each.degradable_bps for each in connections),
        "measured_bps": None,
        "connections": len(connections),
        "throttled": sum(each.degraded for each in connections),
    }
    return view.model_copy(update=use)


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
            reachable=link.index not in network.unreachable,
            connections=len(network.on_link[link.index]),
            throttled=len(network.degraded_on[link.index]),
        )
        for link in links
    ]


class Graphs(Resource):
    @operation(
        "GET /v1/topology", ANY_TOKEN, {200: Answer("The topology.", TopologyView), 304: UNCHANGED}
    )
    def show_topology(self) -> Response:
        """Show the nodes and links, with every default filled in."""
        topology = self.controller.books.topology
        nodes = [
            TopologyNode(
                id=node.id,
                dpid=f"{node.dpid:016x}",
                edge_port=node.edge_port,
                prefix=node.prefix,
                pos=node.pos,
            )
            for node in topology.nodes.values()
        ]
        links = [TopologyLink.model_validate(link, from_attributes=True) for link in topology.links]
        return answer_if_changed(TopologyView(name=topology.name, nodes=nodes, links=links))

    @operation("GET /v1/cag", STAFF, {200: Answer("The graph.", CagView)})
    def show_cag(self, query: CagQuery) -> Response:
        """Show the Connection Adjacency Graph."""
        network = self.controller.books.network
        return answer(worked_out_aside(network.copy, lambda copy: _cag_view(copy, query)))


def _cag_view(network: Network, query: CagQuery) -> CagView:
    rate = query.bandwidth
    limit = min(query.limit, MAX_VERTICES_WITH_EDGES if query.edges else MAX_PAGE)
    steps = list(islice(cag_export.vertices(network, View(rate) if rate else None), limit + 1))
    vertices = [_weighed(network, step, rate) for step in steps[:limit]]
    return CagView(
        vertex_count=cag_export.vertex_count(network),
        edge_count=cag_export.edge_count(network),
        vertices=vertices,
        truncated=len(steps) > limit,
        edges=list(_adjacent_pairs(vertices)) if query.edges else None,
    )


def _weighed(network: Network, step: CagStep, rate_bps: int | None) -> WeighedVertex:
    if step.kind == "link":
        available, loss = network.free_bps[step.key], 0.0
    else:
        vertex = network.cag.vertices[step.key]
        available = vertex.degradable_bps
        loss = vertex.loss_per_s(rate_bps or available)
    members = dict(cag_vertex(network, step))
    return WeighedVertex(**members, available_bps=available, loss_per_s=loss)


def _adjacent_pairs(vertices: list[WeighedVertex]) -> Iterator[tuple[int, int]]:
    for one, vertex in enumerate(vertices):
        nodes = set(vertex.nodes)
        for other in range(one + 1, len(vertices)):
            if not nodes.isdisjoint(vertices[other].nodes):
                yield one, other
