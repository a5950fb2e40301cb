"""What holds for `priced`, and for moves, through any mix of requests, departures and failures."""

from collections import Counter
from functools import partial
from itertools import pairwise
from math import sqrt

import pytest

from provisioner_app.core import operations
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.revenue import GBIT, Curve, Price
from provisioner_app.core.terms.term import Term
from provisioner_app.formats.decision import describe
from provisioner_app.policies import policy_named
from provisioner_app.policies.priced.admission import HOP, least_toll_path
from tests.core.idle_room import idle_room
from tests.support.networks import Draw, allowed_paths, check_ledger

STEPS = 330
SEEDS = [*range(12), *(pytest.param(seed, marks=pytest.mark.soak) for seed in range(12, 300))]


def story(seed):
    """A topology and what happens on it. The first step is at time 0, and each takes 10 s."""
    unit = [GBIT, 1, 10**5][seed % 3]
    draw = Draw(seed, unit, curves=[None, "any"][seed % 2], constrained=seed % 4 < 2)
    topology, random = draw.topology(), draw.random
    steps = []
    for step in range(STEPS):
        request = draw.request(topology)._replace(
            term=Term.of(10.0 * step, random.uniform(1, 600), random.random() < 0.1),
            movable=random.random() < 0.4,
        )
        state = random.choice(["down", "drained", "unreachable"])
        states = {state: random.sample(range(len(topology.links)), random.randint(0, 1))}
        steps.append((request, states if random.random() < 0.05 else None))
    return topology, steps


def play(topology, steps, policy):
    """Gives the plans, and the rates and paths after every step."""
    network, log = Network(topology, connections_per_link=12), []
    for key, (request, states) in enumerate(steps):
        network.now = request.start_s
        if states:
            network.set_link_states(**states)
        live = network.connections
        ended = [
            k for k, c in live.items() if c.contract.start_s + c.contract.term_s <= network.now
        ]
        operations.release(network, policy, ended)
        assert not idle_room(network)
        before = set(live)
        plan = operations.admit(network, policy, key, request)
        assert set(live) == before | ({key} if plan.served else set())
        assert not idle_room(network)
        log.append((plan, {k: (each.rate_bps, each.path) for k, each in live.items()}))
    return log


def snapshot(network):
    state = (
        network.capacity.free_bps,
        network.capacity.throttleable_bps,
        network.capacity.freed,
        network.demand.count,
    )
    return list(network.connections.values()), repr(state), network.revenue_per_s


def check_path(network, request, path):
    assert (path.nodes[0], path.nodes[-1]) == (request.source, request.destination)
    assert len(set(path.nodes)) == len(path.nodes)
    for link, pair in zip(path.links, pairwise(path.nodes), strict=True):
        assert link in network.topology.links_between(*pair)
    assert request.constraints.allow(path)
    assert (network.links.down | network.links.drained | network.links.unreachable).isdisjoint(
        path.links
    )


def check_plan(network, request, plan):
    fits = network.path_with_room(request, request.requested_bps)
    assert plan.crunched == (not fits)
    assert plan.served or not fits
    if not plan.path.links:
        assert plan.refusal == "no_capacity"
        return
    check_path(network, request, plan.path)
    assert network.excluded(request).isdisjoint(plan.path.links)
    live = network.connections
    loss = sum(live[key].loss_per_s(before - after) for key, before, after in plan.throttles)
    assert plan.loss_per_s == pytest.approx(loss, rel=1e-6, abs=1e-15)
    assert plan.gain_per_s == request.revenue.at(plan.rate_bps)
    worth = plan.gain_per_s + request.blocking_cost / request.term_s
    assert plan.served == (plan.loss_per_s + plan.toll_per_s <= worth * (1 + 1e-9))
    assert describe(network, request, plan).explanation.startswith("Served") == plan.served

    trial = network.copy()  # Step by step, as switches are programmed: `put` refuses to overbook.
    for key, before, after in plan.throttles:
        assert not live[key].held and after < before == live[key].rate_bps
        trial.put(live[key].at_rate(after))
    for key, path in plan.moves:
        assert live[key].contract.movable and not live[key].held and path != live[key].path
        check_path(network, live[key].contract, path)
        trial.put(trial.connections[key]._replace(path=path))
    assert all(trial.capacity.free_bps[link] >= plan.rate_bps for link in plan.path.links)
    assert max(map(len, trial.capacity.on_link)) <= network.capacity.connections_per_link


