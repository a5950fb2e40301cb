"""What `priced` does, on networks small enough to follow by hand."""

import pytest

from provisioner_app.core import operations
from provisioner_app.core.terms.revenue import GBIT
from provisioner_app.formats.decision import describe
from provisioner_app.formats.topology import load_topology
from provisioner_app.policies import policy_named
from provisioner_app.policies.priced.outlook import REFRESH_EVERY, Forecaster, Outlook
from provisioner_app.simulation.runs.bound import shortfall
from provisioner_app.simulation.runs.runner import run
from provisioner_app.simulation.workload.traffic import SCENARIOS, Traffic
from tests.support.networks import (
    ask,
    connect,
    curve,
    hop_limit,
    network_of,
    rates_gbps,
    route,
    throttles_gbps,
    worked_example,
)


def with_history(network, price=1.0):
    """Recent requests have been for 1 Gbit/s, half of which could be throttled."""
    network.demand.recent.extend(ask("AB", 1, 0.5, price) for _ in range(REFRESH_EVERY))
    network.demand.count += REFRESH_EVERY
    return network


def decide(network, request):
    return policy_named("priced").decide(network, request)


def settled(network):
    operations.settle(network, policy_named("priced"))
    return rates_gbps(network)


def test_with_no_history_it_finds_the_papers_answer():
    plan = decide(*worked_example())
    assert (plan.method, route(plan), plan.rate_bps) == ("priced", "ABCDEF", 5 * GBIT)
    assert (throttles_gbps(plan), plan.loss_per_s, plan.toll_per_s) == ({1: 5}, 15, 0)


def test_on_an_idle_network_it_takes_the_shortest_path():
    plan = decide(with_history(network_of("AC CB AB")), ask("AB", 1))
    assert (route(plan), plan.crunched, plan.toll_per_s) == ("AB", False, 0)


def test_it_goes_round_a_busy_link_before_that_is_full():
    network = with_history(network_of("AB AC CB"))
    connect(network, "AB", 8)
    assert route(decide(network, ask("AB", 1))) == "ACB"


def test_it_throttles_on_one_link_sooner_than_fill_several():
    network = with_history(network_of("AB AC CD DE EF FB"))
    cheap = connect(network, "AB", 10, 5)
    connect(network, "ACDEFB", 9, price=5)
    plan = decide(network, ask("AB", 1, price=5))
    assert (route(plan), throttles_gbps(plan), plan.crunched) == ("AB", {cheap: 1}, False)


@pytest.mark.parametrize("soon", ["ACB", "ADB"])
def test_it_prefers_the_links_whose_connections_end_soon(soon):
    network = with_history(network_of("AC CB AD DB"))
    for nodes in ("ACB", "ADB"):
        connect(network, nodes, 8, term_s=10 if nodes == soon else 10_000)
    assert route(decide(network, ask("AB", 1))) == soon


def test_a_limit_on_hops_is_met_even_where_the_cheapest_way_to_a_node_is_too_long():
    network = with_history(network_of("AB AC CB BD"))
    connect(network, "AB", 8)
    assert route(decide(network, ask("AD", 1))) == "ACBD"
    assert route(decide(network, ask("AD", 1, constraints=hop_limit(2)))) == "ABD"


def test_it_takes_the_emptier_of_parallel_links():
    network = with_history(network_of("AB AB"))
    connect(network, "AB", 6)
    assert decide(network, ask("AB", 1)).path.links == (1,)


@pytest.mark.parametrize("price", [0, 1e-9, 50])
def test_a_quiet_network_serves_in_full_even_a_whole_link_for_nothing(price):
    network = with_history(network_of("AB AC CD DB"), price=100)
    connect(network, "AB", 1, 0.1, price=0.001)
    plan = decide(network, ask("AB", 10, 1, price))
    assert (plan.served, route(plan), plan.rate_bps, plan.throttles) == (
        True,
        "ACDB",
        10 * GBIT,
        (),
    )


@pytest.mark.parametrize(("price", "gbps"), [(1, 1), (2, 1), (3, 4)])
def test_a_crunched_request_gets_more_than_its_minimum_only_if_it_pays_more(price, gbps):
    network = with_history(network_of("AB"))
    connect(network, "AB", 10, 5, price=2)
    assert decide(network, ask("AB", 4, 1, price, blocking_cost=1e6)).rate_bps == gbps * GBIT


