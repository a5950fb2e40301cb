"""The paper's policies on cases worked out by hand."""

import subprocess
import sys

import pytest

from provisioner_app.core.decide.plan import NO_CAPACITY
from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.constraints import Constraints
from provisioner_app.core.graph.topology import Path
from provisioner_app.core.ledger.connection import Connection
from provisioner_app.core.terms.revenue import GBIT
from provisioner_app.core.terms.term import Term
from provisioner_app.policies import policy_named
from tests.support.networks import (
    ask,
    connect,
    curve,
    network_of,
    path_of,
    route,
    throttles_gbps,
    worked_example,
)

THROTTLING = ["provisioner", "lp-k10", "sp-k10", "exact"]


def decide(name, network, request, **options):
    return policy_named(name, **options).decide(network, request)


@pytest.mark.parametrize(
    ("name", "method"),
    [("provisioner", "cag"), ("provisioner-k1", "cag"), ("lp-k100", "lp"), ("exact", "exact")],
)
def test_the_worked_example_is_served_by_cutting_c1(name, method):
    plan = decide(name, *worked_example())
    assert (plan.served, plan.crunched, plan.method) == (True, True, method)
    assert (route(plan), plan.rate_bps) == ("ABCDEF", 5 * GBIT)
    assert plan.throttles == ((1, 20 * GBIT, 15 * GBIT),)
    assert (plan.gain_per_s, plan.loss_per_s) == (30, 15)
    assert plan.cag_path == ((("connection", 1), ("link", 9)) if method == "cag" else ())


@pytest.mark.parametrize("name", ["provisioner", "lp-k100", "exact"])
def test_the_worked_example_in_full_costs_c4_and_c6(name):
    network, request = worked_example()
    plan = decide(name, network, request._replace(min_bps=10 * GBIT))
    assert (throttles_gbps(plan), plan.loss_per_s, plan.refusal) == (
        {4: 10, 6: 10},
        90,
        "unprofitable",
    )


@pytest.mark.parametrize("name", THROTTLING)
def test_the_worked_examples_shortest_path_costs_50_and_is_refused(name):
    network, request = worked_example()
    fixed = Constraints(only_links=frozenset(path_of(network, "AGF").links))
    plan = decide(name, network, request._replace(constraints=fixed))
    assert (route(plan), plan.loss_per_s, plan.refusal) == ("AGF", 50, "unprofitable")


@pytest.mark.parametrize("name", ["baseline", "lp-k1", "lp-k2", "sp-k10"])
def test_approaches_that_keep_to_short_paths_block_the_worked_example(name):
    assert not decide(name, *worked_example()).served


def test_the_midpoint_weight_steers_the_worked_example_to_c4_and_c6():
    plan = decide("provisioner", *worked_example(), free_link_weight="midpoint")
    assert (plan.served, throttles_gbps(plan), plan.loss_per_s) == (True, {4: 5, 6: 5}, 45)


def test_the_weight_of_a_free_link_is_no_part_of_the_loss():
    network = network_of("AB BC CD")
    connect(network, "AB", 10, 5, price=1)
    connect(network, "CD", 10, 5, price=1000)
    plan = decide("provisioner", network, ask("AC", 2, price=2), free_link_weight="midpoint")
    assert (plan.served, plan.loss_per_s) == (True, 2)


@pytest.mark.parametrize("name", ["baseline", *THROTTLING])
def test_a_request_that_fits_takes_the_shortest_path_with_room(name):
    network = network_of("AB AC CB AD DE EB")
    connect(network, "AB", 10, 1, price=0.01)
    plan = decide(name, network, ask("AB", 10, 1))
    assert (plan.method, plan.crunched, route(plan), plan.throttles) == ("fit", False, "ACB", ())


@pytest.mark.parametrize("name", THROTTLING)
def test_a_request_whose_minimum_fits_is_crunched_and_throttles_nobody(name):
    network = network_of("AB")
    connect(network, "AB", 7, 1)
    plan = decide(name, network, ask("AB", 6, 2, price=9))
    assert (plan.served, plan.crunched, plan.rate_bps, plan.throttles) == (True, True, 2 * GBIT, ())
    assert decide("baseline", network, ask("AB", 6, 2, price=9)) == NO_CAPACITY


