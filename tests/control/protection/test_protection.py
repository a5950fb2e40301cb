"""Protected connections, case by case. Links have 10 Gbit/s, and now is 1,000."""

import pytest

from provisioner_app.control.model.callers import Caller
from provisioner_app.control.model.exceptions import NotInstalledError
from provisioner_app.control.reload.report import ReloadRefusedError
from provisioner_app.core.errors import InputError
from tests.control.protected import PRICED, SHARED, THREE_WAYS, TRIANGLE, network, paths, protect
from tests.control.rig import G
from tests.control.timed import TCP, UDP, events, run_until


def obstacle(rig, ends, gbps, **terms):
    outcome = rig.ask(ends, gbps, service_class="interactive", **terms)
    assert outcome.connection is None
    return outcome.decision.obstacle.kind


def test_others_use_a_backups_room_until_a_failure_and_get_it_back(rig_with):
    rig = rig_with(TRIANGLE)
    safe = protect(rig, "AB", 6)
    cheap = rig.connect("AC", 10, min_bandwidth=2 * G, price_per_gbit=0.01)
    assert paths(rig, safe) == ("AB", "ACB", "ready")
    assert rig.placed(cheap) == ("AC", 10)
    backup_vlans = rig.state.records[safe].backup_vlans

    rig.set_links(down="A-B")
    assert (paths(rig, safe), rig.placed(cheap)) == (("ACB", "", "in_use"), ("AC", 4))
    assert rig.state.records[safe].vlans == backup_vlans
    assert [each.kind for each in rig.controller.problems()] == ["unprotected"]

    rig.set_links()
    assert paths(rig, safe) == ("ACB", "AB", "ready")
    assert events(rig, safe) == ["served", "moved", "protection_in_use", "protection_ready"]
    rig.controller.release(safe)
    assert rig.placed(cheap) == ("AC", 10)


def test_no_later_minimum_takes_a_backups_room(rig_with):
    rig = rig_with(TRIANGLE)
    protect(rig, "AB", 6)
    assert obstacle(rig, "AC", 5) == "link"
    assert obstacle(rig, "AC", 5, start_at=2000, duration_s=10) == "link"
    small = rig.connect("AC", 4, service_class="interactive")
    assert rig.amend(small, bandwidth="5G").connection is None


@pytest.mark.parametrize(
    ("links", "is_shared"), [(SHARED, True), (SHARED.replace("A-B C-D", "A-B=x C-D=x"), False)]
)
def test_backups_share_room_unless_their_paths_can_fail_together(rig_with, links, is_shared):
    rig = rig_with(network(links))
    protect(rig, "AB", 8)
    second = rig.ask("CD", 8, protected=True, service_class="interactive")
    assert bool(second.connection) == is_shared
    assert is_shared or second.decision.obstacle.kind == "no_backup"


def test_a_failover_takes_a_shared_claim_from_the_other_until_there_is_room(rig_with):
    rig = rig_with(SHARED)
    first, second = protect(rig, "AB", 8), protect(rig, "CD", 8)
    rig.set_links(down="A-B")
    assert (paths(rig, first), paths(rig, second)) == (("AXYB", "", "in_use"), ("CD", "", "lost"))
    rig.controller.release(first)
    assert paths(rig, second) == ("CD", "CXYD", "ready")


def test_the_shortest_path_does_not_trap_the_backup(rig_with):
    rig = rig_with("A-B B-C C-D A-E E-F F-C B-G G-H H-D")
    assert rig.ask("AD", 1, dry_run=True).decision.path == list("ABCD")
    assert sorted(paths(rig, protect(rig, "AD", 1))[:2]) == ["ABGHD", "AEFCD"]


def test_a_backup_avoids_the_nodes_and_risk_groups_of_its_path(rig_with):
    rig = rig_with(network("A-B=x A-C=x C-B A-D D-E E-B"))
    assert paths(rig, protect(rig, "AB", 1)) == ("AB", "ADEB", "ready")
    through_one_node = rig_with("A-X A-X X-B X-B")
    refusal = through_one_node.ask("AB", 1, protected=True, blocking_cost=5).decision
    assert (refusal.obstacle.kind, refusal.penalty) == ("no_backup", 0)
    assert "cannot fail together" in refusal.explanation


def test_protection_is_billed_unless_it_is_lost(rig_with):
    rig = rig_with(TRIANGLE, PRICED)
    safe = protect(rig, "AB", 5)
    for down in ("A-C", "", "A-B"):
        rig.wait(100)
        rig.set_links(down=down)
    rig.wait(100)
    spans = rig.controller.usage.spans(range(safe, safe + 1))
    assert [(x.from_s, round(x.revenue_per_s, 9)) for x in spans] == [
        (1000, 0.6),
        (1100, 0.4),
        (1200, 0.6),
    ]
    assert rig.earnings.revenue == pytest.approx(220)


def test_protection_that_is_added_later_has_todays_price(rig_with):
    rig = rig_with(TRIANGLE)
    key = rig.connect("AB", 5, service_class="interactive", tenant="acme")
    rig.reload(rig.topology, rig_with(TRIANGLE, PRICED).state.applied.classes)
    assert rig.amend(key, "acme", protected=True).connection.revenue_per_s == pytest.approx(0.6)
    assert rig.amend(key, "acme", protected=False).connection.revenue_per_s == pytest.approx(0.4)
    assert not rig.state.network.backups.on_link


