"""/v1/topology and /v1/cag"""

from collections.abc import Iterator
from dataclasses import replace

from flask import Response

from provisioner_app.api.http.answers import answer, answer_if_changed, first_page
from provisioner_app.api.http.operation import (
    ANY_TOKEN,
    STAFF,
    UNCHANGED,
    Answer,
    Resource,
    operation,
)
from provisioner_app.api.schemas import (
    MAX_VERTICES_WITH_EDGES,
    CagQuery,
    CagView,
    TopologyLink,
    TopologyNode,
    TopologyPort,
    TopologyView,
    WeighedVertex,
)
from provisioner_app.control.model.callers import Caller
from provisioner_app.control.reports.worker_thread import in_worker_thread
from provisioner_app.core.decide import cag_export
from provisioner_app.core.decide.cag_search import View
from provisioner_app.core.decide.plan import CagStep
from provisioner_app.core.ledger.network import Network
from provisioner_app.formats.decision import cag_vertex


class Graphs(Resource):
    @operation(
        "GET /v1/topology", ANY_TOKEN, {200: Answer("The topology.", TopologyView), 304: UNCHANGED}
    )
    def show_topology(self, caller: Caller) -> Response:
        """Show the nodes and links, with every default filled in."""
        topology, number = self.controller.state.topology, self.controller.dataplane.port_number
        nodes = [
            TopologyNode(
                id=node.id,
                dpid=f"{node.dpid:016x}",
                edge_port=number(node.id, node.edge_port),
                edge_interface=node.edge_interface,
                transit=node.transit,
                prefix=node.prefix,
                ports=[
                    TopologyPort(
                        name=port.name,
                        port=number(node.id, port.number),
                        interface=port.interface,
                        capacity_bps=port.capacity_bps,
                        prefixes=list(port.prefixes),
                        tpid=f"{port.tpid:#x}" if port.tpid else None,
                    )
                    for port in filter(caller.sees, node.ports)
                ],
                ports_only=node.ports_only,
                pos=node.pos,
            )
            for node in topology.nodes.values()
        ]
        numbered = (
            replace(
                link,
                source_port=number(link.source, link.source_port),
                target_port=number(link.target, link.target_port),
            )
            for link in topology.links
        )
        links = [TopologyLink.model_validate(link, from_attributes=True) for link in numbered]
        return answer_if_changed(TopologyView(name=topology.name, nodes=nodes, links=links))

    @operation("GET /v1/cag", STAFF, {200: Answer("The graph.", CagView)})
    def show_cag(self, query: CagQuery) -> Response:
        """Show the Connection Adjacency Graph."""
        network = self.controller.state.network
        return answer(in_worker_thread(network.copy, lambda copy: _cag_view(copy, query)))


def _cag_view(network: Network, query: CagQuery) -> CagView:
    rate = query.bandwidth
    limit = min(query.limit, MAX_VERTICES_WITH_EDGES) if query.edges else query.limit
    steps, truncated = first_page(cag_export.vertices(network, View(rate) if rate else None), limit)
    vertices = [_weighed(network, step, rate) for step in steps]
    return CagView(
        vertex_count=cag_export.vertex_count(network),
        edge_count=cag_export.edge_count(network),
        vertices=vertices,
        truncated=truncated,
        edges=list(_adjacent_pairs(vertices)) if query.edges else None,
    )


def _weighed(network: Network, step: CagStep, rate_bps: int | None) -> WeighedVertex:
    if step.kind == "link":
        available, loss = network.capacity.free_bps[step.key], 0.0
    else:
        vertex = network.cag.vertices[step.key]
        available = vertex.throttleable_bps
        loss = vertex.loss_per_s(rate_bps or available)
    members = dict(cag_vertex(network, step))
    return WeighedVertex(**members, available_bps=available, loss_per_s=loss)


def _adjacent_pairs(vertices: list[WeighedVertex]) -> Iterator[tuple[int, int]]:
    for one, vertex in enumerate(vertices):
        nodes = set(vertex.nodes)
        for other in range(one + 1, len(vertices)):
            if not nodes.isdisjoint(vertices[other].nodes):
                yield one, other
