"""Protection where it meets shared claims, faulty switches and money. Links have 10 Gbit/s."""

import pytest

from provisioner_app.control.model.exceptions import ForbiddenError, NotInstalledError
from provisioner_app.control.reload.report import ReloadRefusedError
from provisioner_app.core.graph.topology import Link, Node, Topology
from provisioner_app.formats.request import ConnectionRequest
from tests.control.protected import PRICED, SHARED, TRIANGLE, network, paths, protect
from tests.control.rig import G, caller

LATER = {"start_at": 2000, "duration_s": 100}


def port(number):
    return {"protocol": "tcp", "port": number}


def test_a_booking_starts_on_its_shared_backup_if_its_path_is_down(rig_with):
    rig = rig_with(SHARED)
    booked, _ = protect(rig, "AB", 8, **LATER), protect(rig, "CD", 8)
    rig.set_links(down="A-B")
    rig.wait(1001)
    assert rig.placed(booked) == ("AXYB", 8), (paths(rig, booked), rig.view(booked).state)


def test_a_backup_in_use_is_not_shared_with_a_ready_one(rig_with):
    rig = rig_with(SHARED)
    first, second = protect(rig, "AB", 8), protect(rig, "CD", 8)
    rig.set_links(down="A-B", unreachable="A-B Y-B")
    assert paths(rig, first) == ("AB", "AXYB", "in_use")
    assert rig.view(second).protection == "lost"  # X-Y has 2 Gbit/s left for its 8.


def test_a_backup_in_use_keeps_its_room_when_another_fails_over(rig_with):
    rig = rig_with(SHARED)
    first, second = protect(rig, "AB", 8), protect(rig, "CD", 8)
    rig.set_links(down="A-B", unreachable="A-B Y-B")
    rig.set_links(down="A-B C-D", unreachable="A-B Y-B")
    assert rig.placed(first)[1] == 8, (paths(rig, first), paths(rig, second))


def test_a_protected_bookings_ids_do_not_stop_a_failover(rig_with):
    rig = rig_with(TRIANGLE, vlans="2-5")
    safe = protect(rig, "AB", 1, duration_s=500)
    for number in (1, 2, 3):
        rig.connect("AC", 1, match=port(number), duration_s=500)
    protect(rig, "AB", 1, **LATER)
    assert paths(rig, safe) == ("AB", "ACB", "ready")
    rig.set_links(down="A-B")
    assert rig.placed(safe) == ("ACB", 1)


def test_a_held_connection_and_a_booking_do_not_stop_a_failover(rig_with):
    rig = rig_with(TRIANGLE + " C-E")
    safe = protect(rig, "AB", 4)
    rig.connect("AE", 4, min_bandwidth=1 * G, price_per_gbit=0.01)
    rig.connect("AC", 5, service_class="interactive", **LATER)
    rig.set_links(unreachable="C-E")
    assert paths(rig, safe) == ("AB", "ACB", "ready")
    rig.set_links(down="A-B", unreachable="C-E")
    assert (paths(rig, safe), rig.view(safe).clash_at) == (("ACB", "", "in_use"), None)


def test_a_held_connection_and_a_booking_do_not_end_a_protected_connections_service(rig_with):
    rig = rig_with(TRIANGLE + " C-E")
    safe = protect(rig, "AB", 4, service_class=None, price_per_gbit=0.01)
    rig.connect("AE", 4, min_bandwidth=1 * G, price_per_gbit=0.01)
    rig.connect("AC", 5, service_class="interactive", **LATER)
    rig.connect("CB", 10, min_bandwidth=1 * G, price_per_gbit=1)
    rig.set_links(unreachable="C-E")
    assert paths(rig, safe) == ("AB", "ACB", "ready")
    rig.set_links(down="A-B", unreachable="C-E")
    assert rig.placed(safe) == ("ACB", 4)


def test_an_unreachable_switch_does_not_hold_up_a_request_that_can_share(rig_with):
    rig = rig_with(SHARED + " C-E E-D")
    protect(rig, "AB", 8)
    rig.set_links(unreachable="C-E E-D")
    assert paths(rig, protect(rig, "CD", 8)) == ("CD", "CXYD", "ready")


def test_a_request_waits_for_a_misconfigured_link_that_its_backup_needs(rig_with):
    rig = rig_with(TRIANGLE)
    rig.dataplane.states = rig.dataplane.states._replace(misconfigured=frozenset([1]))
    rig.wait(0)
    with pytest.raises(NotInstalledError):
        rig.ask("AB", 1, protected=True, service_class="interactive")


