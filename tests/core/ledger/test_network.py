"""The ledger, and the links that a request may use."""

import pytest

from provisioner_app.core.graph.constraints import Constraints
from provisioner_app.core.graph.topology import NO_PATH
from provisioner_app.core.ledger.connection import Connection
from provisioner_app.core.ledger.network import OverbookedError
from provisioner_app.core.terms.revenue import GBIT
from tests.support.networks import (
    ask,
    check_ledger,
    connect,
    hop_limit,
    network_of,
    path_of,
    rates_gbps,
)


def test_an_exact_fit_is_taken_and_one_bit_more_is_not():
    network = network_of("AB BC")
    connect(network, "BC", 4)
    with pytest.raises(OverbookedError, match="link B-C has no room"):
        connect(network, "ABC", 6.000000001)
    assert network.capacity.free_bps == [10 * GBIT, 6 * GBIT]
    connect(network, "ABC", 6)
    assert network.capacity.free_bps == [4 * GBIT, 0]
    check_ledger(network)


@pytest.mark.parametrize("gbps", [1.999999999, 5.000000001])
def test_a_rate_outside_the_requests_range_is_refused(gbps):
    with pytest.raises(OverbookedError, match="cannot run at"):
        connect(network_of("AB"), "AB", 5, 2, at=gbps)


def test_a_replacement_may_reuse_its_own_room_but_only_where_it_has_it():
    network = network_of("AB BC AD DC")
    key = connect(network, "ABC", 10, 1, at=6)
    connect(network, "DC", 1)
    network.put(network.connections[key].at_rate(10 * GBIT))
    with pytest.raises(OverbookedError):
        network.put(network.connections[key]._replace(path=path_of(network, "ADC")))
    assert network.connections[key].path.nodes == ("A", "B", "C")
    check_ledger(network)


def test_changes_need_only_fit_together():
    network = network_of("AB")
    connect(network, "AB", 8, 1, at=2)
    connect(network, "AB", 8, 1)
    small, large = network.connections.values()
    network.put_all([small.at_rate(8 * GBIT), large.at_rate(2 * GBIT)])
    assert rates_gbps(network) == {1: 8, 2: 2}


def test_changes_that_do_not_fit_together_are_all_undone():
    network = network_of("AB")
    connect(network, "AB", 6, 1)
    connect(network, "AB", 1)
    before = dict(network.connections)
    new = Connection(3, ask("AB", 8), path_of(network, "AB"), 8 * GBIT)
    with pytest.raises(OverbookedError):
        network.put_all([before[1].at_rate(3 * GBIT), new], remove=[2])
    assert network.connections == before
    check_ledger(network)


def test_revenue_is_what_is_earned_and_given_up_is_the_rest():
    network = network_of("AB")
    key = connect(network, "AB", 5, 1, price=0.1, at=3, movable=True)
    assert (network.revenue_per_s, network.given_up_per_s) == pytest.approx((0.3, 0.2))
    assert network.movable == {key}
    network.remove(key)
    assert (network.revenue_per_s, network.given_up_per_s, network.movable) == (0, 0, set())


def test_a_waiting_connection_holds_and_earns_nothing():
    network = network_of("AB")
    network.put(Connection(1, ask("AB", 5, 1), NO_PATH, 0))
    assert (network.recovery.waiting, network.capacity.free_bps, network.revenue_per_s) == (
        {1},
        [10 * GBIT],
        0,
    )
    network.remove(1)
    assert not network.recovery.waiting


def test_touched_gathers_the_ids_that_change():
    network = network_of("AB")
    for _ in range(3):
        connect(network, "AB", 2, 1)
    network.touched = set()
    network.put(network.connections[1].at_rate(GBIT))
    network.remove(3)
    assert network.touched == {1, 3}


def test_a_connection_is_held_while_any_of_its_links_is_unreachable():
    network = network_of("AB BC")
    key = connect(network, "ABC", 5, 1)
    for unreachable, held in [([0], True), ([1], True), ([], False)]:
        network.set_link_states(unreachable=unreachable)
        assert network.connections[key].held == held == (key not in network.cag.vertices)
        assert network.capacity.throttleable_bps == [0 if held else 4 * GBIT] * 2


def test_barred_links_are_the_closed_the_avoided_and_those_off_a_fixed_path():
    network = network_of("AB AB AB AB AB AB")
    network.set_link_states(down=[0], drained=[1], unreachable=[2])
    assert network.excluded(ask("AB", 1)) == {0, 1, 2}
    limits = Constraints(frozenset({3}), only_links=frozenset({0, 3, 4}))
    assert network.excluded(ask("AB", 1, constraints=limits)) == {0, 1, 2, 3, 5}


def test_a_link_at_its_limit_of_connections_takes_no_more_until_one_leaves():
    network = network_of("AB", connections_per_link=2)
    connect(network, "AB", 1)
    connect(network, "AB", 2, 1)
    network.put(network.connections[2].at_rate(GBIT))
    assert network.path_with_room(ask("AB", 1), GBIT) is None
    assert network.candidate_paths(ask("AB", 1), 3) == ()
    network.remove(1)
    assert network.path_with_room(ask("AB", 1), GBIT)


@pytest.mark.parametrize(("max_hops", "nodes"), [(1, None), (2, None), (3, tuple("ADEC"))])
def test_a_detour_must_keep_to_the_hop_limit(max_hops, nodes):
    network = network_of("AB BC AD DE EC")
    connect(network, "BC", 10)
    path = network.path_with_room(ask("AC", 1, constraints=hop_limit(max_hops)), GBIT)
    assert (path and path.nodes) == nodes


def test_a_copy_shares_no_books_with_its_original():
    network = network_of("AB BC", connections_per_link=2)
    connect(network, "ABC", 5, 1, at=3, movable=True)
    connect(network, "AB", 2)
    network.put(Connection(3, ask("AB", 5, 1), NO_PATH, 0))
    twin = network.copy()
    for key in (1, 2, 3):
        twin.remove(key)
    twin.capacity.freed.clear()
    check_ledger(twin)
    check_ledger(network)
    assert (len(network.connections), len(network.cag.vertices)) == (3, 1)
    assert (network.capacity.freed, network.excluded(ask("AB", 1))) == ({0, 1}, {0})


@pytest.mark.parametrize("price", [0, 0.01])
def test_a_very_dear_connection_leaves_no_trace_in_the_sums(price):
    network = network_of("AB")
    connect(network, "AB", 3, 1, price, at=1)
    network.remove(connect(network, "AB", 7, 1, price=1e15, at=3.3))
    assert (network.revenue_per_s, network.given_up_per_s) == pytest.approx((price, 2 * price))
