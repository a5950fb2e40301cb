"""Every search keeps to any budgets, and finds the best path within them, against all paths."""

from operator import add

import pytest

from provisioner_app.core.decide.cag_search import View, cheapest_path
from provisioner_app.core.graph.constraints import Budget, Constraints
from provisioner_app.policies import policy_named
from provisioner_app.policies.priced.admission import HOP, least_toll_path
from tests.support.networks import Draw, allowed_paths

SEEDS = range(60)


def with_two_budgets(seed):
    """A full network, and a request with a limit on hops and another on the sum of some lengths."""
    draw = Draw(seed)
    network, request = draw.crowded()
    lengths = tuple(draw.random.choice([1, 2, 9]) for _ in network.topology.ledger_links)
    budgets = Budget(draw.random.randint(2, 4)), Budget(draw.random.randint(3, 12), lengths)
    return draw, network, request._replace(constraints=Constraints(budgets=budgets))


def test_the_shortest_path_and_the_least_toll():
    detours = 0
    for seed in SEEDS:
        draw, network, request = with_two_budgets(seed)
        paths, room = allowed_paths(network, request), [1] * len(network.capacity.free_bps)
        shortest = network.routes.shortest_allowed(network.allowed(request))
        fewest = min((len(path.links) for path in paths), default=0)
        assert shortest in ([path for path in paths if len(path.links) == fewest] or [None])
        detours += shortest not in (None, network.routes.shortest(*request[:2]))

        tolls = [draw.random.random() for _ in room]
        by_toll = {sum(tolls[link] + HOP for link in path.links): path for path in paths}
        least = by_toll[min(by_toll)] if paths else None
        assert least_toll_path(network, request, tolls, room, 1) == least
    assert detours > 2


def test_the_cag_has_a_relaxed_path_if_and_only_if_an_allowed_path_has_room_to_free():
    found = set()
    for seed in SEEDS:
        _, network, request = with_two_budgets(seed)
        reach = [*map(add, network.capacity.free_bps, network.capacity.throttleable_bps)]
        exists = any(all(reach[x] for x in path.links) for path in allowed_paths(network, request))
        assert bool(cheapest_path(network, request, View(request.min_bps, relaxed=True))) == exists
        found.add(exists)
    assert found == {True, False}


@pytest.mark.parametrize("name", ["provisioner", "lp-k100", "sp-k3", "priced", "exact"])
def test_a_policy_offers_only_paths_within_the_budgets(name):
    offers = 0
    for seed in SEEDS[:30]:
        _, network, request = with_two_budgets(seed)
        plan = policy_named(name).decide(network, request)
        if plan.path.links:
            offers += 1
            assert plan.path in allowed_paths(network, request)
    assert offers > 5