@pytest.mark.parametrize("name", THROTTLING)
class TestProfitable:
    def test_the_requested_rate_wins_at_the_same_loss_per_bit(self, name):
        network = network_of("AB")
        key = connect(network, "AB", 10, 1, price=0.1)
        assert throttles_gbps(decide(name, network, ask("AB", 7, 3))) == {key: 7}

    def test_the_minimum_wins_at_a_lower_loss_per_bit(self, name):
        network = network_of("AB")
        key = connect(network, "AB", 9, 1, price=0.1)
        plan = decide(name, network, ask("AB", 7, 3))
        assert (plan.rate_bps, throttles_gbps(plan)) == (3 * GBIT, {key: 2})

    def test_the_blocking_cost_is_spread_over_the_term_and_a_tie_serves(self, name):
        network = network_of("AB")
        connect(network, "AB", 10, 1, price=0.3)
        request = ask("AB", 1, price=0.1, blocking_cost=20, term_s=100)
        assert decide(name, network, request).served
        assert (
            decide(name, network, request._replace(term=Term.of(0, 101))).refusal == "unprofitable"
        )

    def test_the_minimum_is_served_if_only_it_pays(self, name):
        network = network_of("AB")
        connect(network, "AB", 10, 1, price=2)
        plan = decide(name, network, ask("AB", 8, 2, price=1, blocking_cost=300, term_s=100))
        assert (plan.served, plan.rate_bps) == (True, 2 * GBIT)

    def test_the_requested_rate_is_served_if_only_it_pays(self, name):
        network = network_of("AB")
        connect(network, "AB", 10, 1, price=curve((8, 24), (10, 26)))
        plan = decide(name, network, ask("AB", 4, 2, price=curve((2, 0), (4, 50))))
        assert (plan.served, plan.rate_bps, plan.loss_per_s) == (True, 4 * GBIT, 8)

    def test_a_refusal_carries_the_offer(self, name):
        network = network_of("AB")
        key = connect(network, "AB", 9, 1, price=5)
        plan = decide(name, network, ask("AB", 4, 2))
        assert (plan.refusal, throttles_gbps(plan), route(plan)) == ("unprofitable", {key: 1}, "AB")
        assert (plan.gain_per_s, plan.loss_per_s) == (2, 5)


@pytest.mark.parametrize("name", THROTTLING)
class TestNoCapacity:
    def test_nobody_can_be_throttled(self, name):
        network = network_of("AB")
        connect(network, "AB", 10)
        assert decide(name, network, ask("AB", 1, price=99)) == NO_CAPACITY

    def test_all_together_give_one_bit_too_little(self, name):
        network = network_of("AB")
        connect(network, "AB", 5, 4)
        connect(network, "AB", 5, 4)
        assert decide(name, network, ask("AB", 2, price=99)).served
        assert decide(name, network, ask("AB", 2.000000001, price=99)) == NO_CAPACITY

    def test_the_ends_are_not_joined(self, name):
        assert decide(name, network_of("AB CD"), ask("AD", 1)) == NO_CAPACITY

    def test_a_held_connection_is_left_alone(self, name):
        network = network_of("AB BC")
        connect(network, "ABC", 10, 1)
        network.set_link_states(unreachable=[1])
        assert decide(name, network, ask("AB", 1, price=99)) == NO_CAPACITY


@pytest.mark.parametrize("name", THROTTLING)
def test_the_second_of_two_parallel_links_is_a_path_of_its_own(name):
    network = network_of("AB AB")
    connect(network, "AB", 10)
    second = Path(("A", "B"), (1,))
    network.put(Connection(2, ask("AB", 10, 5), second, 10 * GBIT))
    assert decide(name, network, ask("AB", 3, price=9)).path == second


