"""Bookings start on time, in batches, and a promise that is missed is shown. Now is 1,000."""

import pytest

from provisioner_app.core.errors import InputError
from provisioner_app.formats.request import ConnectionRequest
from provisioner_app.formats.topology import topology_from_document
from tests.control.rig import G, caller
from tests.control.timed import TCP, UDP, events, run_until

FAR = 300 * 86_400
TRIANGLE = "A-B A-C C-B"


def book_many(rig, count, tenant):
    later = {"start_at": 2000, "duration_s": 500, "tenant": tenant}
    return [rig.connect("AB", 0.01, match=UDP | {"port": n + 1}, **later) for n in range(count)]


def confirm_slowly(rig, seconds):
    def take_time():
        rig.now += seconds

    rig.dataplane.while_confirming = take_time


def test_nobody_waits_behind_anothers_many_bookings_and_the_urgent_go_first(rig_with):
    rig = rig_with()
    many = book_many(rig, 300, "greedy")
    brief = rig.connect(
        "AB", 1, tenant="greedy", start_at=2000, duration_s=5, match={"protocol": "icmp"}
    )
    other = rig.connect("AB", 1, tenant="modest", start_at=2000, duration_s=900, match=TCP)
    rig.dataplane.batches.clear()
    rig.now = 2000
    assert rig.amend(other, "modest", name="changed meanwhile").connection.state == "active"
    rig.wait(0)
    first, *later = rig.dataplane.batches
    assert {brief, other} < set(first) and len(first) == 16
    assert [len(each) for each in later] == [286]
    assert {rig.view(key).state for key in many} == {"active"}


def test_batches_stay_small_while_another_tenants_start_is_near(rig_with):
    rig = rig_with()
    book_many(rig, 100, "greedy")
    other = rig.connect("AB", 1, tenant="modest", start_at=2000.5, duration_s=900, match=TCP)
    rig.dataplane.batches.clear()
    confirm_slowly(rig, 0.25)
    rig.wait(1000)
    rig.wait(0)
    assert [(len(x), other in x) for x in rig.dataplane.batches] == [
        (16, False),
        (16, False),
        (69, True),
    ]


def test_many_bookings_get_their_vlan_ids_shortly_before_they_start_and_keep_them(rig_with):
    rig = rig_with()
    put_off, cancelled, *others = book_many(rig, 20, "greedy")
    rig.wait(980)
    assert rig.state.records_at("A") == []
    rig.wait(12)
    rig.restart()
    prepared = {each.id: each.vlans for each in rig.state.records_at("A")}
    assert (len(prepared), events(rig, put_off), rig.bill()) == (20, ["scheduled"], [])
    rig.amend(put_off, start_at=9000)
    rig.controller.release(cancelled)
    assert len(rig.state.vlans.in_use[0]) == 18
    run_until(rig, 2001)
    assert {x.id: x.vlans for x in rig.state.records_at("A") if x.rate_bps} == {
        key: prepared[key] for key in others
    }


def test_preparing_leaves_vlan_ids_for_requests_that_end_before_the_start(rig_with):
    rig = rig_with(vlans="1-20")
    book_many(rig, 20, "greedy")
    rig.wait(992)
    assert len(rig.state.records_at("A")) == 10
    assert rig.ask("AB", 1, duration_s=1, match=TCP).connection
    run_until(rig, 2001)
    assert rig.controller.reports.connection_counts().active == 20


def test_a_late_start_shows_on_the_connection_its_event_and_its_bill(rig_with):
    rig = rig_with()
    late = rig.connect("AB", 1, start_at=2000, duration_s=100, match=TCP, price_per_gbit=1)
    prompt = rig.connect("AB", 1, start_at=2002.5, duration_s=100, match=UDP)
    never = rig.connect("AB", 1, start_at=2000, duration_s=2, match={"protocol": "icmp"})
    rig.wait(1003)
    rig.restart()
    assert [(rig.view(x).missed, rig.view(x).late_s) for x in (late, prompt)] == [
        ("start", 3),
        (None, 0),
    ]
    assert rig.amend(late, name="x").connection.late_s == 3
    told = [
        (x.connection_id, x.type, x.late_s) for x in rig.state.events.entries.values() if x.missed
    ]
    assert told[:2] == [(late, "served", 3), (never, "ended", 2)]
    run_until(rig, 2200)
    assert [(x.missed, x.late_s, x.revenue) for x in rig.bill()] == [
        ("start", 3, 97),
        (None, 0, 0),
        ("start", 2, 0),
    ]


