"""Bookings, flexible starts and availability. The rig's clock starts at 1,000."""

import pytest

from provisioner_app.control.model.callers import ANYONE, PortGrant
from provisioner_app.control.model.exceptions import ForbiddenError
from provisioner_app.core.errors import InputError
from provisioner_app.formats.request import ConnectionRequest
from provisioner_app.store.base import StoreError
from tests.control.rig import G, Rig, caller, topology_of
from tests.control.timed import TCP, UDP, events, fill, run_until, usage


def available(rig, tenant=None, **terms):
    asked = ConnectionRequest(source="A", destination="C", bandwidth=1, **terms)
    return rig.controller.availability(asked, caller(tenant)).bandwidth_bps / G


# Bookings


@pytest.mark.parametrize("restart", [False, True])
def test_a_booking_holds_nothing_until_it_starts_and_then_throttles(line, restart):
    cheap = fill(line)
    booked = line.connect("AC", 8, price_per_gbit=2, start_at=2000, duration_s=100, match=UDP)
    view = line.view(booked)
    assert (view.state, view.starts_at, view.expires_at) == ("scheduled", 2000, 2100)
    assert (view.path, view.vlans, view.created_at) == (["A", "B", "C"], [], 1000)
    run_until(line, 1999)
    assert line.placed(cheap) == ("ABC", 20)
    if restart:
        line.restart()
    run_until(line, 2000)
    assert (line.placed(booked), line.placed(cheap)) == (("ABC", 8), ("ABC", 12))
    assert next(reversed(line.state.decisions.entries.values())).trigger == "start"
    run_until(line, 2100)
    assert events(line, booked) == ["scheduled", "served", "expired"]
    assert usage(line, booked) == [(2000, 2100, 8)]
    assert line.placed(cheap) == ("ABC", 20)


def test_nothing_admitted_later_can_take_it(line):
    booked = line.connect("AB", 15, start_at=2000, duration_s=100, match=UDP)
    expensive = {"price_per_gbit": 1000}
    assert line.ask("AC", 6, **expensive).decision.reason == "no_capacity"
    assert line.ask("AC", 6, duration_s=1001, **expensive).decision.reason == "no_capacity"
    assert line.ask("AC", 6, start_at=2099, **expensive).decision.reason == "no_capacity"
    before = line.connect("AC", 20, duration_s=1000, **expensive)
    line.connect("AC", 20, start_at=2100, **expensive)
    assert line.amend(before, duration_s=1001).decision.reason == "no_capacity"
    line.connect(
        "AB", 20, min_bandwidth=5 * G, start_at=2000, duration_s=100, match=TCP, **expensive
    )
    run_until(line, 2000)
    assert line.placed(booked) == ("AB", 15)


def test_a_booking_that_no_longer_pays_still_gets_its_minimum_and_no_more(line):
    booked = line.connect("AC", 10, min_bandwidth=4 * G, start_at=2000, match=UDP)
    expensive = fill(line)
    run_until(line, 2000)
    assert (line.placed(booked), line.placed(expensive)) == (("ABC", 4), ("ABC", 16))


def test_booking_a_moment_ahead_gets_nothing_that_a_request_would_be_refused(line):
    fill(line)
    cheap = {"price_per_gbit": 0.5, "match": UDP}
    assert line.ask("AC", 8, **cheap).decision.reason == "unprofitable"
    assert line.ask("AC", 8, start_at=1001, **cheap).decision.reason == "unprofitable"


@pytest.mark.parametrize("policy", ["provisioner", "priced"])
def test_room_that_is_booked_cannot_be_had_again_at_an_expensive_connections_cost(line, policy):
    line.settings = line.settings.model_copy(update={"policy": policy})
    line.restart()
    line.connect("AC", 12, min_bandwidth=2 * G, price_per_gbit=100, match={"vlan": 5})
    cheap = {"tenant": "acme", "service_class": "background"}
    line.connect("AC", 16, start_at=1001, match=UDP, **cheap)
    assert line.ask("AC", 16, match=TCP, **cheap).decision.reason == "unprofitable"
    brief = line.connect("AC", 16, duration_s=1, match=TCP, **cheap)
    assert line.amend(brief, "acme", duration_s=3600).decision.reason == "unprofitable"


