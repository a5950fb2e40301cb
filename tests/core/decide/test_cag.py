"""The live CAG and its search, held to the paper's own construction and to networkx."""

from collections import defaultdict
from itertools import permutations
from math import inf

import networkx as nx
import pytest

from provisioner_app.core import operations
from provisioner_app.core.decide.cag_export import edge_count, nodes_of, vertex_count, vertices
from provisioner_app.core.decide.cag_search import View, cheapest_path, midpoint_weight
from provisioner_app.core.graph.constraints import Constraints
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.revenue import GBIT
from provisioner_app.policies import policy_named
from tests.support.networks import (
    Draw,
    allowed_paths,
    ask,
    connect,
    hop_limit,
    network_of,
    worked_example,
)


def to_networkx(network, view, ends):
    """A view as the paper draws it: weighted edges, and a dummy vertex at each end."""

    def weight(vertex):
        if vertex.kind == "link":
            return view.free_weight
        return network.cag.vertices[vertex.key].loss_per_s(view.rate_bps)

    graph = nx.DiGraph()
    touching = defaultdict(list)
    for vertex in vertices(network, view):
        graph.add_node(vertex, nodes=nodes_of(network, vertex))
        for node in nodes_of(network, vertex):
            touching[node].append(vertex)
    for group in touching.values():
        graph.add_weighted_edges_from((a, b, weight(b)) for a, b in permutations(group, 2))
    graph.add_node("source", nodes=ends[:1])
    graph.add_node("destination", nodes=ends[1:])
    graph.add_weighted_edges_from(("source", each, weight(each)) for each in touching[ends[0]])
    graph.add_weighted_edges_from((each, "destination", 0.0) for each in touching[ends[1]])
    return graph


def by_the_five_steps(network, source, destination, view):
    """Section IV-D word for word, from nothing but the connections and the capacities."""
    live = [each for each in network.connections.values() if each.rate_bps]
    free = {
        link.index: link.capacity_bps - sum(c.rate_bps for c in live if link.index in c.path.links)
        for link in network.topology.links
    }
    found = {}  # Per vertex: its nodes, the weight of edges into it, and its v_bw.
    for each in live:
        if (throttleable := each.rate_bps - each.contract.min_bps) and not each.held:
            revenue = each.contract.revenue
            lost = revenue.at(each.rate_bps) - revenue.at(each.rate_bps - view.rate_bps)
            v_bw = throttleable + min(free[link] for link in each.path.links)
            found["connection", each.id] = set(each.path.nodes), lost, v_bw
    for link in network.topology.links:
        if free[link.index]:
            found["link", link.index] = (
                {link.source, link.target},
                view.free_weight,
                free[link.index],
            )
    found = {key: each for key, each in found.items() if view.relaxed or each[2] >= view.rate_bps}

    graph = nx.DiGraph()
    graph.add_nodes_from([*found, "source", "destination"])
    for one, other in permutations(found, 2):
        if found[one][0] & found[other][0]:
            graph.add_edge(one, other, weight=found[other][1])
    for vertex, (nodes, weight, _) in found.items():
        if source in nodes:
            graph.add_edge("source", vertex, weight=weight)
        if destination in nodes:
            graph.add_edge(vertex, "destination", weight=0)
    return graph


def views_for(network, request):
    for rate in (request.min_bps, request.requested_bps):
        for weight in (0.0, midpoint_weight(network, rate)):
            yield View(rate, True, weight)
            yield View(rate, False, weight)


def weights(graph):
    return {(one, other): weight for one, other, weight in graph.edges(data="weight")}


@pytest.mark.parametrize("seed", range(12))
def test_the_live_cag_equals_one_built_from_scratch_as_connections_come_and_go(seed):
    draw, policy = Draw(seed, curves="any"), policy_named("provisioner")
    network = Network(draw.topology())
    throttled = 0
    for key in range(90):
        request = draw.request(network.topology)
        throttled += len(operations.admit(network, policy, key, request).throttles)
        if network.connections and draw.random.random() < 0.3:
            operations.release(network, policy, [draw.random.choice([*network.connections])])
        if key % 10 == 0:
            network.set_link_states(unreachable=draw.random.choice([[], [], [0]]))
        if key % 3:
            continue
        view = draw.random.choice([*views_for(network, request)])
        live = to_networkx(network, view, request[:2])
        scratch = by_the_five_steps(network, *request[:2], view)
        assert set(live) == set(scratch)
        assert weights(live) == pytest.approx(weights(scratch))

        whole = by_the_five_steps(network, *request[:2], View(1, relaxed=True))
        whole.remove_nodes_from(["source", "destination"])
        assert (vertex_count(network), edge_count(network)) == (len(whole), whole.size())
    assert throttled


