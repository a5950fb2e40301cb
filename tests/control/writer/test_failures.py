"""Recovery, draining, unreachable switches, and stores that no longer fit the topology."""

import pytest

from provisioner_app.control.model.exceptions import NotInstalledError
from provisioner_app.store.base import StoreError
from tests.control.rig import SQUARE, G, Rig, topology_of

TCP = {"protocol": "tcp"}


def test_one_that_cannot_pay_for_a_throttle_waits_earns_nothing_and_returns(rig):
    poor = rig.connect("AD", 10, price_per_gbit=1, blocking_cost=10**9)
    rich = rig.connect("AC", 20, min_bandwidth=5 * G, price_per_gbit=2)

    rig.set_links(down="A-B")
    rig.wait(10)

    assert (rig.view(poor).state, rig.placed(rich)) == ("waiting", ("AC", 20))
    assert (rig.earnings.revenue, rig.earnings.penalties) == (pytest.approx(400), 0)
    rig.restart()
    rig.controller.release(rich)
    assert rig.placed(poor) == ("ACD", 10)


def test_recovery_honours_constraints(rig):
    short = rig.connect("AB", 1, max_hops=2)
    shy = rig.connect("AD", 1, avoid_links=[["C", "D"]])
    rig.set_links(down="A-B")
    assert [rig.placed(short), rig.placed(shy)] == [("", 0), ("", 0)]
    rig.set_links()
    assert [rig.placed(short), rig.placed(shy)] == [("AB", 1), ("ABD", 1)]


def test_a_drain_keeps_what_cannot_move_until_it_can_and_outlives_a_restart(rig):
    unmoved, blocker = rig.connect("AD", 10), rig.connect("AC", 15)

    rig.controller.drain("B-A", True)
    assert rig.placed(unmoved) == ("ABD", 10)
    rig.restart()
    assert rig.placed(rig.connect("AB", 1)) == ("ACDB", 1)
    rig.controller.release(blocker)
    assert rig.placed(unmoved) == ("ACD", 10)

    rig.controller.drain("A-B", False)
    assert rig.placed(rig.connect("AB", 1, match=TCP)) == ("AB", 1)


def test_a_connection_through_an_unreachable_switch_is_neither_throttled_nor_upgraded(rig):
    held = rig.connect("AD", 20, min_bandwidth=G, price_per_gbit=1)
    expensive = rig.connect("AB", 5, price_per_gbit=9, path=["A", "B"])
    rig.set_links(unreachable="B-D")

    assert (
        rig.ask("AB", 5, price_per_gbit=9, path=["A", "B"], match=TCP).decision.reason
        == "no_capacity"
    )
    with pytest.raises(NotInstalledError):
        rig.amend(held, bandwidth=2 * G)
    with pytest.raises(NotInstalledError):
        rig.ask("BD", 1, path=["B", "D"])
    assert rig.ask("BC", 1, max_hops=1).decision.reason == "no_capacity"  # No switch would help.
    rig.controller.release(expensive)
    assert rig.placed(held) == ("ABD", 15)

    rig.set_links()
    assert rig.placed(held) == ("ABD", 20)


def test_a_switch_that_keeps_refusing_does_not_hold_a_release_up(rig):
    waiting, leaving = rig.connect("AD", 15), rig.connect("AC", 15)
    rig.set_links(down="A-B")
    rig.dataplane.refusing = True
    rig.controller.release(leaving)
    assert list(rig.state.records) == [waiting]

    rig.dataplane.refusing = False
    rig.wait(0)
    assert rig.placed(waiting) == ("ACD", 15)


def test_a_new_path_takes_over_the_last_vlan_id_of_the_old_one():
    rig = Rig(links="S-A " + SQUARE, vlans="7-7")
    connection = rig.connect("SD", 1)
    rig.set_links(down="A-B")
    assert (rig.placed(connection), rig.view(connection).vlans) == (("SACD", 1), [7, 7, 7])


@pytest.mark.parametrize(
    ("topology", "cause"),
    [
        (topology_of("A-C B-D"), "drop connection 1 .link A-B would be gone"),
        (topology_of("A-B B-C"), "drop connection 1 .its port D would be gone"),
        (topology_of(SQUARE, 5 * G), "drop connection 1 .A-B would be too small"),
    ],
)
def test_a_topology_that_no_longer_fits_is_refused_and_loses_nothing(rig, topology, cause):
    connection = rig.connect("AD", 10)
    earlier, rig.topology = rig.topology, topology
    with pytest.raises(StoreError, match=cause):
        rig.restart()
    rig.topology = earlier
    rig.restart()
    assert rig.placed(connection) == ("ABD", 10)


def test_a_reordered_topology_keeps_paths_parallel_links_and_prices(tmp_path):
    rig = Rig(tmp_path / "store.db", links="A-B A-B B-C")
    rig.connect("AB", 15)
    second = rig.connect("AC", 15, service_class="elastic")
    before = rig.view(second)
    assert before.links == ["A-B~2", "B-C"]

    rig.topology = topology_of("A-C B-C A-B A-B")  # A and C are now one hop apart.
    rig.restart()
    assert rig.view(second) == before


@pytest.mark.parametrize(
    ("edit", "cause"),
    [({"min_bps": "N/A"}, "min_bps"), ({"vlans": [1]}, "do not agree"), ({"id": 2}, "the key")],
)
def test_a_damaged_connection_is_named_with_its_field(rig, edit, cause):
    rig.connect("AD", 10)
    rig.store.commit({("connections", "1"): rig.store.load()["connections"]["1"] | edit})
    with pytest.raises(StoreError, match=f"connection 1 is damaged.*{cause}"):
        rig.restart()
