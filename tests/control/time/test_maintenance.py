"""Maintenance windows. Links have 10 Gbit/s, and now is 1,000."""

import pytest

from provisioner_app.control.model.callers import ANYONE
from provisioner_app.control.model.dataplane import LinkReport
from provisioner_app.control.model.exceptions import NotFoundError
from provisioner_app.control.state.risks import ids_at_risk
from provisioner_app.core.errors import InputError
from provisioner_app.formats.request import ConnectionRequest
from tests.control.rig import G
from tests.control.timed import TCP, UDP, events, run_until

TRIANGLE = "A-B A-C C-B"
WINDOW = {"start_at": 5000, "duration_s": 1000}
ICMP = {"protocol": "icmp"}


def effects(announced):
    return [
        [each.id for each in x] for x in (announced.moved, announced.throttled, announced.stranded)
    ]


@pytest.mark.parametrize("policy", ["provisioner", "baseline", "priced"])
def test_a_connection_moves_just_before_the_window_as_the_dry_run_said(rig_with, policy):
    rig = rig_with(TRIANGLE, policy=policy)
    moves = rig.connect("AB", 4, price_per_gbit=1, tenant=None, match=TCP)
    ends_first = rig.connect("AB", 1, duration_s=3990, match=UDP)
    fixed = rig.connect("AB", 1, path=[*"AB"], match=ICMP)
    dear = rig.connect("AC", 10, min_bandwidth=G, price_per_gbit=50)
    preview = rig.announce("B-A", dry_run=True, **WINDOW)
    assert (effects(preview), rig.state.plan.windows) == ([[moves], [dear], [fixed]], ())
    assert rig.announce("A-B", **WINDOW) == preview.model_copy(update={"id": 1})
    assert [events(rig, key)[1:] for key in (moves, ends_first, dear)] == [["maintenance"], [], []]
    assert [(x.kind, x.severity) for x in rig.controller.problems()] == [("maintenance", "warning")]
    assert ids_at_risk(rig.state) == {fixed}
    assert dict(rig.view(fixed).risk) == {
        "kind": "maintenance",
        "starts_at": 5000,
        "ends_at": 6000,
        "window": 1,
    }
    assert preview.stranded[0].why == "it has no other path"

    rig.wait(3969)
    rig.restart()
    assert (rig.placed(moves), rig.placed(dear)) == (("AB", 4), ("AC", 10))
    rig.wait(1)
    assert [rig.placed(key) for key in (moves, ends_first, fixed, dear)] == [
        *(("ACB", 4), ("AB", 1), ("AB", 1), ("AC", 6))
    ]
    rig.wait(1030)
    rig.restart()
    assert (rig.state.plan.windows, rig.controller.problems()) == ((), [])
    assert rig.placed(rig.connect("BA", 1, match=TCP | {"port": 1})) == ("BA", 1)


def test_a_connection_is_at_risk_while_the_room_for_its_move_is_taken(rig_with):
    rig = rig_with(TRIANGLE)
    outlook, first = rig.controller.maintenance.outlook, rig.connect("AC", 5)
    key = rig.connect("AB", 6)
    assert (effects(rig.announce("A-B", **WINDOW)), ids_at_risk(rig.state)) == (
        [[], [], [key]],
        {key},
    )
    rig.controller.release(first)
    outlook.refresh()
    assert (rig.view(key).at_risk, rig.controller.problems()) == (False, [])
    rig.connect("CB", 5)
    outlook.refresh()
    assert (rig.view(key).at_risk, rig.controller.problems()[0].kind) == (True, "maintenance")


def test_bookings_move_at_once_and_new_requests_plan_around_it(rig_with):
    rig = rig_with(TRIANGLE)
    during = rig.connect("AB", 1, start_at=5500, duration_s=9, match=TCP)
    after = rig.connect("AB", 1, start_at=6000, duration_s=9, match=TCP)
    assert effects(rig.announce("A-B", **WINDOW)) == [[during], [], []]
    assert [rig.placed(key)[0] for key in (during, after)] == ["ACB", "AB"]
    assert events(rig, during) == ["scheduled", "maintenance", "scheduled"]

    def path(**terms):
        return "".join(rig.ask("AB", 1, match=UDP, dry_run=True, **terms).connection.path)

    assert [path(duration_s=4000), path(duration_s=4001), path()] == ["AB", "ACB", "ACB"]
    assert [path(start_at=x, duration_s=10) for x in (4990, 4991, 6000)] == ["AB", "ACB", "AB"]


def test_with_no_way_around_a_request_is_refused_for_nothing_or_waits(rig_with):
    rig = rig_with()
    rig.announce("A-B", **WINDOW)
    refused = rig.ask("AB", 1, start_at=4000, duration_s=1500, blocking_cost=9).decision
    assert (refused.obstacle.kind, refused.obstacle.from_s, refused.penalty) == (
        "maintenance",
        5000,
        0,
    )
    assert "In the way is maintenance 1 on A-B" in refused.explanation
    flexible = rig.ask("AB", 1, start_at=4000, start_by=9000, duration_s=1500, match=TCP)
    assert flexible.connection.starts_at == 6000
    asked = ConnectionRequest(source="A", destination="B", bandwidth=1, **WINDOW)
    assert rig.controller.availability(asked).bandwidth_bps == 0
    brief = rig.connect("AB", 1, duration_s=10, match=UDP)
    assert rig.amend(brief, duration_s=4500).decision.obstacle.kind == "maintenance"
    assert rig.ask("AB", 1, match=ICMP).connection.at_risk, "one with no end is served, and warned"


