"""What needs attention after failures, and the metrics that count it."""

from prometheus_client.parser import text_string_to_metric_families

from provisioner_app.control.reports.attention import attention
from provisioner_app.metrics.counters import Registry
from tests.control.timed import TCP, run_until


def troubles(rig):
    found = attention(rig.state, rig.controller.reports)
    return {each.kind: [*map(int, each.subjects)] for each in found}


def values(registry, *names):
    families = text_string_to_metric_families(registry.text().decode())
    found = {each.name: each.value for family in families for each in family.samples}
    return [found.get(f"provisioner_{name}") for name in names]


def test_a_failover_and_a_missed_deadline_are_shown_and_counted_once(rig_with):
    rig = rig_with("A-B A-C C-B B-D")
    registry, totals = Registry(rig.controller), ("failovers_total", "missed_deadlines_total")
    safe = rig.connect("AB", 1, protected=True)
    transfer = rig.connect("BD", 2, volume="100Gbit", deadline=1080, match=TCP)
    assert troubles(rig) == {}
    assert values(registry, "transfers", "transfer_slack_seconds", *totals) == [1, 30, 0, 0]

    rig.set_links(down="A-B B-D")
    expected = {"waiting": [transfer], "unprotected": [safe], "transfer_behind": [transfer]}
    assert troubles(rig) == expected
    assert values(registry, "transfer_slack_seconds", *totals) == [None, 1, 0]

    run_until(rig, 1100)
    rig.set_links()
    assert (troubles(rig), values(registry, *totals)) == ({}, [1, 1])
    rig.controller.follow(rig.store.load(), None)
    standby = Registry(rig.controller)
    rig.controller.lead()
    assert (values(registry, *totals), values(standby, *totals)) == ([1, 1], [0, 0])


def test_a_connection_that_maintenance_will_strand_is_shown(rig_with):
    rig = rig_with()
    key = rig.connect("AB", 1)
    rig.announce("A-B", start_at=5000, duration_s=60)
    assert troubles(rig) == {"path_at_risk": [key]}
