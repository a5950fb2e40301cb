"""The searches for paths in order and in pairs, against networkx and against trying every pair."""

from itertools import combinations
from random import Random

import pytest

from benchmarks.decisions.exhaustive import (
    POLICIES,
    delay_outcomes,
    pair_outcomes,
    paths_within_limit,
    states,
)
from provisioner_app.core.graph.constraints import AllowedPaths, Budget
from provisioner_app.core.graph.pairs import disjoint_pair
from provisioner_app.core.ledger.network import Network
from tests.support.networks import Draw, all_paths


def test_suurballes_pair_has_the_fewest_hops_of_all_pairs():
    found = 0
    for seed in range(150):
        topology = Draw(seed, ports=True).topology()
        ends = Random(seed).sample(list(topology.ports), 2)
        if len({topology.ports[end].node for end in ends}) == 1:
            continue
        network = Network(topology)
        hitting = network.routes.failures.hitting
        every = combinations(all_paths(network, *ends), 2)
        pairs = [set(pair) for pair in every if hitting(pair[0]).isdisjoint(hitting(pair[1]))]
        pair = set(disjoint_pair(topology, AllowedPaths(*ends), Budget(0)))
        assert pair in pairs if pairs else not pair
        assert all(hops(pair) <= hops(other) for other in pairs)
        found += bool(pair)
    assert found > 30


def hops(pair):
    return sum(len(path.links) for path in pair)


def test_paths_within_a_limit_come_once_each_and_shortest_first():
    for network, request in states(range(10), protected_share=0):
        paths = list(network.routes.in_order(network.allowed_if_empty(request)))
        assert sorted(paths) == sorted(paths_within_limit(network, request))
        assert paths == sorted(paths, key=lambda path: len(path.links))


@pytest.mark.parametrize("policy", POLICIES)
def test_a_request_is_served_within_its_limit_whenever_such_a_path_has_room(policy):
    counts = delay_outcomes(policy, list(states(range(8), protected_share=0)))
    assert counts["with room"] > 10
    assert counts["of them not served"] == counts["over the limit"] == 0


@pytest.mark.parametrize("with_limits", [False, True])
def test_a_pair_is_found_exactly_where_trying_every_pair_finds_one(with_limits):
    counts = pair_outcomes(list(states(range(20), protected_share=0.5)), with_limits)
    assert counts["have a pair"] > 10
    assert counts["missed"] == counts["served wrongly"] == 0