def test_starting_just_before_an_expensive_booking_goes_round_it_or_is_refused(rig):
    rig.connect("AB", 20, min_bandwidth=2 * G, price_per_gbit=100, start_at=2000, match=TCP)
    cheap = {"service_class": "elastic", "start_at": 1999.999, "match": UDP}
    assert rig.ask("AB", 18, max_hops=1, **cheap).decision.reason == "unprofitable"
    assert rig.ask("AB", 18, **cheap).connection.path == ["A", "C", "D", "B"]


def test_a_booking_at_risk_moves_when_another_that_has_to_move_makes_way(tmp_path):
    rig = Rig(tmp_path / "store.db", "A-B B-C A-E E-F F-C A-G G-H H-C")
    rig.connect("AB", 5)
    first, second = rig.connect("BC", 10, start_at=2000), rig.connect("AC", 10, start_at=2001)
    rig.set_links(down="B-C")
    assert not (rig.view(first).at_risk or rig.view(second).at_risk)
    rig.close()


def test_an_automatic_vlan_need_not_be_free_for_the_whole_window(line):
    grants = [PortGrant(node=node, port=None, vlans=["7"]) for node in "AC"]
    auto = {"source_vlan": "auto", "destination_vlan": "auto", "duration_s": 10}
    line.connect("AC", 1, tenant=caller("acme", ports=grants), start_at=1500, **auto)
    assert line.ask("AC", 1, tenant=caller("acme", ports=grants), start_by=2000, **auto).connection


def test_one_whose_term_passed_while_no_controller_ran_is_not_billed(line):
    booked = line.connect("AC", 8, price_per_gbit=1, start_at=2000, duration_s=100)
    line.now = 3000
    line.restart()
    assert events(line, booked) == ["scheduled", "expired"]
    assert line.earnings.revenue == 0


def test_matches_and_vlans_clash_only_where_terms_overlap(line):
    for terms in ({}, {"source_vlan": 7, "destination_vlan": 7}):
        first = line.connect("AC", 1, start_at=2000, duration_s=100, **terms)
        clash = line.ask("AC", 1, start_at=2099, duration_s=100, **terms).decision
        assert clash.reason == "conflict" and f"connection {first}" in clash.explanation
        assert line.ask("AC", 1, **terms).decision.reason == "conflict"
        line.connect("AC", 1, start_at=2100, duration_s=100, **terms)
        now = line.connect("AC", 1, duration_s=1000, **terms)
        assert line.amend(now, duration_s=1001).decision.reason == "conflict"
        assert line.amend(first, start_at=2050).decision.reason == "conflict"
    auto = {"source_vlan": "auto", "destination_vlan": "auto", "duration_s": 10}
    picked = [line.view(line.connect("AC", 1, start_at=t, **auto)) for t in (5000, 5010, 5005)]
    assert [each.source_vlan for each in picked] == [2, 2, 3]


def test_quotas_count_only_where_terms_overlap(line):
    acme = caller("acme", max_bandwidth=10 * G, max_connections=2)

    def ask(gbps, start_at, match):
        return line.ask("AC", gbps, tenant=acme, start_at=start_at, duration_s=100, match=match)

    first = ask(6, 2000, UDP).connection
    assert ask(6, 2100, UDP).connection
    assert ask(4, 2050, TCP).connection  # Beside one at a time.
    assert "max_connections" in ask(1e-3, 2060, {"protocol": "icmp"}).decision.explanation
    assert "max_bandwidth" in ask(5, 1950, TCP).decision.explanation
    assert line.amend(first.id, acme, bandwidth=7 * G).decision.reason == "quota"
    assert line.amend(first.id, acme, duration_s=101).decision.reason == "quota"