def test_a_booking_claims_its_backup_only_for_its_term(rig_with):
    rig = rig_with(TRIANGLE)
    booked = protect(rig, "AB", 8, start_at=2000, duration_s=100)
    assert obstacle(rig, "AC", 8) != "no_backup"
    rig.connect("AC", 8, service_class="interactive", duration_s=1000)
    rig.connect("AC", 8, service_class="interactive", start_at=2100)
    run_until(rig, 2050)
    assert (paths(rig, booked), rig.placed(booked)[1]) == (("AB", "ACB", "ready"), 8)


def test_a_tenants_booked_backups_count_toward_the_bookable_share(rig_with):
    rig, later = rig_with(TRIANGLE, bookable_share=0.5), {"start_at": 2000, "duration_s": 100}
    acme = Caller(name="acme", role="tenant")
    protect(rig, "AB", 4, tenant=acme, **later)
    refused = rig.ask("AC", 2, tenant=acme, service_class="interactive", **later)
    assert refused.decision.reason == "quota"


@pytest.mark.parametrize(("links", "after"), [(THREE_WAYS, "ready"), (TRIANGLE, "lost")])
def test_a_backup_leaves_a_link_for_its_maintenance(rig_with, links, after):
    rig = rig_with(links)
    safe = protect(rig, "AB", 5)
    announced = rig.announce("A-C", start_at=5000, duration_s=100)
    assert [each.id for each in announced.unprotected] == [safe] * (after == "lost")
    rig.wait(4001)
    assert paths(rig, safe) == ("AB", "ADEB" * (after == "ready"), after)
    rig.wait(100)
    assert rig.view(safe).protection == "ready"


def test_a_request_is_refused_if_maintenance_would_leave_it_no_backup(rig_with):
    rig = rig_with(TRIANGLE)
    rig.announce("A-C", start_at=5000, duration_s=100)
    assert obstacle(rig, "AB", 1, protected=True, duration_s=9000) == "maintenance"
    protect(rig, "AB", 1, duration_s=3000)


def test_a_reload_that_takes_a_backup_away_must_be_forced(rig_with):
    rig = rig_with(network(TRIANGLE))
    safe, in_one_duct = protect(rig, "AB", 5), network("A-B=x A-C=x C-B")
    with pytest.raises(ReloadRefusedError, match="no backup for connection 1"):
        rig.reload(in_one_duct)
    assert rig.view(safe).protection == "ready"
    rig.reload(in_one_duct, force=True)
    rig.restart()
    assert (paths(rig, safe), events(rig, safe)[-1]) == (("AB", "", "lost"), "protection_lost")
    rig.reload(network(TRIANGLE))
    assert rig.view(safe).protection == "ready"


def test_a_backup_stays_in_use_while_its_switch_cannot_be_programmed(rig_with):
    rig = rig_with(TRIANGLE)
    safe = protect(rig, "AB", 5)
    rig.set_links(down="A-B", unreachable="A-C C-B")
    assert (paths(rig, safe), rig.placed(safe)[1]) == (("AB", "ACB", "in_use"), 5)
    rig.set_links(unreachable="A-C C-B")
    assert paths(rig, safe) == ("AB", "ACB", "ready")
    rig.set_links(down="A-B")
    assert paths(rig, safe) == ("ACB", "", "in_use")


def test_protection_is_lost_where_the_switches_cannot_fail_over(rig_with):
    rig = rig_with(TRIANGLE)
    safe = protect(rig, "AB", 5, match=TCP)
    rig.dataplane.states = rig.dataplane.states._replace(no_failover=frozenset([0]))
    rig.wait(0)
    assert rig.view(safe).protection == "lost"
    with pytest.raises(NotInstalledError, match="link A-B"):
        protect(rig, "AB", 1, match=UDP)


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"path": ["A", "B"]}, "fixed `path`"),
        ({"movable": True}, "cannot be `movable`"),
        ({"volume": "1Gbit", "deadline": 2000}, "transfer"),
    ],
)
def test_what_cannot_be_protected_is_refused_with_the_cause(rig_with, terms, cause):
    with pytest.raises(InputError, match=cause):
        protect(rig_with(TRIANGLE), "AB", 1, **terms)


def test_a_full_table_of_groups_keeps_its_backups_and_takes_no_more(rig_with):
    rig = rig_with(TRIANGLE)
    safe = protect(rig, "AB", 1, match=TCP)
    booked = protect(rig, "AB", 1, match=UDP, start_at=1100)
    rig.dataplane.states = rig.dataplane.states._replace(groups_full=frozenset([0, 1]))
    run_until(rig, 1200)
    assert [rig.view(key).protection for key in (safe, booked)] == ["ready", "lost"]
    assert rig.placed(booked) == ("AB", 1)


def test_a_request_waits_for_a_switch_that_its_backup_needs(rig_with):
    rig = rig_with(TRIANGLE)
    rig.set_links(unreachable="A-C C-B")
    with pytest.raises(NotInstalledError, match="waiting for these switches"):
        protect(rig, "AB", 1)
