"""A request is judged over all the time that it would hold the room. Now is 1,000."""

import random

import pytest

from tests.control.rig import G, caller
from tests.control.timed import TCP, UDP, run_until

DAY = 86_400
POLICIES = ["provisioner", "lp-k10", "sp-k10", "priced", "exact", "baseline"]


def book_dear(rig, ends="AB", **times):
    """While it runs, each Gbit/s that another connection has costs 1 a second."""
    return rig.connect(ends, 10, min_bandwidth=G, price_per_gbit=1, match=TCP, **times)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("tenant", ["a", None])
def test_a_booking_counts_against_an_open_ended_request_too(rig_with, policy, tenant):
    rig = rig_with(policy=policy)
    dear = book_dear(rig, start_at=4000, duration_s=DAY)
    asked = {"tenant": tenant, "service_class": "background", "match": UDP, "dry_run": True}
    for duration_s in (DAY, 3 * DAY, None):
        decision = rig.ask("AB", 8, duration_s=duration_s, **asked).decision
        assert decision.reason == "unprofitable"
        assert (decision.obstacle.subject, decision.obstacle.from_s) == (str(dear), 4000)
    assert rig.ask("AB", 8, duration_s=3000, **asked).connection


def test_a_booking_beyond_a_tenants_longest_term_counts(rig_with):
    rig = rig_with()
    book_dear(rig, start_at=2 * DAY, duration_s=DAY)
    assert not rig.ask(
        "AB", 8, tenant="a", service_class="background", duration_s=5 * DAY, match=UDP
    ).connection


def test_a_callers_own_booking_neither_dilutes_nor_hides_anothers(rig_with):
    rig, cheap = rig_with(), {"tenant": "a", "service_class": "background"}
    book_dear(rig, start_at=4000, duration_s=3600)
    icmp = {"protocol": "icmp"}
    rig.connect("AB", 10, start_at=9000, duration_s=1, match=icmp, **cheap)
    rig.connect("AB", 10, start_at=300 * DAY, duration_s=1, match=icmp, **cheap)
    assert [
        bool(rig.ask("AB", 8, duration_s=x, match=UDP, **cheap).connection) for x in (9000, None)
    ] == [False] * 2


def test_bookings_on_different_links_add_up(rig_with):
    rig = rig_with("A-B B-C")
    asked = {"price_per_gbit": 0.15, "duration_s": 1000, "dry_run": True}
    book_dear(rig, "AB", start_at=1100, duration_s=100)
    assert rig.ask("AC", 1, **asked).connection
    book_dear(rig, "BC", start_at=1500, duration_s=100)
    assert rig.ask("AC", 1, **asked).decision.toll_per_s == pytest.approx(0.2)


@pytest.mark.parametrize("policy", POLICIES[:-1])
@pytest.mark.parametrize("tenant", ["a", None])
@pytest.mark.parametrize("start_at", [None, 1500])
def test_a_long_term_cannot_be_cut_down_to_its_costly_part(rig_with, policy, tenant, start_at):
    rig = rig_with(policy=policy)
    book_dear(rig, start_at=2000, duration_s=200)
    asked = {"tenant": tenant, "service_class": "background", "match": UDP, "start_at": start_at}
    assert not rig.ask("AB", 2, duration_s=1100, **asked).connection
    key = rig.connect("AB", 2, duration_s=DAY, **asked)
    assert rig.amend(key, tenant, duration_s=1100).decision.reason == "unprofitable"
    assert rig.view(key).duration_s == DAY
    assert rig.amend(key, tenant, duration_s=DAY / 2).connection
    assert rig.amend(key, tenant, duration_s=400).connection, "it now ends before the booking"


def test_under_priced_a_long_term_cannot_be_cut_down_to_a_crunch(rig_with):
    rig = rig_with(policy="priced")
    for port in range(1, 131):  # The policy needs some history.
        rig.controller.release(
            rig.connect("AB", 1, price_per_gbit=0.01, match=UDP | {"port": port})
        )
    book_dear(rig, duration_s=100)
    asked = {"price_per_gbit": 0.2, "match": UDP}
    assert not rig.ask("AB", 2, duration_s=100, dry_run=True, **asked).connection
    key = rig.connect("AB", 2, duration_s=5000, **asked)
    assert rig.amend(key, duration_s=100).decision.reason == "unprofitable"


def test_a_connection_that_would_not_be_served_today_may_still_end_sooner(rig_with):
    rig = rig_with()
    key = rig.connect("AB", 2, price_per_gbit=0.01, duration_s=DAY, match=UDP)
    book_dear(rig)
    assert rig.amend(key, duration_s=60).connection


