"""Shortest and k shortest paths, against a list of every path."""

import pytest

from provisioner_app.core.graph.constraints import (
    AllowedPaths,
)
from provisioner_app.core.graph.routes import Routes
from provisioner_app.core.graph.topology import Node, Topology
from tests.support.networks import Draw, all_paths, network_of, topology_of


@pytest.mark.parametrize("seed", range(40))
def test_paths_are_the_shortest_of_those_allowed(seed):
    draw = Draw(seed, constrained=True)
    network, request = draw.crowded()
    ends, excluded, max_hops = request[:2], network.excluded(request), request.constraints.max_hops
    wanted = network.allowed(request)
    allowed = [
        path
        for path in all_paths(network, *ends)
        if excluded.isdisjoint(path.links) and len(path.links) <= (max_hops or 99)
    ]
    for k in (1, 3, 100):
        found = network.routes.k_shortest(wanted, k)
        assert len(set(found)) == len(found) and set(found) <= set(allowed)
        assert [len(p.links) for p in found] == sorted(len(p.links) for p in allowed)[:k]

    roomy = [p for p in allowed if all(network.capacity.free_bps[link] for link in p.links)]
    path = network.routes.with_room(wanted, network.capacity.free_bps, 1)
    shortest = [p for p in roomy if len(p.links) == min(len(other.links) for other in roomy)]
    assert path in (shortest or [None])


def test_a_tie_goes_to_the_links_listed_first():
    assert Routes(topology_of("AC CD AB BD")).shortest("A", "D").nodes == ("A", "C", "D")


def test_there_is_no_path_to_another_part_or_to_a_node_without_links():
    joined = topology_of("AB CD")
    routes = Routes(Topology([*joined.nodes.values(), Node("E")], joined.links))
    for far in "CE":
        assert routes.shortest("A", far) is None
        assert routes.k_shortest(AllowedPaths("A", far), 5) == ()
        assert routes.k_shortest(AllowedPaths(far, "A"), 5) == ()
        assert routes.hops("A", far) == 0


def test_only_networks_with_the_same_wiring_share_their_paths():
    def paths(links, gbps=10):
        return network_of(links, gbps).routes.k_shortest(AllowedPaths("A", "C"), 2)

    assert paths("AB BC") is paths("AB BC", gbps=40)
    assert paths("BC AB")[0].links == (1, 0)
