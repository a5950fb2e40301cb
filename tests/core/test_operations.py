"""Admission, failures, drains and changes of terms."""

import pytest

from provisioner_app.core import amendment, operations
from provisioner_app.core.decide.plan import Move, Plan, Throttle
from provisioner_app.core.ledger.network import OverbookedError
from provisioner_app.core.terms.revenue import GBIT
from provisioner_app.policies import policy_named
from tests.support.networks import (
    ask,
    connect,
    hop_limit,
    network_of,
    path_of,
    rates_gbps,
    worked_example,
)

POLICY = policy_named("provisioner")


def routes(network):
    return {key: "".join(each.path.nodes) for key, each in network.connections.items()}


def change_links(network, **states):
    network.set_link_states(**states)
    return dict(operations.settle(network, POLICY))


def amend(network, key, request):
    plan, _ = amendment.amend(network, POLICY, key, request)
    return plan


def test_a_throttle_comes_with_the_request_and_goes_with_it():
    network, request = worked_example()
    before = dict(network.connections)
    operations.admit(network, POLICY, 7, request)
    assert (rates_gbps(network)[1], rates_gbps(network)[7]) == (15, 5)
    operations.release(network, POLICY, [7])
    assert network.connections == before


def test_a_blocked_request_is_remembered_and_changes_nothing_else():
    network = network_of("AB")
    connect(network, "AB", 10, 1, price=9)
    request = ask("AB", 1)
    assert operations.admit(network, POLICY, 2, request).throttles
    assert (rates_gbps(network), list(network.demand.recent), network.demand.count) == (
        {1: 10},
        [request],
        1,
    )


def test_a_plan_may_throttle_and_move_the_same_connection():
    network = network_of("AB AC:4 CB")
    key = connect(network, "AB", 10, 1)
    plan = Plan("priced", True, path_of(network, "AB"), 10 * GBIT)
    plan = plan._replace(moves=(Move(key, path_of(network, "ACB")),))
    with pytest.raises(OverbookedError):
        operations.apply_plan(network, 2, ask("AB", 10), plan)
    assert routes(network) == {key: "AB"}
    plan = plan._replace(throttles=(Throttle(key, 10 * GBIT, 4 * GBIT),))
    operations.apply_plan(network, 2, ask("AB", 10), plan)
    assert (routes(network), rates_gbps(network)) == ({key: "ACB", 2: "AB"}, {key: 4, 2: 10})


class TestFailures:
    def test_the_most_valuable_is_placed_first_and_the_other_waits_for_the_repair(self):
        network = network_of("AB AC:5 CB")
        cheap, dear = connect(network, "AB", 5, price=1), connect(network, "AB", 5, price=2)
        plans = change_links(network, down=[0])
        assert (plans[dear].served, plans[cheap].served) == (True, False)
        assert (routes(network), network.revenue_per_s) == ({dear: "ACB", cheap: ""}, 10)
        assert change_links(network, down=[0]) == {}
        assert list(change_links(network)) == [cheap]
        assert routes(network) == {dear: "ACB", cheap: "AB"}

    @pytest.mark.parametrize(("price", "rate"), [(3, 4), (1, 0)])
    def test_others_are_throttled_only_if_it_pays_without_the_penalty(self, price, rate):
        network = network_of("AB AC CB")
        key = connect(network, "AB", 4, price=price, blocking_cost=1e9)
        other = connect(network, "AC", 10, 1, price=2)
        change_links(network, down=[0])
        assert rates_gbps(network) == {key: rate, other: 10 - rate}

    def test_recovery_keeps_to_the_constraints(self):
        network = network_of("AB AC CB")
        key = connect(network, "AB", 4, constraints=hop_limit(1))
        change_links(network, down=[0])
        assert network.recovery.waiting == {key}

    def test_a_waiting_connection_returns_when_another_leaves(self):
        network = network_of("AB AC CB")
        key, other = connect(network, "AB", 4), connect(network, "AC", 10)
        change_links(network, down=[0])
        operations.release(network, POLICY, [other])
        assert routes(network) == {key: "ACB"}

    def test_a_drained_link_is_left_by_those_who_can_and_keeps_the_rest(self):
        network = network_of("AB AC:5 CB")
        small, large = connect(network, "AB", 3), connect(network, "AB", 7)
        assert list(change_links(network, drained=[0])) == [small]
        assert routes(network) == {small: "ACB", large: "AB"}

    def test_an_unreachable_link_tears_nothing_down(self):
        network = network_of("AB AC CB")
        key = connect(network, "AB", 3)
        assert change_links(network, unreachable=[0], drained=[0]) == {}
        assert routes(network) == {key: "AB"}


class TestAmend:
    def test_it_keeps_its_path_where_there_is_room(self):
        network = network_of("AB AC CB")
        key = connect(network, "ACB", 3)
        assert amend(network, key, ask("AB", 10)).served
        assert (routes(network), rates_gbps(network)) == ({key: "ACB"}, {key: 10})

    def test_it_moves_for_more_room_or_new_constraints(self):
        network = network_of("AB:5 AC CB")
        key = connect(network, "AB", 3)
        amend(network, key, ask("AB", 8))
        assert routes(network) == {key: "ACB"}
        amend(network, key, ask("AB", 2, constraints=hop_limit(1)))
        assert routes(network) == {key: "AB"}

    @pytest.mark.parametrize(("price", "refusal"), [(3, None), (1, "unprofitable")])
    def test_only_the_extra_revenue_pays_for_throttles(self, price, refusal):
        network = network_of("AB")
        key, other = connect(network, "AB", 6, price=price), connect(network, "AB", 4, 1, price=2)
        assert amend(network, key, ask("AB", 7, price=price)).refusal == refusal
        assert rates_gbps(network) == ({key: 6, other: 4} if refusal else {key: 7, other: 3})

    def test_asking_for_more_never_leaves_it_with_less(self):
        network = network_of("AB")
        key, other = connect(network, "AB", 6, 2), connect(network, "AB", 4)
        assert amend(network, key, ask("AB", 8, 2)).refusal == "no_capacity"
        assert rates_gbps(network) == {key: 6, other: 4}

    def test_a_held_connection_may_change_its_price_but_not_its_rate(self):
        network = network_of("AB")
        key = connect(network, "AB", 6)
        network.set_link_states(unreachable=[0])
        assert not amend(network, key, ask("AB", 5)).served
        assert amend(network, key, ask("AB", 6, price=2)).served
        assert (network.connections[key].held, network.revenue_per_s) == (True, 12)

    def test_a_waiting_connection_takes_its_new_terms_and_is_placed_by_them(self):
        network = network_of("AB AC:2 CB")
        key = connect(network, "AB", 6)
        change_links(network, down=[0])
        assert amend(network, key, ask("AB", 2)).served
        assert routes(network) == {key: "ACB"}