def test_a_booking_can_be_changed_or_cancelled(line):
    booked = line.connect("AC", 15, start_at=2000, duration_s=100, match=UDP)
    other = line.connect("AC", 15, start_at=3000, duration_s=100, match=TCP)
    assert line.amend(booked, start_at=2950).decision.reason == "no_capacity"
    assert line.view(booked).starts_at == 2000
    line.controller.release(other)
    assert line.amend(booked, start_at=2950, bandwidth=20 * G).connection.expires_at == 3050
    assert line.amend(booked, start_at=None).connection.state == "active"
    with pytest.raises(InputError, match="start_at: it has started already"):
        line.amend(booked, start_at=4000)
    assert events(line, booked) == ["scheduled", "scheduled", "served"]
    assert (events(line, other), usage(line, other)) == (["scheduled", "released"], [])


@pytest.mark.parametrize("how", ["failure", "drain"])
def test_an_excluded_link_moves_a_booking_or_puts_it_at_risk(rig, how):
    def close(link):
        rig.set_links(down=link) if how == "failure" else rig.controller.drain(link, True)

    moves = rig.connect("AD", 15, start_at=2000, duration_s=100, match=UDP)
    pinned = rig.connect("AD", 5, start_at=2000, duration_s=100, path=["A", "B", "D"], match=TCP)
    close("A-B")
    assert (rig.view(moves).path, events(rig, moves)) == (["A", "C", "D"], ["scheduled"] * 2)
    assert rig.view(pinned).at_risk and events(rig, pinned) == ["scheduled", "at_risk"]
    assert [(p.kind, p.subject) for p in rig.controller.problems()] == [("at_risk", str(pinned))]
    assert rig.ask("BD", 16, path=["B", "D"]).decision.reason == "no_capacity"  # Its claim stays.

    run_until(rig, 2050)
    assert (rig.placed(moves), rig.view(pinned).state) == (("ACD", 15), "scheduled")
    assert rig.controller.background.step() == 0.25  # It is not tried in a loop.
    rig.set_links() if how == "failure" else rig.controller.drain("A-B", False)
    assert (rig.placed(pinned), rig.controller.problems()) == (("ABD", 5), [])


def test_rerouting_after_a_failure_does_not_wait_for_bookings_to_move(rig):
    live, booked = rig.connect("AD", 1, match=UDP), rig.connect("AD", 1, start_at=2000, match=TCP)
    rig.set_links(down="A-B")
    assert rig.dataplane.batches[-2:] == [[live], [booked]]


def test_a_booking_at_risk_moves_when_another_is_cancelled(rig):
    first, second = (rig.connect("AD", 15, start_at=2000, match=each) for each in (UDP, TCP))
    rig.set_links(down="A-B")
    assert rig.view(first).at_risk
    rig.controller.release(second)
    assert (rig.view(first).at_risk, rig.view(first).path) == (False, ["A", "C", "D"])


def test_a_booking_whose_switches_are_unreachable_at_its_start_keeps_its_guarantee(line):
    booked = line.connect("AC", 8, start_at=2000, match=UDP)
    fill(line)
    line.set_links(unreachable="A-B")
    run_until(line, 2005)
    assert line.view(booked).state == "scheduled"
    line.set_links()
    assert line.placed(booked) == ("ABC", 8)
    assert events(line, booked) == ["scheduled", "at_risk", "served"]


def test_a_topology_that_cannot_hold_the_bookings_is_refused(line):
    line.connect("AC", 15, start_at=2000)
    line.topology = topology_of("A-B B-C", 10 * G)
    with pytest.raises(StoreError, match="A-B would be too small"):
        line.restart()


def test_a_retry_is_answered_even_after_the_start_has_passed(line):
    first = line.ask("AC", 1, start_at=1100, key="k")
    run_until(line, 2000)
    assert line.ask("AC", 1, start_at=1100, key="k") == first._replace(replayed=True)


