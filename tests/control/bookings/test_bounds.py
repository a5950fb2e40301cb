"""The operator bounds what tenants' bookings hold, and charges for cancelling. Now is 1,000."""

import json
import logging

import pytest

from provisioner_app.api.auth.gate import Gate
from provisioner_app.control.admission import quotas
from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.topology import Link, Node, Topology
from provisioner_app.formats.request import ConnectionRequest
from provisioner_app.formats.topology import topology_from_document
from tests.control.rig import G, caller
from tests.control.timed import TCP, UDP, run_until

HOUR = 3600
FIRM = {"service_class": "interactive"}
CHARGING = {
    "interactive": {"cancellation_share": 0.5},
    "free": {"min_share": 1, "price_per_gbit": 0.08},
}


def test_a_millisecond_in_every_half_hour_is_refused(rig_with):
    rig, greedy = rig_with(), caller("greedy", min_duration_s=900, max_advance_s=24 * HOUR)

    def refusal(**times):
        decision = rig.ask("AB", 10, tenant=greedy, **FIRM, **times).decision
        assert (decision.reason, decision.penalty) == ("quota", 0)
        return decision.explanation

    assert "min_duration_s is 15m" in refusal(start_at=2800, duration_s=0.001)
    assert "max_advance_s is 1d" in refusal(start_at=1001 + 24 * HOUR, duration_s=900)
    assert rig.ask("AB", 10, tenant=greedy, duration_s=1, dry_run=True, **FIRM).connection
    key = rig.connect("AB", 10, tenant=greedy, start_at=1000 + 24 * HOUR, duration_s=900, **FIRM)
    assert rig.amend(key, greedy, duration_s=899).decision.reason == "quota"
    assert rig.amend(key, greedy, start_at=1001 + 24 * HOUR).decision.reason == "quota"
    stricter = caller("greedy", min_duration_s=HOUR, max_advance_s=0)
    assert rig.amend(key, stricter, name="kept").connection


def test_a_flexible_start_and_a_transfer_wait_only_as_far_as_the_token_allows(rig_with):
    rig = rig_with()
    rig.connect("AB", 10, duration_s=HOUR, match=TCP)
    for times in ({"start_by": 9000, "duration_s": 60}, {"volume": "1GB", "deadline": 9000}):
        asked = {"service_class": "background", "match": UDP, "dry_run": True, **times}
        near, far = (caller("a", max_advance_s=x) for x in (HOUR - 1, HOUR))
        assert not rig.ask("AB", 1, tenant=near, **asked).connection
        assert rig.ask("AB", 1, tenant=far, **asked).connection.starts_at == 1000 + HOUR


def test_tenants_together_book_only_the_share_of_each_link(rig_with):
    rig, later = rig_with("A-B A-C C-B", bookable_share=0.4), {"start_at": 5000, "duration_s": HOUR}
    first = rig.connect("AB", 3, tenant="a", match=TCP, **FIRM, **later)
    second = rig.connect("AB", 2, tenant="b", match=UDP, **FIRM, **later)
    assert [rig.view(key).path for key in (first, second)] == [[*"AB"], [*"ACB"]]

    icmp = {"match": {"protocol": "icmp"}, **FIRM}
    refused = rig.ask("AB", 3, tenant="c", start_at=4000, duration_s=HOUR, **icmp).decision
    assert (refused.reason, refused.penalty, refused.obstacle.from_s) == ("quota", 0, 5000)
    assert rig.amend(first, "a", bandwidth=5 * G).decision.reason == "quota"
    asked = ConnectionRequest(source="A", destination="B", bandwidth=1, **later)
    assert rig.controller.availability(asked, caller("c")).bandwidth_bps == 2 * G
    assert rig.ask("AB", 7, dry_run=True, **icmp, **later).connection, "an operator is not bound"
    assert rig.ask("AB", 7, tenant="c", dry_run=True, **icmp).connection, "nor is a request for now"

    rig.restart()
    assert rig.ask("AB", 3, tenant="c", **icmp, **later).decision.reason == "quota"
    run_until(rig, 5000)
    assert [rig.view(key).state for key in (first, second)] == ["active", "active"]


def test_a_tenant_may_book_all_of_its_own_port(rig_with):
    nodes = [{"id": node, "ports": [{"name": "p", "capacity": "1G"}]} for node in "AB"]
    links = [{"source": "A", "target": "B", "capacity": "10G"}]
    rig = rig_with(topology_from_document({"nodes": nodes, "links": links}), bookable_share=0.5)
    assert rig.ask(("A:p", "B:p"), 1, tenant="a", start_at=5000, **FIRM).connection


@pytest.mark.parametrize(
    ("limits", "settings", "warns"),
    [
        ({}, {}, True),
        ({"min_duration_s": "15m"}, {}, False),
        ({"max_advance_s": 0}, {}, False),
        ({}, {"bookable_share": 0.5}, False),
        ({}, {"classes": CHARGING}, False),
        ({"classes": ["free"]}, {"classes": CHARGING}, True),
    ],
)
def test_a_start_with_unbounded_tenants_warns(rig_with, tmp_path, caplog, limits, settings, warns):
    entry = {"name": "acme", "role": "tenant", "token": "t" * 16, **limits}
    (tokens := tmp_path / "tokens.json").write_text(json.dumps({"tokens": [entry]}))
    with caplog.at_level(logging.WARNING):
        Gate(rig_with(tokens=tokens, **settings).controller)
    assert ("hold the future for free" in caplog.text) == warns


