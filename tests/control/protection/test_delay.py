"""Limits on delay. The direct link from A to B is the slowest way."""

import pytest

from provisioner_app.control.reload.report import ReloadRefusedError
from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.topology import Link, Node, Topology
from tests.control.rig import G
from tests.control.timed import TCP


def network(**changed):
    delays = {"AB": 9, "AC": 0.1, "CB": 0.2, "AD": 1, "DB": 1} | changed
    links = [Link(*ends, 10 * G, delay_ms=delay) for ends, delay in delays.items()]
    return Topology([Node(node) for node in "ABCD"], links)


def test_a_path_at_exactly_its_limit_is_taken_and_a_tenant_pays_for_its_hops(rig_with):
    rig = rig_with(network())
    made = rig.ask("AB", 1, max_delay_ms=0.3, tenant="acme", service_class="elastic").connection
    assert (made.path, made.delay_ms, made.max_delay_ms) == (list("ACB"), 0.3, 0.3)
    assert made.price_per_gbit == pytest.approx(0.06 * 2**0.5)


def test_the_obstacle_is_delay_if_only_slower_paths_would_do(rig_with):
    rig = rig_with(network())
    too_strict = rig.ask("AB", 1, max_delay_ms=0.29, blocking_cost=5).decision
    assert (too_strict.obstacle.kind, too_strict.penalty) == ("delay", 0)
    rig.connect("AC", 10)
    assert rig.ask("AB", 1, max_delay_ms=1).decision.obstacle.kind == "delay"


def test_a_reroute_keeps_to_the_limit_even_if_the_connection_must_wait(rig_with):
    rig = rig_with(network())
    key = rig.connect("AB", 1, max_delay_ms=2)
    rig.set_links(down="A-C")
    assert rig.placed(key) == ("ADB", 1)
    rig.set_links(down="A-C A-D")
    assert rig.view(key).state == "waiting"


def test_the_backup_keeps_to_the_limit(rig_with):
    rig = rig_with(network())
    made = rig.ask("AB", 1, max_delay_ms=2, protected=True).connection
    assert sorted((made.delay_ms, made.backup_delay_ms)) == [0.3, 2]
    assert rig.amend(made.id, max_delay_ms=1.9).decision.obstacle.kind == "delay"


@pytest.mark.parametrize("policy", ["provisioner", "lp-k1", "sp-k1", "exact", "priced"])
def test_a_crunched_request_throttles_within_its_limit(rig_with, policy):
    rig = rig_with(network(), policy=policy)
    for ends, match in (("AC", None), ("CB", None), ("AC", TCP)):
        rig.connect(ends, 5, min_bandwidth=3 * G, price_per_gbit=0.01, match=match)
    key = rig.connect("AB", 4, price_per_gbit=1, max_delay_ms=1)
    assert rig.placed(key) == ("ACB", 4)


def test_a_reload_that_slows_a_link_moves_or_drops_what_is_over_its_limit(rig_with):
    rig = rig_with(network())
    key = rig.connect("AB", 1, max_delay_ms=2)
    assert [each.path for each in rig.reload(network(AC=5)).moved] == [list("ADB")]
    with pytest.raises(ReloadRefusedError, match="limit on delay"):
        rig.reload(network(AC=5, AD=5))
    assert rig.placed(key) == ("ADB", 1)


def test_a_link_of_unknown_delay_is_not_used(rig_with):
    rig = rig_with(network(AB=None))
    assert rig.ask("AB", 1, dry_run=True).connection.delay_ms is None
    assert rig.placed(rig.connect("AB", 1, max_delay_ms=100))[0] == "ACB"
    with pytest.raises(InputError, match="no link of the topology has a delay_ms"):
        rig_with("A-B").ask("AB", 1, max_delay_ms=100)
