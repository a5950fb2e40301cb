"""Released names give what they gave when they were released. This file uses no other names."""

import json
from math import inf
from operator import attrgetter

import pytest

from provisioner_app.core.network import Network
from provisioner_app.core.operations import admit, release
from provisioner_app.formats.request import ConnectionRequest, Tariff
from provisioner_app.formats.topology import load_topology
from provisioner_app.policies import policy_named

G = 10**9
NOW = 1000.0
POLICY = policy_named("provisioner")
AB, BC, AC, CD, DE, EF, FG = range(7)


@pytest.fixture
def network(tmp_path):
    """A triangle ABC with a tail from C to G. Links have 10 Gbit/s and two VLAN ids."""
    pairs = ["AB", "BC", "AC", "CD", "DE", "EF", "FG"]
    links = [{"source": one, "target": other, "capacity": "10Gbps"} for one, other in pairs]
    file = tmp_path / "topology.json"
    file.write_text(json.dumps({"nodes": [{"id": node} for node in "ABCDEFG"], "links": links}))
    network = Network(load_topology(str(file)), connections_per_link=2)
    network.now = NOW
    return network


def ask(network, ends, gbps=4, **fields):
    asked = ConnectionRequest(source=ends[0], destination=ends[1], bandwidth=gbps * G, **fields)
    return Tariff(network.routes).resolve(asked, network.now)


def serve(network, key, ends, gbps=4, **fields):
    assert admit(network, POLICY, key, ask(network, ends, gbps, **fields)).served
    return network.connections[key]


def values(subject, expected):
    return {name: getattr(subject, name) for name in expected}


TIMES = "asked_s created_s start_s start_by_s term_s end_s latest_end_s fixed_end_s open_ended"


@pytest.mark.parametrize(
    ("fields", "times", "remaining_s"),
    [
        ({}, (None, 1000, 1000, 0, 1800, None, inf, None, True), 1800),
        ({"duration_s": 60}, (None, 1000, 1000, 0, 60, 1060, 1060, None, False), 50),
        ({"start_at": 2000}, (1000, 1000, 2000, 2000, 1800, None, inf, None, True), 1800),
        (
            {"start_at": 2000, "start_by": 2500, "duration_s": 60},
            (1000, 1000, 2000, 2500, 60, 2060, 2060, None, False),
            60,
        ),
        (
            {"volume": "40Gbit", "deadline": 1100},
            (1000, 1000, 1000, 1090, 100, 1100, 1100, 1100, False),
            90,
        ),
    ],
)
def test_the_times_of_a_request(network, fields, times, remaining_s):
    request = ask(network, "AB", **fields)
    assert attrgetter(*TIMES.split())(request) == times
    assert request.remaining_s(NOW + 10) == remaining_s


def test_the_ends_that_are_not_a_start_plus_a_duration(network):
    running = serve(network, 1, "AB", volume="40Gbit", deadline=1100).request
    assert (running.end_s, running.latest_end_s) == (1010, 1100)
    longest = ask(network, "AB", start_by=1500, duration_s=60).at_longest()
    assert (longest.fixed_end_s, longest.end_s) == (1560, 1560)


def test_requests_overlap_unless_one_ends_by_the_start_of_the_other(network):
    first = ask(network, "AB", duration_s=60)
    later = [ask(network, "AB", start_at=start) for start in (1059, 1060)]
    assert [first.overlaps(each) for each in later] == [True, False]


def test_constraints(network):
    plain = ask(network, "AC").constraints
    assert (plain.max_hops, plain.barred(7)) == (None, set())
    limited = ask(network, "AC", max_hops=2, avoid_nodes=["B"]).constraints
    assert (limited.max_hops, limited.barred(7)) == (2, {AB, BC})
    assert ask(network, "AC", path=["A", "B", "C"]).constraints.barred(7) == {AC, CD, DE, EF, FG}


def test_a_throttled_connection_and_a_booking_in_the_ledger(network):
    serve(network, 1, "CE", 8, min_bandwidth=2 * G, price_per_gbit=1)
    full = serve(network, 2, "CD", 4, price_per_gbit=9)
    booked = serve(network, 3, "AB", start_at=2000)
    throttled = network.connections[1]
    describe = attrgetter("degraded", "degradable_bps", "links")
    assert [describe(each) for each in (throttled, full, booked)] == [
        (True, 4 * G, (CD, DE)),
        (False, 0, (CD,)),
        (False, 0, (AB,)),
    ]
    expected = {
        "free_bps": [10 * G, 10 * G, 10 * G, 0, 4 * G, 10 * G, 10 * G],
        "degradable_bps": [0, 0, 0, 4 * G, 4 * G, 0, 0],
        "on_link": [{}, {}, {}, {1: throttled, 2: full}, {1: throttled}, {}, {}],
        "degraded_on": [set(), set(), set(), {1}, {1}, set(), set()],
        "connections_per_link": 2,
        "crowded": {CD},
        "widest_bps": 10 * G,
        "offered": 3,
    }
    assert values(network, expected) == expected
    assert [each.destination for each in network.recent] == ["E", "D", "B"]
    assert network.room_on(booked.booking.path) == 10 * G
    too_much = ask(network, "AB", 7, avoid_links=["E-F"])
    assert (network.closed_to(too_much), network.barred(too_much)) == ({EF}, {AB, CD, EF})
    network.remove(2)
    assert CD in network.loosened
    assert not network.crowded


def test_link_states(network):
    small_mtu = {"A": frozenset({AB, BC}), "C": frozenset({BC, AC})}
    network.set_link_states([CD], [DE], [EF], [FG], small_mtu)
    expected = {
        "down": {CD},
        "drained": {DE},
        "unreachable": {EF},
        "unfit": {FG},
        "closed": {CD, DE, EF, FG},
        "too_narrow": small_mtu,
    }
    assert values(network, expected) == expected
    request = ask(network, "AC")
    assert network.too_narrow_for(request) == {BC}
    assert network.closed_to(request) == {BC, CD, DE, EF, FG}


def test_connections_after_a_failure(network):
    serve(network, 1, "AB", 8, min_bandwidth=2 * G, price_per_gbit=1)
    serve(network, 2, "AC", 6, price_per_gbit=9)
    serve(network, 3, "FG")
    network.set_link_states(down=[AB, FG])
    release(network, POLICY, [])
    release(network, POLICY, [])  # Now the displaced connection looks for a better path.
    expected = {
        "waiting": {3},
        "displaced": {1},
        "unplaced": {frozenset({AC}): {3}},
        "unimproved": {frozenset({AC}): {1}},
    }
    assert values(network, expected) == expected


def test_a_released_name_can_be_assigned(network):
    network.connections_per_link = 1
    serve(network, 1, "AB")
    assert network.crowded == {AB}


def test_a_program_that_sets_the_time_still_releases_its_own_connections(network):
    serve(network, 1, "AB", duration_s=60)
    serve(network, 2, "BC", duration_s=60)
    serve(network, 3, "CD", duration_s=60, start_at=NOW)
    network.now += 100
    serve(network, 4, "DE", duration_s=60)
    assert set(network.connections) == {1, 2, 3, 4}
    release(network, POLICY, [1])  # Only a connection with a start time ends by itself.
    assert set(network.connections) == {2, 4}
    release(network, POLICY, [2])
    assert set(network.connections) == {4}
