"""What holds for every policy of the paper, and `exact`, on any network."""

import os
import subprocess
import sys
from math import inf

import pytest

from provisioner_app.core import amendment, operations
from provisioner_app.core.decide.cag_search import View, cheapest_path, midpoint_weight
from provisioner_app.core.decide.plan import NO_CAPACITY
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.revenue import GBIT
from provisioner_app.policies import policy_named
from tests.support.networks import POLICIES, Draw, allowed_paths, check_ledger

# `priced` looks beyond the present loss, so tests/policies/priced/ has its invariants.
CASES = [
    (name, "midpoint" if name == "provisioner-k1" else "zero")
    for name in POLICIES
    if name != "priced"
]
SCALES = [(1, 1.0), (1000, 1e-6), (GBIT, 1.0), (10**12, 1e12)]


def check_plan(network, request, plan):
    if not plan.path.links:
        assert plan == NO_CAPACITY
        return
    assert plan.path in allowed_paths(network, request)
    assert plan.rate_bps in (request.min_bps, request.requested_bps)
    loss = 0.0
    for key, before, after in plan.throttles:
        connection = network.connections[key]
        assert connection.rate_bps == before > after >= before - connection.throttleable_bps
        assert set(connection.path.links) & set(plan.path.links)
        loss += connection.loss_per_s(before - after)
    assert plan.loss_per_s == pytest.approx(loss, rel=1e-6)
    assert plan.gain_per_s == request.revenue.at(plan.rate_bps)
    worth = plan.gain_per_s + request.blocking_cost / request.term_s
    assert loss <= worth * (1 + 1e-6) if plan.served else loss > worth


@pytest.mark.parametrize(("name", "weight"), CASES)
@pytest.mark.parametrize("seeds", [8, pytest.param(200, marks=pytest.mark.soak)])
def test_no_link_is_overbooked_and_nobody_is_below_the_minimum(seeds, name, weight):
    crunched = 0
    for seed in range(seeds // 2 if name == "exact" else seeds):
        draw = Draw(seed, *SCALES[seed % 4], "any", constrained=seed % 3 == 0, ports=seed % 2)
        network, policy = Network(draw.topology()), policy_named(name, weight)
        for key in range(80):
            request = draw.request(network.topology)
            plan = policy.decide(network, request)
            check_plan(network, request, plan)
            crunched += plan.crunched
            if plan.served:
                operations.apply_plan(network, key, request, plan)
            check_ledger(network)
            disturb(network, policy, draw)
            check_ledger(network)
    assert crunched > 5 * seeds


def disturb(network, policy, draw):
    """Perhaps a departure, new terms for a connection, or a change in the state of the links."""
    random, chance = draw.random, draw.random.random()
    if network.connections and chance < 0.3:
        operations.release(network, policy, [random.choice([*network.connections])])
    elif network.connections and chance < 0.36:
        old = network.connections[random.choice([*network.connections])]
        terms = draw.request(network.topology)._replace(
            source=old.contract.source, destination=old.contract.destination
        )
        plan, _ = amendment.amend(network, policy, old.id, terms)
        if not plan.served:
            assert network.connections[old.id] == old
            return
    elif chance > 0.96:
        state = random.choice(["down", "drained", "unreachable"])
        network.set_link_states(**{state: random.sample(range(4), random.randint(0, 2))})
        operations.settle(network, policy)
        assert not network.crossing(network.links.down)
    else:
        return
    for each in network.connections.values():
        if each.throttled and not each.held:
            assert min(network.capacity.free_bps[link] for link in each.path.links) == 0


def rebuilt(network, random):
    """The same connections, entered in another order, as after a restart."""
    again = Network(network.topology)
    again.set_link_states(network.links.down, network.links.drained, network.links.unreachable)
    again.put_all(random.sample([*network.connections.values()], len(network.connections)))
    return again


@pytest.mark.parametrize(("name", "weight"), CASES[1:])
def test_a_decision_changes_nothing_and_hangs_on_the_connections_alone(name, weight):
    policy = policy_named(name, weight)
    for seed in range(20 if name == "exact" else 100):
        draw = Draw(seed, curves=[None, "any"][seed % 2], constrained=seed % 3 == 0)
        network, request = draw.crowded()
        before = network.connections.copy(), network.capacity.free_bps.copy()
        plan = policy.decide(network, request)
        assert (network.connections, network.capacity.free_bps) == before
        check_plan(network, request, plan)
        assert policy_named(name, weight).decide(rebuilt(network, draw.random), request) == plan


def test_decisions_are_the_same_under_another_hash_seed():
    program = """
from provisioner_app.policies import policy_named
from tests.support.networks import Draw
for seed in range(40):
    case = Draw(seed, constrained=seed % 2).crowded()
    print([policy_named(name).decide(*case) for name in ("provisioner", "lp-k3", "sp-k3")])
"""
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", program], env={**os.environ, "PYTHONHASHSEED": seed}
        )
        for seed in "12"
    )
    assert first == second
    assert b"Throttle(" in first