@pytest.mark.parametrize("start_at", [None, 2000])
def test_a_transfer_moves_nothing_until_the_switches_have_confirmed_it(rig_with, start_at):
    rig = rig_with()
    confirm_slowly(rig, 8)
    key = rig.connect("AB", 10, volume="100Gbit", start_at=start_at, deadline=3000)
    run_until(rig, 3000)
    assert (events(rig, key)[-1], rig.bill()[0].booked_gbit) == ("completed", pytest.approx(100))


@pytest.mark.parametrize(
    ("delay_s", "ending"), [(0.04, "completed"), (0.9, "expired"), (8, "expired")]
)
def test_a_transfer_with_no_time_to_spare_is_completed_only_if_its_volume_is(
    rig_with, delay_s, ending
):
    rig = rig_with()
    key = rig.connect("AB", 10, volume="100Gbit", start_at=2000, deadline=2010)
    confirm_slowly(rig, delay_s)
    run_until(rig, 2020)
    (row,) = rig.bill()
    assert row.booked_gbit == pytest.approx(100 - 10 * delay_s)
    is_missed = ending == "expired"
    assert (events(rig, key)[-1], "at_risk" in events(rig, key)) == (ending, is_missed)
    assert row.missed == ("deadline" if is_missed else None)


@pytest.mark.parametrize("start_at", [None, 2000])
@pytest.mark.parametrize("delay_s", [0.06, 0.3, 1.5])
def test_a_transfer_in_a_full_network_makes_up_for_a_slow_confirmation(rig_with, delay_s, start_at):
    rig = rig_with()
    cheap = rig.connect("AB", 10, min_bandwidth=G, price_per_gbit=1, match=TCP)
    confirm_slowly(rig, delay_s)
    terms = {"start_at": start_at, "deadline": (start_at or 1000) + 10, "price_per_gbit": 5}
    key = rig.connect("AB", 8, volume="50Gbit", match=UDP, **terms)
    run_until(rig, 2020)
    assert (events(rig, key)[-1], rig.placed(cheap)) == ("completed", ("AB", 10))
    assert rig.bill()[1].booked_gbit == pytest.approx(50, rel=0.005)


def test_catching_up_takes_no_booked_room(rig_with):
    rig = rig_with()
    booking = rig.connect("AB", 5, start_at=1005, duration_s=100, price_per_gbit=1, match=TCP)
    rig.connect("AB", 5, duration_s=5, match={"protocol": "icmp"})
    confirm_slowly(rig, 0.5)
    key = rig.connect("AB", 8, volume="50Gbit", deadline=1010, match=UDP)
    run_until(rig, 1020)
    assert (events(rig, key)[-1], rig.placed(booking)) == ("expired", ("AB", 5))


@pytest.fixture(params=["failure", "drain"])
def clash(request, rig_with):
    """A connection has lost A-B, and the only other way is fully booked for 1 s, far ahead."""
    rig = rig_with(TRIANGLE)
    booking = rig.connect("AC", 10, tenant="a", start_at=FAR, duration_s=1, path=[*"AC"])
    key = rig.connect("AB", 4, price_per_gbit=1)
    if request.param == "failure":
        rig.set_links(down="A-B")
    else:
        rig.controller.drain("A-B", True)
    return rig, key, booking


def test_a_rerouted_connection_runs_until_a_booking_needs_its_path(clash):
    rig, key, booking = clash
    rig.restart()
    assert (rig.placed(key), rig.view(key).clash_at) == (("ACB", 4), FAR)
    assert [(x.kind, x.subject) for x in rig.controller.problems()] == [("at_risk", str(key))]
    assert events(rig, key) == ["served", "moved", "at_risk"]
    assert not rig.ask("AC", 7, start_at=9000, duration_s=9).connection, (
        "it has its claim till then"
    )
    run_until(rig, FAR)
    assert (rig.view(key).state, rig.placed(booking)) == ("waiting", ("AC", 10))
    run_until(rig, FAR + 1)
    assert (rig.placed(key), rig.controller.problems()) == (("ACB", 4), [])