def test_a_long_connection_moves_twice_if_each_path_has_its_window(rig_with):
    rig = rig_with(TRIANGLE)
    rig.announce("A-B", **WINDOW)
    rig.announce(nodes="C", start_at=7000, duration_s=1000)
    key = rig.connect("AB", 1, duration_s=9000)
    paths = []
    for time_s in (5000, 6500, 7000, 9000):
        rig.wait(time_s - rig.now)
        paths.append(rig.placed(key)[0])
    assert (paths, rig.view(key).at_risk) == (["ACB", "ACB", "AB", "AB"], False)


def test_after_a_failure_a_connection_takes_a_link_whose_window_is_far_off(rig_with):
    rig = rig_with(TRIANGLE)
    key = rig.connect("AB", 1, duration_s=9000)
    rig.announce("A-C", **WINDOW)
    rig.set_links(down="A-B")
    assert rig.placed(key) == ("ACB", 1)


@pytest.mark.parametrize("state", ["up", "down", "drained", "unreachable"])
def test_a_booking_for_after_the_work_is_accepted_whatever_the_links_state(rig_with, state):
    rig = rig_with()
    rig.announce("A-B", duration_s=1000)
    if state == "drained":
        rig.controller.drain("A-B", True)
    elif state != "up":
        rig.set_links(**{state: "A-B"})
    key = rig.connect("AB", 1, start_at=9000, duration_s=9)
    rig.wait(999)
    assert not rig.view(key).at_risk
    rig.wait(1)
    assert rig.view(key).at_risk == (state in ("down", "drained")), "the work has overrun"


def test_a_booking_over_a_link_that_is_down_today_is_accepted_at_risk(rig_with):
    rig = rig_with()
    rig.set_links(down="A-B")
    assert not rig.ask("AB", 1, start_by=9000, duration_s=9).connection
    key = rig.connect("AB", 6, start_at=9000, duration_s=9, match=TCP)
    assert rig.view(key).risk.kind == "no_path"
    assert not rig.ask("AB", 6, start_at=9000, duration_s=9, match=UDP).connection
    rig.set_links()
    run_until(rig, 9000)
    assert (rig.placed(key), rig.view(key).at_risk) == (("AB", 6), False)


def test_a_booking_at_a_port_that_is_down_is_at_risk_until_it_is_up(rig_with):
    rig = rig_with()
    rig.dataplane.states = LinkReport(ports_down=frozenset("A"))
    key = rig.connect("AB", 1, start_at=9000)
    assert (rig.view(key).risk.kind, ids_at_risk(rig.state)) == ("port_down", {key})
    rig.set_links()
    assert not rig.view(key).at_risk


def test_a_stranded_booking_is_safe_again_when_the_window_is_cancelled(rig_with):
    rig = rig_with()
    key = rig.connect("AB", 1, start_at=5500, duration_s=9)
    assert effects(rig.announce(nodes="B", **WINDOW)) == [[], [], [key]]
    assert rig.announce(nodes="B", **WINDOW).id == 1, "a retry makes no second window"
    rig.controller.maintenance.cancel(1, ANYONE)
    assert events(rig, key)[1:] == ["maintenance", "at_risk", "maintenance_cancelled", "scheduled"]
    with pytest.raises(NotFoundError):
        rig.controller.maintenance.cancel(1, ANYONE)
    assert [rig.announce("A-B", duration_s=99, name=x).id for x in "xxy"] == [2, 2, 3]


@pytest.mark.parametrize(
    ("asked", "field"),
    [
        ({"links": "A-Z"}, "links"),
        ({"nodes": "Z"}, "nodes"),
        ({"links": "A-B", "start_at": 1}, "start_at"),
        ({"links": "A-B", "start_at": 10**9}, "start_at"),
        ({"links": "A-B", "start_at": 990, "duration_s": 5}, "duration_s"),
    ],
)
def test_a_bad_window_names_its_field(rig_with, asked, field):
    with pytest.raises(InputError) as raised:
        rig_with().announce(**WINDOW | asked)
    assert raised.value.field == field


def test_a_link_that_is_drained_early_can_be_booked_for_after_its_window(rig_with):
    rig = rig_with("A-B")
    rig.announce("A-B", **WINDOW)
    rig.controller.drain("A-B", True)
    assert not rig.ask("AB", 1, start_at=2000, duration_s=60).connection
    assert rig.ask("AB", 1, start_at=7000, duration_s=60).connection


@pytest.mark.parametrize(("start_at", "during"), [(5100, ""), (4900, ", during window 1")])
def test_a_window_on_the_way_around_another_is_known_to_strand(rig_with, start_at, during):
    rig = rig_with(TRIANGLE)
    key = rig.connect("AB", 1)
    assert effects(rig.announce("A-B", **WINDOW)) == [[key], [], []]
    (stranded,) = rig.announce("A-C", start_at=start_at, duration_s=1000).stranded
    assert (stranded.id, stranded.why) == (key, f"no other path has room for its minimum{during}")
    rig.controller.maintenance.outlook.refresh()
    assert ids_at_risk(rig.state) == {key}


def test_a_later_window_says_that_it_moves_a_connection_again(rig_with):
    rig = rig_with(TRIANGLE)
    key = rig.connect("AB", 1)
    rig.announce("A-B", **WINDOW)
    (moved,) = rig.announce("A-C", start_at=7000, duration_s=1000).moved
    assert (moved.id, moved.path) == (key, [*"AB"])


@pytest.mark.parametrize("start_at", [None, 1100])
def test_a_term_is_not_sold_across_windows_that_together_close_every_path(rig_with, start_at):
    rig = rig_with(TRIANGLE)
    rig.announce("A-B", **WINDOW)
    rig.announce("A-C", start_at=5500, duration_s=1000)
    refused = rig.ask("AB", 1, start_at=start_at, duration_s=9000)
    assert "In the way is maintenance" in refused.decision.explanation