def check_rates(network, rates):
    trial = network.copy()
    trial.put_all(network.connections[key].at_rate(rate) for key, rate in rates.items())
    check_ledger(trial)
    assert not any(network.connections[key].held for key in rates)
    assert trial.revenue_per_s >= network.revenue_per_s * (1 - 1e-9)


def checked(policy, seen):
    def decide(network, request):
        before = snapshot(network)
        plan = policy.decide(network, request)
        assert snapshot(network) == before
        check_plan(network, request, plan)
        seen.update(name for name in ("throttles", "moves", "toll_per_s") if getattr(plan, name))
        return plan

    def new_rates(step, network):
        before = snapshot(network)
        rates = step(network)
        assert snapshot(network) == before
        check_rates(network, rates)
        return rates

    top_up = policy.top_up and partial(new_rates, policy.top_up)
    return policy._replace(decide=decide, upgrade=partial(new_rates, policy.upgrade), top_up=top_up)


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_every_plan_and_every_new_rate_is_sound(seed):
    seen = Counter()
    log = play(*story(seed), checked(policy_named("priced"), seen))
    assert {plan.method for plan, _ in log} <= {"priced", "none"}
    assert seen["throttles"] and seen["toll_per_s"]


@pytest.mark.parametrize("name", ["priced", "provisioner", "sp-k10"])
def test_plans_with_moves_are_sound(name):
    seen = Counter()
    for seed in (1002, 1003, 1004):
        play(*story(seed), checked(policy_named(name), seen))
    assert seen["moves"] > 5


def in_another_currency(request, factor):
    if isinstance(request.revenue, Price):
        revenue = Price(request.revenue.per_gbit * factor)
    else:
        revenue = Curve(tuple((rate, money * factor) for rate, money in request.revenue.points))
    return request._replace(revenue=revenue, blocking_cost=request.blocking_cost * factor)


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 6])
def test_prices_times_1000_change_no_decision(seed):
    topology, steps = story(seed)

    def outcomes(factor):
        # A slope is a quotient, so rounding picks between curves that tie. Here no two do.
        own = [1 + sqrt(key) / 1000 if seed % 2 else 1 for key in range(STEPS)]
        scaled = [
            (in_another_currency(request, factor * own[key]), states)
            for key, (request, states) in enumerate(steps)
        ]
        return [state for _, state in play(topology, scaled, policy_named("priced"))]

    assert outcomes(1000) == outcomes(1)


@pytest.mark.parametrize("seed", range(3))
def test_dry_runs_and_new_instances_change_no_decision(seed):
    topology, steps = story(seed)
    policy = policy_named("priced")

    def after_a_dry_run(network):
        policy.decide(network, steps[network.demand.count // 2][0])
        return policy.upgrade(network)

    forgetful = policy._replace(decide=lambda *asked: policy_named("priced").decide(*asked))
    plain = play(topology, steps, policy_named("priced"))
    assert play(topology, steps, policy._replace(upgrade=after_a_dry_run)) == plain
    assert play(topology, steps, forgetful) == plain


def test_the_search_finds_the_least_toll_of_all_allowed_paths():
    for seed in range(150):
        draw = Draw(seed, constrained=True)
        network, request = draw.crowded()
        tolls = {link.index: draw.random.random() ** 4 for link in network.topology.links}
        room = [draw.random.choice([0, 1, 1, 1, 1]) for _ in tolls]
        costs = {
            path: sum(tolls[link] + HOP for link in path.links)
            for path in allowed_paths(network, request)
            if all(room[link] for link in path.links)
        }
        found = least_toll_path(network, request, tolls, room, 1)
        assert found == min(costs, key=costs.get, default=None)
