"""`exact` against trying everything."""

from itertools import product
from math import inf

import pytest

from provisioner_app.core.terms.revenue import GBIT
from provisioner_app.policies import exact, policy_named
from provisioner_app.policies.throttler import Throttler
from tests.support.networks import Draw, allowed_paths, ask, connect, curve, network_of, route


@pytest.mark.parametrize(("unit", "money"), [(1000, 1e-3), (GBIT, 1.0), (10**12, 1e9)])
@pytest.mark.parametrize("seeds", [30, pytest.param(600, marks=pytest.mark.soak)])
def test_it_finds_the_cheapest_of_all_allowed_paths(seeds, unit, money):
    found = 0
    for seed in range(seeds):
        draw = Draw(f"{seed} {unit}", unit, money, "concave", constrained=seed % 2)
        network, request = draw.crowded()
        rate, throttler = request.requested_bps, Throttler(network, "builtin")
        every = [throttler.cheapest(path, rate) for path in allowed_paths(network, request)]
        least = min((cuts.loss_per_s for cuts in every if cuts), default=inf)
        plan = exact.cheapest_offer(network, request, rate, time_limit_s=60)
        loss = plan.loss_per_s if plan else inf
        assert loss == pytest.approx(least, rel=1e-6, abs=30 * money / GBIT)
        found += bool(plan)
    assert found > seeds / 3


@pytest.mark.parametrize("seed", range(15))
def test_it_is_exact_for_curves_that_are_not_concave(seed):
    random = Draw(seed).random
    network = network_of("AB:15 BC:15")
    for nodes in ("AB", "BC", "ABC", "ABC"):
        money = sorted(random.sample(range(60), 5))
        connect(network, nodes, 5, 1, price=curve(*enumerate(money, 1)))
    need = random.randint(2, 7)
    least = min(
        sum(network.connections[key].loss_per_s(cut * GBIT) for key, cut in enumerate(cuts, 1))
        for cuts in product(range(5), repeat=4)
        if min(cuts[:2]) + sum(cuts[2:]) >= need
    )
    plan = exact.decide(network, ask("AC", need, price=100), time_limit_s=60)
    assert plan.loss_per_s == pytest.approx(least)


def test_it_finds_a_set_that_the_cag_and_the_shortest_path_both_miss():
    network = network_of("AB AC CB:20")
    connect(network, "AB", 10, 5, price=5)
    for _ in range(2):
        connect(network, "AC", 5, 4, price=1)
    request = ask("AB", 2, price=9)
    assert policy_named("provisioner-k1").decide(network, request).loss_per_s == 10
    plan = policy_named("exact").decide(network, request)
    assert (plan.method, route(plan), plan.loss_per_s) == ("exact", "ACB", 2)


@pytest.mark.parametrize("time_limit_s", [1e-9, 60])
def test_it_is_never_worse_than_provisioner_however_little_time_it_has(time_limit_s):
    for seed in range(40):
        network, request = Draw(seed, curves="any", constrained=seed % 2).crowded()
        heuristic = policy_named("provisioner").decide(network, request)
        plan = exact.decide(network, request, time_limit_s)
        assert plan.served >= heuristic.served
        if plan.rate_bps == heuristic.rate_bps:
            assert plan.loss_per_s <= heuristic.loss_per_s
        elif heuristic.served and plan.rate_bps < heuristic.rate_bps:
            assert plan.loss_per_s / plan.rate_bps <= heuristic.loss_per_s / heuristic.rate_bps
