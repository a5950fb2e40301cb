"""PROVISIONER as the paper spells it out, with no short cut: the baseline for decision times.

The CAG is an explicit networkx graph that is kept up to date, Algorithm 1 makes its four searches,
and step II has PuLP's default solver, CBC, solve one LP for each path and rate. Linear prices and
unconstrained requests only.
"""

import warnings
from collections import defaultdict
from math import inf, isclose
from typing import Any, NamedTuple

import networkx as nx
import pulp

from provisioner_app.core.decide.plan import Plan
from provisioner_app.core.decide.throttling import ThrottleSet, offer, shortest_freed_path
from provisioner_app.core.graph.topology import Path
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.contract import Contract
from provisioner_app.core.terms.revenue import GBIT
from provisioner_app.policies.profitable import choose_rate
from provisioner_app.policies.provisioner import DEFAULT_PATHS

Vertex = tuple[str, int]


class Found(NamedTuple):
    cost: float
    vertices: list[Vertex]


class Textbook:
    def __init__(self) -> None:
        self.graph = nx.DiGraph()
        self._touching: defaultdict[str, set[Vertex]] = defaultdict(set)

    def update(self, network: Network) -> None:
        """Add and remove the vertices that have come and gone, with their edges."""
        wanted = {
            ("connection", key): each.path.nodes
            for key, each in network.connections.items()
            if each.throttleable_bps
        }
        for link in network.topology.links:
            if network.capacity.free_bps[link.index]:
                wanted["link", link.index] = (link.source, link.target)
        for vertex in sorted(self.graph.nodes - wanted.keys()):
            for node in self.graph.nodes[vertex]["nodes"]:
                self._touching[node].remove(vertex)
            self.graph.remove_node(vertex)
        for vertex in sorted(wanted.keys() - self.graph.nodes):
            self.graph.add_node(vertex, nodes=wanted[vertex])
            for node in wanted[vertex]:
                for other in sorted(self._touching[node]):
                    self.graph.add_edges_from([(vertex, other), (other, vertex)])
                self._touching[node].add(vertex)

    def decide(self, network: Network, request: Contract) -> Plan:
        """Decide on a crunched request. The graph must be up to date."""
        low, high = request.min_bps, request.requested_bps
        source, destination = sorted(self._touching[request[0]]), self._touching[request[1]]
        self.graph.add_nodes_from(["source", "destination"])
        self.graph.add_edges_from(("source", vertex) for vertex in source)
        self.graph.add_edges_from((vertex, "destination") for vertex in sorted(destination))
        relaxed = {rate: self._search(network, rate, relaxed=True) for rate in (low, high)}
        found = {rate: self._search(network, rate, relaxed=False) for rate in (low, high)}
        self.graph.remove_nodes_from(["source", "destination"])

        offers = []
        rate = high if found[high].cost / high <= found[low].cost / low * (1 + 1e-9) else low
        for each in {low, rate}:
            if found[each].cost < inf:
                offers.append(_throttle(network, request, each, found[each].vertices))
        if not isclose(found[rate].cost, relaxed[rate].cost):
            for path in network.candidate_paths(request, DEFAULT_PATHS):
                offers += filter(None, (_solve(network, request, path, r) for r in {low, high}))

        def cheapest(rate_bps: int, _limit: float) -> Plan | None:
            at_rate = [plan for plan in offers if plan.rate_bps == rate_bps]
            return min(at_rate, key=lambda plan: plan.loss_per_s, default=None)

        return choose_rate(request, cheapest)

    def _search(self, network: Network, rate_bps: int, relaxed: bool) -> Found:
        weights: dict[Any, float] = {"destination": 0.0}
        for vertex in self.graph.nodes - {"source", "destination"}:
            kind, key = vertex
            if kind == "link":
                room, weight = network.capacity.free_bps[key], 0.0
            else:
                connection = network.connections[key]
                least_free = min(network.capacity.free_bps[link] for link in connection.path.links)
                room = least_free + connection.throttleable_bps
                weight = connection.loss_per_s(rate_bps)
            if relaxed or room >= rate_bps:
                weights[vertex] = weight
        try:
            cost, walk = nx.single_source_dijkstra(
                self.graph, "source", "destination", weight=lambda _, to, __: weights.get(to)
            )
        except nx.NetworkXNoPath:
            return Found(inf, [])
        return Found(cost, walk[1:-1])


def _throttle(network: Network, request: Contract, rate_bps: int, vertices: list[Vertex]) -> Plan:
    cuts = {
        key: min(rate_bps, network.connections[key].throttleable_bps)
        for kind, key in vertices
        if kind == "connection"
    }
    path, kept = shortest_freed_path(network, request, rate_bps, cuts)
    return offer("cag", network, request, path, rate_bps, kept)


def _solve(network: Network, request: Contract, path: Path, rate_bps: int) -> Plan | None:
    """Section V-C, over the connections' new rates in Gbit/s."""
    crossing = network.crossing(path.links)
    problem = pulp.LpProblem("path", pulp.LpMinimize)
    rates = {
        each.id: problem.add_variable(
            f"y{each.id}", each.contract.min_bps / GBIT, each.rate_bps / GBIT
        )
        for each in crossing
    }
    problem += pulp.lpSum(
        each.contract.revenue.at(each.rate_bps) - each.contract.revenue.at(GBIT) * rates[each.id]
        for each in crossing
    )
    for link in path.links:
        room = network.topology.links[link].capacity_bps - rate_bps
        problem += pulp.lpSum(rates[key] for key in network.capacity.on_link[link]) <= room / GBIT
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        if problem.solve(pulp.PULP_CBC_CMD(msg=False)) != pulp.LpStatusOptimal:
            return None
    # CBC prints eight digits, so a cut of under a kbit/s is its rounding.
    cuts = {each.id: each.rate_bps - round(rates[each.id].value() * GBIT) for each in crossing}
    cuts = {key: cut for key, cut in cuts.items() if cut > 1000}
    loss = sum(network.connections[key].loss_per_s(cut) for key, cut in cuts.items())
    return offer("lp", network, request, path, rate_bps, ThrottleSet(loss, cuts))