@pytest.mark.parametrize("policy", ["provisioner", "priced"])
def test_what_is_refused_whole_is_not_all_served_in_pieces(rig_with, policy):
    chance, rig, refused = random.Random(1), rig_with("A-B B-C", policy=policy), 0
    for _ in range(40):
        for port in range(1, 5):
            times = {
                "start_at": chance.choice([None, 1100, 1300, 1600]),
                "duration_s": chance.choice([100, 300, 900]),
            }
            terms = {"min_bandwidth": G, "price_per_gbit": chance.choice([0.02, 0.1, 0.3])}
            rig.ask(
                chance.choice(["AB", "BC", "AC"]),
                chance.choice([3, 6, 9]),
                match=TCP | {"port": port},
                **times,
                **terms,
            )

        def is_served(pieces):
            made = [
                rig.ask(
                    "AC",
                    gbps,
                    tenant="a",
                    service_class="interactive",
                    match=UDP | {"port": port},
                    start_at=start,
                    duration_s=length,
                )
                for port, (gbps, start, length) in enumerate(pieces, 1)
            ]
            for each in filter(None, (x.connection for x in made)):
                rig.controller.release(each.id, caller("a"))
            return all(each.connection for each in made)

        if not is_served([(4, None, 800)]):
            refused += 1
            assert not is_served([(1, None, 800)] * 4)
            assert not is_served([(4, 1000 + start, 200) for start in range(0, 800, 200)])
        for key in list(rig.state.records):
            rig.controller.release(key)
    assert 5 < refused < 35


def test_a_refusal_that_the_callers_own_booking_caused_costs_nothing(rig_with):
    rig, firm = rig_with(), {"service_class": "interactive"}
    rig.connect("AB", 10, tenant="a", start_at=4600, duration_s=1, match=TCP, **firm)
    for dry_run in (True, False):
        own = rig.ask("AB", 10, tenant="a", duration_s=DAY, match=UDP, dry_run=dry_run, **firm)
        assert (own.decision.reason, own.decision.penalty) == ("no_capacity", 0)
    assert rig.earnings.penalties == 0
    assert (
        rig.ask("AB", 10, tenant="b", duration_s=DAY, match=UDP, **firm).decision.penalty == 34_560
    )


@pytest.mark.parametrize(("others_gbps", "penalty"), [(5, 0), (6, 20)])
def test_the_same_holds_for_its_live_connections(rig_with, others_gbps, penalty):
    rig, firm = rig_with(), {"service_class": "interactive", "duration_s": 100}
    rig.connect("AB", others_gbps, match={"protocol": "icmp"})
    rig.connect("AB", 3, tenant="a", match=TCP, **firm)
    assert rig.ask("AB", 5, tenant="a", match=UDP, **firm).decision.penalty == penalty


def test_the_same_holds_where_its_own_booking_fills_its_quota(rig_with):
    rig, tenant = rig_with(), caller("a", max_bandwidth=5 * G)
    rig.connect("AB", 10, duration_s=DAY, match={"protocol": "icmp"})
    firm = {"tenant": tenant, "service_class": "interactive", "duration_s": DAY}
    rig.connect("AB", 0.001, start_at=1000 + DAY, match=TCP, **firm)
    decision = rig.ask("AB", 5, start_by=90_000, match=UDP, **firm).decision
    assert (decision.reason, decision.penalty) == ("no_capacity", 0)


@pytest.mark.parametrize("wait_s", [5, 200])
def test_nor_can_a_term_be_cut_down_in_steps_or_once_the_booking_runs(rig_with, wait_s):
    rig = rig_with()
    book_dear(rig, start_at=1100, duration_s=3600)
    key = rig.connect("AB", 8, tenant="a", service_class="interactive", duration_s=DAY, match=UDP)
    assert rig.amend(key, "a", duration_s=30_001).connection
    rig.restart()
    rig.wait(wait_s)
    assert rig.amend(key, "a", duration_s=3700).decision.reason == "unprofitable"


def test_a_connection_that_came_before_the_booking_may_end_when_it_likes(rig_with):
    rig = rig_with()
    key = rig.connect("AB", 8, tenant="a", service_class="interactive", duration_s=DAY, match=UDP)
    book_dear(rig, start_at=1100, duration_s=3600)
    assert rig.amend(key, "a", duration_s=3700).connection


def test_a_booking_does_not_start_on_the_path_that_it_was_kept_off(rig_with):
    rig = rig_with("A-B A-C C-B")
    dear = book_dear(rig, start_at=1200, duration_s=3600, path=[*"AB"])
    key = rig.connect(
        "AB", 8, service_class="interactive", start_at=1100, duration_s=3700, match=UDP
    )
    run_until(rig, 1200)
    assert [rig.placed(each) for each in (key, dear)] == [("ACB", 8), ("AB", 10)]


def test_but_it_leaves_its_booked_path_where_that_loses_less(rig_with):
    rig = rig_with("A-B A-C C-B")
    key = rig.connect(
        "AB", 8, service_class="interactive", start_at=1100, duration_s=3700, match=UDP
    )
    cheap = {"price_per_gbit": 0.01, "min_bandwidth": G, "match": {"protocol": "icmp"}}
    rig.connect("AB", 10, start_at=4000, duration_s=100, path=[*"ACB"], **cheap)
    dear = book_dear(rig, duration_s=DAY, path=[*"AB"])
    assert rig.view(key).path == [*"AB"]
    run_until(rig, 1100)
    assert [rig.placed(each) for each in (key, dear)] == [("ACB", 8), ("AB", 10)]