def test_a_shortest_booking_above_the_longest_is_an_error(rig_with, tmp_path):
    entry = {"name": "a", "role": "tenant", "token": "t" * 16}
    entry |= {"min_duration_s": "2h", "max_duration_s": "1h"}
    (tokens := tmp_path / "tokens.json").write_text(json.dumps({"tokens": [entry]}))
    with pytest.raises(InputError, match="longer than max_duration_s"):
        Gate(rig_with(tokens=tokens).controller)


def charges(rig):
    return [round(row.revenue, 6) for row in rig.bill() if row.kind == "cancellation"]


def book(rig, **terms):
    """It costs 0.4 a second, so each second that it gives back costs 0.2."""
    return rig.connect(
        "AB", 5, **{"tenant": "a", "start_at": 2000, "duration_s": 100} | FIRM | terms
    )


@pytest.mark.parametrize(
    ("change", "charge"),
    [
        ({"duration_s": 60}, 8),
        ({"bandwidth": 4 * G}, 4),
        ({"start_at": 2030}, 6),
        ({"start_at": 9000}, 20),
        ({"service_class": "free"}, 20),
        ({"duration_s": 200}, 0),
        ({"name": "renamed"}, 0),
    ],
    ids=str,
)
def test_a_change_pays_for_the_booked_time_that_it_gives_up(rig_with, change, charge):
    rig = rig_with(classes=CHARGING)
    decision = rig.amend(book(rig), "a", **change).decision
    assert decision.cancellation_charge == pytest.approx(charge)
    assert charges(rig) == ([charge] if charge else [])


def test_charges_are_a_line_of_their_own_and_add_up_to_the_revenue(rig_with):
    rig = rig_with(classes=CHARGING)
    cancelled, cut_short = book(rig, match=TCP), book(rig, match=UDP)
    rig.amend(cut_short, "a", duration_s=90)
    rig.controller.release(cancelled, caller("a"))
    rig.restart()
    run_until(rig, 2030)
    rig.controller.release(cut_short, caller("a"))
    assert [(x.connection_id, x.kind, round(x.revenue, 6)) for x in rig.bill("a")] == [
        (cancelled, "cancellation", 20),
        (cut_short, "usage", 12),
        (cut_short, "cancellation", 2 + 12),
    ]
    assert rig.earnings.revenue == pytest.approx(46)

    def charged(from_s, to_s):
        return [x.charge for x in rig.controller.usage.spans(range(1, 2), from_s, to_s)]

    assert (charged(0, 1000), charged(1000, 1001)) == ([], [20])


def test_an_open_ended_booking_is_charged_for_a_tenants_longest_term(rig_with):
    rig = rig_with(classes=CHARGING, tenant_term_s=1000)
    rig.controller.release(book(rig, duration_s=None), caller("a"))
    assert charges(rig) == [200]


def test_making_a_long_booking_open_ended_is_free_and_no_way_to_cancel_for_less(rig_with):
    rig = rig_with(classes=CHARGING, tenant_term_s=1000)
    key = book(rig, duration_s=5000)
    for change in ({"duration_s": None}, {"start_at": 1500}):
        assert rig.amend(key, "a", **change).decision.cancellation_charge == 0
    rig.restart()
    rig.controller.release(key, caller("a"))
    assert charges(rig) == [0.2 * 5500]


@pytest.mark.parametrize(
    ("change", "charge"),
    [
        ({"deadline": 9000}, 0),
        ({"deadline": 2050}, 0),
        ({"volume": "40Gbit"}, 2.4),
        ({"start_at": 2025}, 1),
    ],
    ids=str,
)
def test_a_transfer_pays_for_the_volume_or_the_start_that_it_gives_up(rig_with, change, charge):
    rig = rig_with(classes=CHARGING)
    key = book(rig, duration_s=None, volume="100Gbit", deadline=2100)
    assert rig.amend(key, "a", **change).decision.cancellation_charge == pytest.approx(charge)
    rig.controller.release(key, caller("a"))
    assert charges(rig) == [5 if "start_at" in change else 4]


def test_only_a_tenant_that_gives_back_a_sound_booking_is_charged(rig_with):
    rig = rig_with(classes=CHARGING)
    rig.controller.release(book(rig))
    rig.controller.release(book(rig, start_at=None), caller("a"))
    rig.controller.release(book(rig, tenant=None))
    spoilt = book(rig)
    rig.set_links(down="A-B")
    rig.controller.release(spoilt, caller("a"))
    assert charges(rig) == []


def test_bookings_take_a_place_between_two_ports_only_in_their_term(rig_with, monkeypatch):
    monkeypatch.setattr(quotas, "MAX_CONNECTIONS_PER_PAIR", 4)
    rig = rig_with(Topology([Node("A"), Node("B")], [Link("A", "B", 10 * G)]))

    def ask(port, tenant, **times):
        return rig.ask("AB", 1, tenant=tenant, match=UDP | {"port": port}, **times)

    for number in range(6):
        assert ask(1, "a", start_at=2000 + 10 * number, duration_s=10).connection
    assert ask(2, "a").connection
    assert "half of what others leave" in ask(3, "a").decision.explanation
    assert ask(4, "b").connection
    run_until(rig, 2035)
    slots = {x.slot for x in rig.state.records.values() if not x.booking}
    assert len(slots) == 3 and max(slots) < 4