@pytest.mark.parametrize("weight", ["zero", "midpoint"])
def test_provisioner_follows_algorithm_1_with_all_four_searches_made(weight):
    policy, lp = policy_named("provisioner", weight), policy_named("lp-k10")
    seen = set()
    for seed in range(400):
        network, request = Draw(seed, constrained=seed % 2).crowded()
        request = request._replace(blocking_cost=1e12)  # So that every set pays.
        low, high = request.min_bps, request.requested_bps
        cost = {}
        for rate, relaxed in [(low, True), (high, True), (low, False), (high, False)]:
            free_weight = midpoint_weight(network, rate) if weight == "midpoint" else 0
            found = cheapest_path(network, request, View(rate, relaxed, free_weight))
            cost[rate, relaxed] = found.cost if found else inf
        rate = high if cost[high, False] / high <= cost[low, False] / low * (1 + 1e-9) else low

        plan, by_lp = policy.decide(network, request), lp.decide(network, request)
        if cost[low, True] == inf:
            seen.add("block")
            assert plan == by_lp == NO_CAPACITY
        elif cost[low, False] == inf:
            seen.add("null")
            assert plan == by_lp
        elif cost[rate, False] == pytest.approx(cost[rate, True]):
            seen.add("good")
            assert (plan.method, plan.rate_bps) == ("cag", rate)
            assert plan.loss_per_s <= cost[rate, False] * (1 + 1e-9)
        else:
            seen.add(f"candidate, then {plan.method}")
            if by_lp.served:
                per_bit = by_lp.loss_per_s / by_lp.rate_bps
                assert plan.loss_per_s / plan.rate_bps <= per_bit * (1 + 1e-6)
    assert seen == {"block", "null", "good", "candidate, then cag", "candidate, then lp"}


class Extremes(Draw):
    """Rates from 1 bit/s up and prices from next to nothing up, side by side in one network."""

    def _rate(self, most):
        return self.random.choice([1, 1000, GBIT, *[super()._rate(most)] * 9])

    def _price(self):
        return self.random.choice([0.0, 5e-324, 1e-300, 1e-9, 1.0, 1.0, 1e9, 1e15])


@pytest.mark.parametrize("seeds", [40, pytest.param(2000, marks=pytest.mark.soak)])
def test_plans_fit_when_rates_and_prices_lie_many_powers_of_ten_apart(seeds):
    for seed in range(seeds):
        network, request = Extremes(seed, 5 * 10**13, curves=[None, "any"][seed % 2]).crowded()
        for name, weight in CASES:
            plan = policy_named(name, weight).decide(network, request)
            assert 0 <= plan.loss_per_s < inf
            if plan.rate_bps:
                after = network.copy()
                operations.apply_plan(after, 0, request, plan)
                assert after.connections[0].rate_bps >= request.min_bps