class TestAlgorithm1:
    def test_a_good_set_is_taken_without_asking_the_lp(self):
        network = network_of("AB BC")
        long = connect(network, "ABC", 4, 1, price=3)
        connect(network, "AB", 6, 1, price=2)
        connect(network, "BC", 4, 1, price=2)
        request = ask("AC", 3, price=9)
        plan = decide("provisioner", network, request, free_link_weight="midpoint")
        assert (plan.method, throttles_gbps(plan), plan.loss_per_s) == ("cag", {long: 3}, 9)
        assert decide("lp-k1", network, request).loss_per_s == 7

    def test_a_set_that_is_not_good_loses_to_a_cheaper_one_from_the_lp(self):
        network = network_of("AB")
        cheap = connect(network, "AB", 5, 4, price=1)
        dear = connect(network, "AB", 5, 1, price=3)
        plan = decide("provisioner", network, ask("AB", 2, price=9))
        assert (plan.method, throttles_gbps(plan), plan.cag_path) == ("lp", {cheap: 1, dear: 1}, ())

    def test_a_set_that_is_not_good_stands_if_the_lp_does_no_better(self):
        network = network_of("AB AC CB")
        connect(network, "AB", 5, 4.9, price=1)
        connect(network, "AB", 5, 1, price=8)
        detour = connect(network, "ACB", 10, 1, price=2)
        plan = decide("provisioner-k1", network, ask("AB", 2, price=9))
        assert (plan.method, throttles_gbps(plan)) == ("cag", {detour: 2})

    def test_the_lp_serves_what_no_single_connection_can(self):
        network = network_of("AB")
        keys = [connect(network, "AB", 5, 4), connect(network, "AB", 5, 4)]
        plan = decide("provisioner", network, ask("AB", 2, price=9))
        assert (plan.method, throttles_gbps(plan)) == ("lp", dict.fromkeys(keys, 1))

    def test_what_the_path_did_not_need_is_given_back(self):
        network = network_of("AB")
        key = connect(network, "AB", 8.5, 1)
        plan = decide("provisioner", network, ask("AB", 2, price=9))
        assert (plan.method, throttles_gbps(plan), plan.loss_per_s) == ("cag", {key: 0.5}, 0.5)

    def test_the_path_is_the_shortest_that_the_throttles_free(self):
        network = network_of("AB BC CD DE BD")
        connect(network, "ABCDE", 10, 1)
        assert route(decide("provisioner", network, ask("AE", 2, price=9))) == "ABDE"


class TestSp:
    def test_it_passes_over_a_path_without_enough_to_cut(self):
        network = network_of("AB AC CB")
        connect(network, "AB", 10, 9)
        connect(network, "ACB", 10, 1)
        assert route(decide("sp-k2", network, ask("AB", 2, price=9))) == "ACB"
        assert decide("sp-k1", network, ask("AB", 2, price=9)) == NO_CAPACITY

    def test_it_blocks_at_the_first_path_that_does_not_pay(self):
        network = network_of("AB AC CB")
        connect(network, "AB", 10, 1, price=50)
        connect(network, "ACB", 10, 1)
        assert decide("sp-k2", network, ask("AB", 2, price=9)).refusal == "unprofitable"
        assert decide("lp-k2", network, ask("AB", 2, price=9)).served

    def test_it_cuts_the_cheapest_on_each_link_though_one_cut_would_do(self):
        network = network_of("AB BC")
        connect(network, "ABC", 5, 1, price=3)
        short = [connect(network, nodes, 5, 1, price=2) for nodes in ("AB", "BC")]
        assert throttles_gbps(decide("sp-k1", network, ask("AC", 2, price=9))) == dict.fromkeys(
            short, 2
        )


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("", "unknown policy ''; choose baseline"),
        ("lp", "unknown policy"),
        ("lp-k", "unknown policy"),
        ("lp-k-1", "unknown policy"),
        ("lp-k1\n", "unknown policy"),
        ("lp-k٣", "unknown policy"),
        ("exact-k3", "unknown policy"),
        ("priced-k3", "unknown policy"),
        ("sp-k0", "k must be from 1 to 1000"),
        ("provisioner-k1001", "k must be from 1 to 1000"),
    ],
)
def test_a_bad_name_is_refused(name, message):
    with pytest.raises(InputError, match=message):
        policy_named(name)


def test_a_bad_free_link_weight_is_refused():
    with pytest.raises(InputError, match="zero or midpoint"):
        policy_named("provisioner", "mean")


def test_the_solver_is_imported_only_when_warmed_up():
    program = """
import sys
from provisioner_app import policies
policies.policy_named("provisioner")
assert not {"pulp", "highspy"} & set(sys.modules)
policies.warm_up()
assert {"pulp", "highspy"} <= set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], check=True)