def test_a_loss_that_ends_soon_is_accepted_and_one_that_lasts_is_not():
    def plan_beside(**terms):
        network = with_history(network_of("AB"))
        connect(network, "AB", 10, 5, price=3, **terms)
        return decide(network, ask("AB", 1, price=2, term_s=1000))

    brief, lasting = plan_beside(term_s=100), plan_beside(open_ended=True)
    assert (brief.served, brief.gain_per_s, brief.loss_per_s) == (True, 2, 3)
    assert 0.3 < brief.loss_per_s + brief.toll_per_s < 1
    assert (lasting.refusal, lasting.loss_per_s, lasting.toll_per_s) == ("unprofitable", 3, 0)


def test_the_last_room_is_kept_for_dearer_requests_and_the_decision_says_so():
    network = with_history(network_of("AB"), price=100)
    connect(network, "AB", 9, price=100)
    request = ask("AB", 2, 1, price=0.1)
    decision = describe(network, request, decide(network, request))
    assert (decision.reason, decision.loss_per_s) == ("unprofitable", 0)
    assert f"{decision.toll_per_s:.4g}/s that the capacity is worth" in decision.explanation


def test_before_refusing_it_looks_for_cheaper_throttles_on_other_paths():
    network = with_history(network_of("AB AC CB"))
    connect(network, "AB", 10, 5, price=50, open_ended=True)
    cheap = connect(network, "ACB", 10, 5, price=1, open_ended=True)
    plan = decide(network, ask("AB", 1, price=2))
    assert (plan.served, route(plan), throttles_gbps(plan)) == (True, "ACB", {cheap: 1})


def test_one_long_connection_is_lowered_to_raise_two_short_ones():
    network = network_of("AB BC")
    long = connect(network, "ABC", 6, 2, price=3)
    left, right = (connect(network, nodes, 7, 1, price=2, at=4) for nodes in ("AB", "BC"))
    assert settled(network) == {long: 3, left: 7, right: 7}


@pytest.mark.parametrize(("price", "gbps"), [(1.05, 4), (1.2, 6)])
def test_rates_are_exchanged_only_for_a_clear_gain(price, gbps):
    network = network_of("AB")
    connect(network, "AB", 6, 1, price=1)
    key = connect(network, "AB", 6, 1, price, at=4)
    assert settled(network)[key] == gbps


@pytest.mark.parametrize("price", [0, 5e-324, 1e-300])
def test_a_connection_that_pays_next_to_nothing_gets_only_what_is_free(price):
    network = network_of("AB")
    dear = connect(network, "AB", 6, 1, price=1e9)
    cheap = connect(network, "AB", 6, 1, price, at=2)
    assert settled(network) == {dear: 6, cheap: 4}


def test_a_curve_is_raised_as_far_as_it_is_steep():
    network = network_of("AB")
    linear = connect(network, "AB", 8, 1, price=2)
    curved = connect(network, "AB", 8, 1, curve((5, 25), (8, 28)), at=2)
    assert settled(network) == {linear: 5, curved: 5}


def test_nobody_is_lowered_for_a_step_in_a_curve_that_is_out_of_reach():
    network = network_of("AB")
    linear = connect(network, "AB", 8, 6, price=1)
    stepped = connect(network, "AB", 8, 1, curve((7, 0), (8, 100)), at=2)
    assert settled(network) == {linear: 8, stepped: 2}


def test_after_a_restart_the_live_connections_stand_in_for_the_history():
    network = network_of("AB", gbps=100)
    assert Forecaster()(network) is None
    for _ in range(40):
        connect(network, "AB", 1, price=7)
    assert Forecaster()(network).cheap_per_gbit == 7


def test_open_ended_connections_are_expected_to_stay():
    assert Outlook([ask("AB", 1, open_ended=True)]).staying_share(5000) == 1
    assert Outlook([ask("AB", 1, term_s=100)]).staying_share(1000) == pytest.approx(0.05)


@pytest.mark.slow
def test_in_a_crunch_it_earns_more_than_the_paper_and_moves_help():
    usnet, days = load_topology("usnet"), range(1)
    day = Traffic(usnet, SCENARIOS["B"], seed=7).requests(days)
    peak = [each for each in day if 10.5 < each.start_s / 3600 < 13]
    movable = [each._replace(movable=True) for each in peak]

    def lost(name, requests=peak):
        tally = run(usnet, policy_named(name), requests, days)
        return tally.offered.sum() - tally.profit.sum()

    baseline, priced, provisioner = lost("baseline"), lost("priced"), lost("provisioner")
    unavoidable = shortfall(usnet, peak, days, step_s=300).lost.sum()
    assert priced < min(provisioner, lost("lp-k10"), lost("sp-k10"))
    assert baseline - priced > 0.9 * (baseline - unavoidable)
    assert lost("provisioner", movable) < provisioner