def test_cancelling_a_booking_is_charged_for_its_protection_too(rig_with):
    classes = {"interactive": {"protection_share": 0.5, "cancellation_share": 1}}
    charges = []
    for protected in (False, True):
        rig = rig_with(TRIANGLE, classes)
        key = rig.connect(
            "AB", 5, tenant="acme", service_class="interactive", protected=protected, **LATER
        )
        rig.controller.release(key, caller("acme"))
        charges.append(rig.earnings.revenue)
    assert charges[1] == pytest.approx(1.5 * charges[0])


def test_a_reload_that_removes_a_backup_in_use_must_be_forced(rig_with):
    rig = rig_with(network(TRIANGLE + " C-E"))
    safe = protect(rig, "AB", 5)
    rig.set_links(down="A-B", unreachable="A-C C-B C-E")
    assert paths(rig, safe) == ("AB", "ACB", "in_use")
    with pytest.raises(ReloadRefusedError):
        rig.reload(network("A-B C-B C-E"))


def test_a_connection_leaves_for_maintenance_by_its_shared_backup(rig_with):
    rig = rig_with(SHARED)
    first, second = protect(rig, "AB", 8), protect(rig, "CD", 8)
    announced = rig.announce("A-B", start_at=5000, duration_s=100)
    assert (announced.stranded, [x.id for x in announced.unprotected]) == ([], [first, second])
    rig.wait(3990)
    assert paths(rig, first) == ("AXYB", "", "in_use")


def test_a_reload_does_not_drop_a_connection_whose_backup_is_intact(rig_with):
    rig = rig_with(network(SHARED))
    first, second = protect(rig, "AB", 8), protect(rig, "CD", 8)
    report = rig.reload(network(SHARED.replace("A-B ", "")), force=True)
    assert (report.dropped, [x.id for x in report.unprotected]) == ([], [first, second])
    assert rig.placed(first) == ("AXYB", 8)


def test_a_tenant_cannot_add_protection_for_nothing(rig_with):
    rig = rig_with(TRIANGLE, PRICED)
    asked = ConnectionRequest(source="A", destination="B", bandwidth=5 * G, price_per_gbit=0.1)
    made = rig.controller.request(asked, for_tenant=caller("acme")).connection
    acme = caller("acme", classes=["interactive"])
    for token in (acme, caller("acme")):
        with pytest.raises(ForbiddenError):
            rig.amend(made.id, token, protected=True)


def test_a_full_table_of_groups_is_no_penalty(rig_with):
    rig = rig_with(TRIANGLE)
    rig.dataplane.states = rig.dataplane.states._replace(groups_full=frozenset([0, 1]))
    rig.wait(0)
    with pytest.raises(NotInstalledError, match="link A-B"):
        rig.ask("AB", 1, protected=True, service_class="interactive")
    assert rig.earnings.penalties == 0


def test_a_flexible_start_is_tried_when_a_claim_ends(rig_with):
    rig = rig_with(SHARED + " E-F")
    protect(rig, "AB", 8, duration_s=500)
    protect(rig, "AB", 8, start_at=1700, duration_s=5000)
    for number in range(1, 34):
        rig.connect("EF", 0.1, match=port(number), duration_s=number)
    terms = {"service_class": "interactive", "max_hops": 1, "duration_s": 100}
    assert rig.ask("XY", 8, start_at=1500, dry_run=True, **terms).connection
    assert rig.ask("XY", 8, start_at=1000, start_by=3000, **terms).connection


def test_a_backup_that_is_only_too_slow_has_the_obstacle_delay(rig_with):
    links = [Link(*ends, 10 * G, delay_ms=1) for ends in ("AB", "AC", "CB")]
    rig = rig_with(Topology([Node(x) for x in "ABC"], links))
    assert rig.ask("AB", 1, protected=True, max_delay_ms=1.5).decision.obstacle.kind == "delay"


def test_a_connection_moves_at_its_minimum_if_only_that_gives_it_a_backup(rig_with):
    rig = rig_with("A-B B-C C-D A-E E-F F-C B-G G-H H-D")
    for ends in ("EF", "GH"):
        rig.connect(ends, 6, service_class="interactive", path=[*ends])
    safe = protect(rig, "AD", 8, service_class="elastic", min_bandwidth=2 * G)
    rig.set_links(down="E-F G-H")
    rig.set_links()
    assert rig.view(safe).protection == "ready", (paths(rig, safe), rig.placed(safe))