@pytest.mark.parametrize("remedy", ["cancel", "mend", "shorten"])
def test_the_clash_ends_with_its_cause(clash, remedy):
    rig, key, booking = clash
    if remedy == "cancel":
        rig.controller.release(booking)
    elif remedy == "shorten":
        rig.amend(key, duration_s=9000)
    else:
        rig.set_links()
        rig.controller.drain("A-B", False)
    assert (rig.view(key).at_risk, rig.controller.problems()) == (False, [])
    assert rig.placed(key) == ("AB" if remedy == "mend" else "ACB", 4)


def test_the_clash_follows_a_booking_that_moves(clash):
    rig, key, booking = clash
    assert rig.amend(booking, start_at=FAR + 500).connection
    assert rig.view(key).clash_at == FAR + 500
    assert not rig.amend(booking, start_at=9000).connection


@pytest.mark.parametrize(
    "change", [{"duration_s": 50}, {"price_per_gbit": 2}, {"name": "x"}], ids=str
)
@pytest.mark.parametrize("start_at", [None, 2000])
def test_every_change_is_an_event(rig_with, change, start_at):
    rig = rig_with()
    key = rig.connect("AB", 1, price_per_gbit=1, duration_s=100, start_at=start_at)
    rig.amend(key, **change)
    rig.amend(key, **change)
    assert events(rig, key)[1:] == [
        "scheduled" if start_at and "duration_s" in change else "changed"
    ]


def test_a_retry_gets_its_first_answer_after_its_class_is_gone(rig_with):
    rig = rig_with(classes={"gold": {"min_share": 1, "price_per_gbit": 1}})
    asked = {"service_class": "gold", "key": "k"}
    first = rig.ask("AB", 1, tenant=caller("a", classes=["gold"]), **asked)
    rig.settings.service_classes.write_text("{}")
    rig.restart()
    again = rig.ask("AB", 1, tenant=caller("a", classes=["elastic"]), **asked)
    assert (again.replayed, again.connection) == (True, first.connection)
    with pytest.raises(InputError, match="not one of"):
        rig.ask("AB", 1, service_class="gold", key="another")


PORTS = {
    "nodes": [
        {"id": x, "ports": [{"name": "p", "capacity": "2G"}, {"name": "q"}, {"name": "r"}]}
        for x in "AB"
    ],
    "links": [{"source": "A", "target": "B", "capacity": "10G"}],
}


def test_auto_waits_for_the_only_vlan_to_be_free(rig_with):
    rig = rig_with(topology_from_document(PORTS))
    tenant = caller("a", ports=[{"node": node, "port": "q", "vlans": ["7"]} for node in "AB"])
    circuit = {
        "tenant": tenant,
        "source_vlan": "auto",
        "destination_vlan": "auto",
        "duration_s": 100,
    }
    rig.connect(("A:q", "B:q"), 1, **circuit)
    assert rig.ask(("A:q", "B:q"), 1, start_by=1099, **circuit).decision.reason == "conflict"
    second = rig.ask(("A:q", "B:q"), 1, start_by=5000, **circuit).connection
    assert (second.starts_at, second.source_vlan) == (1100, 7)


def available(rig, **asked):
    asked = {"source": "A", "destination": "B", "bandwidth": 1} | asked
    return rig.controller.availability(ConnectionRequest(**asked)).bandwidth_bps


@pytest.mark.parametrize(("policy", "gbps"), [("provisioner", 9), ("baseline", 2)])
@pytest.mark.parametrize("start_at", [None, 2000])
def test_availability_is_what_a_request_would_get(rig_with, policy, gbps, start_at):
    rig = rig_with(policy=policy)
    rig.connect("AB", 8, min_bandwidth=G, start_at=start_at and 1500, match=TCP)
    assert available(rig, start_at=start_at) == gbps * G
    asked = {"start_at": start_at, "match": UDP, "price_per_gbit": 1, "dry_run": True}
    assert rig.ask("AB", gbps, **asked).connection
    assert not rig.ask("AB", gbps + 0.5, **asked).connection


def test_availability_between_two_ports_with_no_capacity_is_null(rig_with):
    rig = rig_with(topology_from_document(PORTS))
    rig.connect(("A:q", "A:r"), 5)
    assert available(rig, destination="A", source_port="q", destination_port="r") is None
    assert available(rig, destination="A", source_port="q", destination_port="p") == 2 * G