def test_path_costs_equal_those_of_networkx_on_the_explicit_graph():
    dear = 0
    for seed in range(150):
        network, request = Draw(seed, curves=[None, "any"][seed % 2]).crowded()
        for view in views_for(network, request):
            graph = by_the_five_steps(network, *request[:2], view)
            found = cheapest_path(network, request, view)
            if not nx.has_path(graph, "source", "destination"):
                assert found is None
                continue
            best = nx.shortest_path_length(graph, "source", "destination", "weight")
            walked = nx.path_weight(graph, ["source", *found.steps, "destination"], "weight")
            assert found.cost == pytest.approx(best) == walked
            assert cheapest_path(network, request, view, limit=found.cost) == found
            if best > 1e-6:
                assert cheapest_path(network, request, view, limit=best * 0.999) is None
                dear += 1
    assert dear > 300


def cheapest_cover_of(network, view, links):
    """The least that vertices cost to span these links in order, each taking a run of them."""
    if not links:
        return 0.0
    costs = [inf]
    for kind, key in vertices(network, view):
        spans = (key,) if kind == "link" else network.connections[key].path.links
        run = next((at for at, link in enumerate(links) if link not in spans), len(links))
        if run:
            connection = network.connections.get(key)
            fare = view.free_weight if kind == "link" else connection.loss_per_s(view.rate_bps)
            costs.append(fare + cheapest_cover_of(network, view, links[run:]))
    return min(costs)


def test_under_constraints_the_cost_is_the_least_over_every_allowed_path():
    found_some = 0
    for seed in range(150):
        network, request = Draw(seed, constrained=True).crowded()
        paths = allowed_paths(network, request)
        for view in views_for(network, request):
            best = min((cheapest_cover_of(network, view, p.links) for p in paths), default=inf)
            found = cheapest_path(network, request, view)
            assert (found.cost if found else inf) == pytest.approx(best)
            found_some += bool(found and found.cost)
    assert found_some > 200


def test_the_views_of_the_worked_example_are_those_of_figure_3():
    network, request = worked_example()
    free_link = ("link", network.topology.link("E-F").index)

    def connections(view):
        *others, last = vertices(network, view)
        assert last == free_link
        return [key for _, key in others]

    assert connections(None) == [1, 2, 3, 4, 5, 6]
    assert connections(View(5 * GBIT)) == [1, 2, 3, 4, 6]
    assert connections(View(10 * GBIT)) == [2, 3, 4, 6]
    through_c1 = (("connection", 1), free_link)
    assert cheapest_path(network, request, View(5 * GBIT, relaxed=True)) == (15, through_c1)
    assert cheapest_path(network, request, View(10 * GBIT, relaxed=True)) == (30, through_c1)
    assert cheapest_path(network, request, View(5 * GBIT)) == (15, through_c1)
    c4_and_c6 = (("connection", 4), ("connection", 6))
    assert cheapest_path(network, request, View(10 * GBIT)) == (90, c4_and_c6)
    assert midpoint_weight(network, 5 * GBIT) == (1 + 30) / 2 * 5


def test_a_tie_goes_to_the_fewest_hops():
    network = network_of("AB BC CD AE ED")
    connect(network, "ABCD", 10, 5)
    short = connect(network, "AED", 10, 5)
    assert cheapest_path(network, ask("AD", 2), View(2 * GBIT)).steps == (("connection", short),)


def test_a_request_rides_the_part_of_a_connection_that_it_is_allowed_on():
    network = network_of("AB BC CD BD")
    long = connect(network, "ABCD", 10, 5)
    avoid_cd = Constraints(avoid_links=frozenset({2}))
    found = cheapest_path(network, ask("AD", 2, constraints=avoid_cd), View(2 * GBIT))
    assert found == (2, (("connection", long), ("link", 3)))


def test_a_hop_limit_takes_a_dearer_way_to_a_node_already_reached():
    network = network_of("AB BC AC CD")
    direct = connect(network, "AC", 10, 5, price=7)
    last = connect(network, "CD", 10, 5)
    found = cheapest_path(network, ask("AD", 1, constraints=hop_limit(2)), View(GBIT))
    assert found == (8, (("connection", direct), ("connection", last)))


def test_a_link_that_is_down_is_no_vertex():
    network = network_of("AB BC")
    network.set_link_states(down=[0])
    assert list(vertices(network)) == [("link", 1)]
    assert (vertex_count(network), edge_count(network)) == (1, 0)