def test_a_refusal_far_ahead_does_not_make_the_same_demand_cost_twice(line):
    fill(line, least=20)
    for start_at in (None, 100_000, None):
        line.ask("AC", 1, blocking_cost=5, start_at=start_at, match=UDP)
    assert line.earnings.penalties == 5


# A flexible start


def test_a_request_that_fits_starts_at_once(line):
    assert line.ask("AC", 8, start_by=5000).connection.state == "active"


@pytest.mark.parametrize("least", [20, 10], ids=["refusal", "throttle"])
def test_a_crunched_request_waits_for_the_room_that_is_coming(line, least):
    cheap = fill(line, least, duration_s=500)
    outcome = line.ask("AC", 8, price_per_gbit=2, duration_s=100, start_by=5000, match=UDP)
    assert (outcome.connection.starts_at, outcome.connection.expires_at) == (1500, 1600)
    assert outcome.decision.crunched and line.placed(cheap) == ("ABC", 20)
    assert outcome.decision.explanation == (
        "Booked from 1970-01-01T00:25:00Z, with at least 8 Gbit/s on A-B-C."
    )


def test_it_throttles_now_if_waiting_would_save_nothing(line):
    fill(line, duration_s=500)
    outcome = line.ask("AC", 8, price_per_gbit=2, start_by=1499, match=UDP)
    assert outcome.connection.state == "active" and outcome.decision.throttled


def test_it_is_refused_if_no_start_in_its_window_has_room(line):
    fill(line, least=20, duration_s=500)
    assert line.ask("AC", 8, start_by=1499, match=UDP).decision.reason == "no_capacity"


def test_it_waits_for_the_connection_that_has_its_packets(line):
    line.connect("AC", 1, duration_s=500)
    assert line.ask("AC", 1, start_by=5000).connection.starts_at == 1500


# Availability, and bad times


def test_availability_is_just_what_can_be_booked(line):
    fill(line, least=5, duration_s=1500)
    line.connect("BC", 7, price_per_gbit=9, start_at=2000, duration_s=1000)
    windows = [(None, 1000, 15), (None, None, 8), (2500, 100, 13), (3000, None, 20)]
    for start_at, duration_s, gbps in windows:
        terms = {"start_at": start_at, "duration_s": duration_s}
        assert available(line, **terms) == gbps
        terms |= {"price_per_gbit": 9, "dry_run": True, "match": UDP}
        assert line.ask("AC", gbps, **terms).connection
        assert not line.ask("AC", gbps + 1e-9, **terms).connection
    with pytest.raises(ForbiddenError):
        available(line, caller("acme", nodes=["A", "B"]))
    assert available(line, ANYONE) == 8


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"start_at": 900}, "start_at: it passed 100 s ago"),
        ({"start_by": 900}, "start_by: it passed 100 s ago"),
        ({"start_at": 4e7}, "start_at: it is too far ahead: bookings are taken up to 366 days"),
        ({"start_at": 3000, "start_by": 2000}, "start_by: it is before start_at"),
        ({"volume": "1TB"}, "deadline: a transfer needs one"),
        ({"deadline": 2000}, "volume: a deadline is for a transfer"),
        ({"volume": "1TB", "deadline": 2000}, "takes 8,000.0 s, and has only 1,000.0 s"),
        ({"volume": "1B", "deadline": 0}, "the deadline is not after its start"),
        ({"volume": "1B", "deadline": 2000, "duration_s": 5}, "duration_s: leave it out"),
    ],
)
def test_times_that_cannot_be_kept_are_named(line, terms, message):
    with pytest.raises(InputError, match=message):
        line.ask("AC", 1, **terms)


def test_a_start_that_has_only_just_passed_is_now(line):
    assert line.ask("AC", 1, start_at=950).connection.starts_at == 1000
