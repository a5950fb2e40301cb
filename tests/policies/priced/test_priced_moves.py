"""Moving connections that allow it, under every policy that throttles."""

import pytest

from provisioner_app.core import operations
from provisioner_app.core.graph.constraints import Constraints
from provisioner_app.core.terms.revenue import GBIT
from provisioner_app.formats.decision import describe
from provisioner_app.policies import policy_named
from provisioner_app.policies.moves import MAX_MOVES, clear_path
from tests.policies.priced.test_priced import with_history
from tests.support.networks import (
    ask,
    check_ledger,
    connect,
    hop_limit,
    network_of,
    path_of,
    throttles_gbps,
)

DIRECT = hop_limit(1)


@pytest.fixture(params=["provisioner", "lp-k10", "sp-k10", "exact", "priced"])
def policy(request):
    return policy_named(request.param)


def triangle(links="AB AC CB", **options):
    return with_history(network_of(links, **options))


def moved(plan):
    return {key: "".join(path.nodes) for key, path in plan.moves}


def test_a_move_avoids_a_block(policy):
    network = triangle()
    key = connect(network, "AB", 8, movable=True, name="backup")
    request = ask("AB", 5, constraints=DIRECT)
    plan = operations.admit(network, policy, 9, request)
    assert (plan.served, plan.crunched, moved(plan)) == (True, True, {key: "ACB"})
    assert (network.connections[key].rate_bps, network.connections[9].rate_bps) == (
        8 * GBIT,
        5 * GBIT,
    )
    assert "by moving backup" in describe(network, request, plan).explanation
    check_ledger(network)


def test_a_move_avoids_a_throttle(policy):
    network = triangle()
    key = connect(network, "AB", 8, 2, movable=True)
    plan = policy.decide(network, ask("AB", 5, price=9, constraints=DIRECT))
    assert (moved(plan), plan.throttles) == ({key: "ACB"}, ())


def test_a_move_and_a_throttle_together_avoid_a_block(policy):
    network = triangle()
    movable = connect(network, "AB", 4, movable=True)
    throttleable = connect(network, "AB", 6, 3)
    plan = operations.admit(network, policy, 9, ask("AB", 6, price=9, constraints=DIRECT))
    assert (moved(plan), throttles_gbps(plan)) == ({movable: "ACB"}, {throttleable: 2})
    check_ledger(network)


def test_the_smallest_connection_that_makes_room_is_moved(policy):
    network = triangle()
    keys = {gbps: connect(network, "AB", gbps, movable=True) for gbps in (6, 3, 1)}
    assert moved(policy.decide(network, ask("AB", 2, constraints=DIRECT))) == {keys[3]: "ACB"}


def test_nothing_moves_for_a_request_that_fits(policy):
    network = triangle()
    connect(network, "AB", 8, movable=True)
    assert policy.decide(network, ask("AB", 5)).moves == ()


@pytest.mark.parametrize(
    "terms",
    [
        {"movable": False},
        {"movable": True, "constraints": DIRECT},
        {"movable": True, "constraints": Constraints(only_links=frozenset([0]))},
        {"movable": True, "constraints": Constraints(avoid_links=frozenset([2]))},
    ],
)
def test_a_connection_stays_unless_its_terms_allow_the_move(policy, terms):
    network = triangle()
    connect(network, "AB", 8, **terms)
    connect(network, "AC", 1, movable=True)
    plan = policy.decide(network, ask("AB", 5, constraints=DIRECT))
    assert (plan.refusal, plan.moves) == ("no_capacity", ())


@pytest.mark.parametrize("states", [{"unreachable": [3]}, {"drained": [1]}, {"down": [2]}])
def test_nothing_held_is_moved_and_nothing_is_moved_to_a_closed_link(policy, states):
    network = triangle("AB AC CB BD CD")
    connect(network, "ABD", 8, movable=True, constraints=Constraints(frozenset([4])))
    request = ask("AB", 5, constraints=DIRECT)
    assert policy.decide(network, request).moves
    network.set_link_states(**states)
    assert policy.decide(network, request).refusal == "no_capacity"


def test_the_baseline_moves_nothing():
    network = triangle()
    connect(network, "AB", 8, movable=True)
    assert not policy_named("baseline").decide(network, ask("AB", 5, constraints=DIRECT)).served


def test_one_request_moves_only_a_few():
    network = triangle()
    for _ in range(10):
        connect(network, "AB", 1, movable=True)
    _, moves = clear_path(network, ask("AB", 9), path_of(network, "AB"), 9 * GBIT)
    assert len(moves) == MAX_MOVES


def test_a_move_does_not_take_the_last_place_on_the_new_requests_path():
    def moves(limit):
        network = triangle("AB BC BD:20 DA DC", connections_per_link=limit)
        connect(network, "BD", 1)
        connect(network, "ABC", 8, movable=True, constraints=Constraints(frozenset([4])))
        return clear_path(network, ask("AD", 5), path_of(network, "ABD"), 5 * GBIT)[1]

    assert moves(limit=3)
    assert not moves(limit=2)
