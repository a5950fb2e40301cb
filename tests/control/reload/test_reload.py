"""What a reload does to connections and bookings. Links have 10 Gbit/s, and now is 1,000."""

import gc
import weakref
from dataclasses import replace

import eventlet
import pytest

from provisioner_app.control.reload.report import ReloadRefusedError
from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.topology import Link, Node, Topology
from provisioner_app.core.terms.service_class import PAPER_CLASSES
from provisioner_app.store.base import StoreError
from tests.control.rig import G
from tests.control.timed import TCP, UDP, events, run_until

TRIANGLE = "A-B A-C C-B"


def network(links, transit=""):
    """Links are as "A-B", or "A-B=4" with a capacity in Gbit/s."""
    named = [each.partition("=") for each in links.split()]
    made = [Link(*ends.split("-"), int(gbps or 10) * G) for ends, _, gbps in named]
    nodes = dict.fromkeys(end for link in made for end in (link.source, link.target))
    return Topology([Node(node, transit=node in transit) for node in nodes], made)


@pytest.fixture(params=["reload", "restart"])
def apply(request):
    """An edit has the same result whether it is reloaded, or found at the start."""

    def edit(rig, links, **details):
        if request.param == "reload":
            rig.reload(network(links, **details))
        else:
            rig.topology = network(links, **details)
            rig.restart()
        rig.wait(0)

    return edit


def ids(affected):
    return [each.id for each in affected]


def everything(rig):
    state = rig.state
    return state.topology, dict(state.records), dict(state.events.entries), rig.store.load()


def test_a_new_link_is_used_at_once_and_touches_no_connection(rig_with, apply):
    rig = rig_with("A-B B-C")
    key = rig.connect("AC", 10)
    before, stored = rig.view(key), rig.store.load()["connections"].texts
    apply(rig, "D-A A-C B-C A-B")
    assert (rig.view(key), events(rig, key)) == (before, ["served"])
    assert rig.store.load()["connections"].texts == stored
    assert rig.placed(rig.connect("DC", 10)) == ("DAC", 10)


def test_a_lower_capacity_throttles_the_cheapest_and_a_higher_one_restores_it(rig_with, apply):
    rig = rig_with()
    cheap = rig.connect("AB", 5, min_bandwidth=G, price_per_gbit=1, match=TCP)
    dear = rig.connect("AB", 5, min_bandwidth=G, price_per_gbit=9, match=UDP)
    rig.wait(10)
    apply(rig, "A-B=7")
    assert (rig.placed(cheap), rig.placed(dear)) == (("AB", 2), ("AB", 5))
    rig.wait(10)
    apply(rig, "A-B")
    assert events(rig, cheap) == ["served", "throttled", "restored"]
    assert rig.bill()[0].revenue == 10 * 5 + 10 * 2


def test_a_throttled_connection_moves_if_another_path_has_its_full_rate(rig_with, apply):
    rig = rig_with(TRIANGLE)
    key = rig.connect("AB", 8, min_bandwidth=G)
    apply(rig, "A-B=4 A-C C-B")
    assert rig.placed(key) == ("ACB", 8)


def test_where_the_minimums_do_not_fit_those_that_can_move_do(rig_with, apply):
    rig = rig_with(TRIANGLE)
    dear = rig.connect("AB", 4, price_per_gbit=9, match=TCP)
    fixed = rig.connect("AB", 4, price_per_gbit=1, path=[*"AB"], match=UDP)
    booked = rig.connect("AB", 2, start_at=2000, duration_s=9, match={"protocol": "icmp"})
    apply(rig, "A-B=5 A-C C-B")
    assert [rig.placed(key)[0] for key in (dear, fixed, booked)] == ["ACB", "AB", "ACB"]
    run_until(rig, 2000)
    assert rig.placed(booked) == ("ACB", 2)


@pytest.mark.parametrize("policy", ["provisioner", "baseline", "priced"])
def test_a_connection_off_a_removed_link_gets_its_minimum_even_at_a_loss(rig_with, policy):
    rig = rig_with(TRIANGLE, policy=policy)
    cheap = rig.connect("AB", 6, min_bandwidth=4 * G, price_per_gbit=1)
    dear = rig.connect("AC", 10, min_bandwidth=G, price_per_gbit=50)
    before = everything(rig)
    preview = rig.reload(network("A-C C-B"), dry_run=True)
    assert everything(rig) == before
    report = rig.reload(network("A-C C-B"))
    assert report == preview.model_copy(update={"applied": True})
    assert (ids(report.moved), ids(report.throttled)) == ([cheap], [cheap, dear])
    assert (rig.placed(cheap), rig.placed(dear)) == (("ACB", 4), ("AC", 6))


def test_the_second_of_two_parallel_links_keeps_its_id_and_its_connections(rig_with, apply):
    rig = rig_with("A-B A-B")
    key = rig.connect("AB", 1, match=TCP)
    rig.controller.drain("A-B", True)
    avoiding = rig.connect("AB", 1, avoid_links=["A-B"], start_at=2000, match=UDP)
    before = rig.view(key), rig.view(avoiding)
    apply(rig, "A-B")
    rig.restart()
    assert (rig.view(key), rig.view(avoiding)) == before
    assert ([x.id for x in rig.state.topology.links], rig.state.drained) == (["A-B~2"], set())


@pytest.mark.parametrize(
    ("edited", "why"),
    [
        (network("A-B=3 B-C"), "A-B would be too small"),
        (network("A-D B-C"), "link A-B would be gone"),
        (network("A-B B-C", transit="A"), "its port A would be gone"),
        (network("B-C"), "its port A would be gone"),
    ],
)
@pytest.mark.parametrize("start_at", [None, 2000])
def test_a_broken_guarantee_is_refused_unless_it_is_forced(rig_with, edited, why, start_at):
    rig = rig_with("A-B B-C")
    doomed, other = rig.connect("AC", 4, start_at=start_at, price_per_gbit=1), rig.connect("BC", 1)
    rig.wait(10)
    before = everything(rig)
    with pytest.raises(ReloadRefusedError, match=f"drop connection 1 .{why}"):
        rig.reload(edited)
    assert ids(rig.reload(edited, dry_run=True, force=True).dropped) == [doomed]
    assert everything(rig) == before

    rig.reload(edited, force=True)
    rig.restart()
    assert (list(rig.state.records), events(rig, doomed)[-1]) == ([other], "dropped")
    assert rig.earnings.revenue == sum(row.revenue for row in rig.bill()) == (0 if start_at else 40)


def test_a_start_that_was_refused_can_run_on_the_stored_network(rig_with):
    rig = rig_with("A-B B-C")
    key = rig.connect("AC", 4)
    rig.topology = network("A-B B-C", transit="A")
    with pytest.raises(StoreError, match="RELOAD_AT_START=false"):
        rig.restart()
    rig.settings = rig.settings.model_copy(update={"reload_at_start": False})
    rig.restart()
    assert rig.placed(key) == ("ABC", 4)
    assert [each.kind for each in rig.controller.problems()] == ["files_differ"]


def test_an_earlier_releases_store_is_refused_if_a_connection_ends_at_a_transit_node(rig_with):
    rig = rig_with("A-B B-C")
    rig.connect("AC", 4)
    rig.store.commit({("meta", "network"): None})
    rig.topology = network("A-B B-C", transit="A")
    with pytest.raises(StoreError, match="it ends at A, which is a transit node"):
        rig.restart()


def test_new_prices_apply_to_new_contracts_only(rig_with):
    rig = rig_with()
    old = rig.connect("AB", 1, service_class="elastic", match=TCP)
    price = rig.view(old).price_per_gbit
    classes = {"elastic": replace(PAPER_CLASSES["elastic"], price_per_gbit=7)}
    changes = rig.reload(network("A-B"), classes).changes
    assert (changes[-1].id, changes[-1].detail) == (
        "elastic",
        f"price_per_gbit from {price:g} to 7",
    )
    assert rig.amend(old, bandwidth=2 * G).connection.price_per_gbit == price
    assert rig.ask("AB", 1, service_class="elastic", match=UDP).connection.price_per_gbit == 7
    with pytest.raises(InputError, match="not one of elastic"):
        rig.ask("AB", 1, service_class="background")


def test_drains_failures_windows_and_constraints_follow_their_links(rig_with):
    rig = rig_with("A-B A-C C-B A-D D-B A-E E-B")
    key = rig.connect("AB", 1, avoid_nodes=["D"])
    rig.controller.drain("A-C", True)
    rig.announce("D-B A-E", start_at=9000, duration_s=10)
    rig.set_links(down="A-E")
    rig.reload(network("B-E E-A B-D D-A B-C C-A B-A"))
    rig.set_links(down="A-E A-B")
    assert rig.view(key).state == "waiting"
    links = rig.controller.reports.links(rig.state.topology.links)
    assert [each.id for each in links if each.drained] == ["A-C"]
    rig.reload(network("A-B A-E E-B"))
    assert [each.links for each in rig.controller.reports.windows()] == [["A-E"]]


def test_a_store_that_fails_leaves_the_old_network(rig_with, monkeypatch):
    rig = rig_with(TRIANGLE)
    key = rig.connect("AB", 1)
    before = everything(rig)
    with monkeypatch.context() as patched, pytest.raises(StoreError):
        patched.setattr(rig.store, "commit", lambda _: (_ for _ in ()).throw(StoreError("full")))
        rig.reload(network("A-C C-B"))
    assert everything(rig) == before
    assert rig.amend(key, bandwidth=2 * G).connection.path == [*"AB"]


def test_changes_and_dry_runs_beside_a_reload_are_not_lost(rig_with):
    rig = rig_with(TRIANGLE)

    def client(number):
        for port in range(100 * number + 1, 100 * number + 12):
            outcome = rig.ask("AB", 0.01, match=TCP | {"port": port}, dry_run=number == 0)
            assert outcome.connection.links in (["A-B"], ["A-C", "C-B"])
            if number == 1:
                rig.controller.release(outcome.connection.id)

    clients = [eventlet.spawn(client, number) for number in range(3)]
    for links in ("C-B A-C", TRIANGLE, "D-A C-B A-C"):
        rig.reload(network(links))
    for each in clients:
        each.wait()
    rig.restart()
    assert [rig.placed(key) for key in rig.state.records] == [("ACB", 0.01)] * 11


def test_a_connection_behind_an_unreachable_switch_is_throttled_and_not_dropped(rig_with):
    rig = rig_with("A-B")
    key = rig.connect("AB", 10, min_bandwidth=G)
    rig.set_links(unreachable="A-B")
    rig.reload(network("A-B=8"))
    assert rig.placed(key) == ("AB", 8)


def test_an_edit_may_not_leave_a_waiting_connection_with_no_path_to_wait_for(rig_with):
    rig = rig_with("A-B B-C")
    rig.connect("AC", 5)
    rig.set_links(down="B-C")
    with pytest.raises(ReloadRefusedError, match="it is waiting for a path"):
        rig.reload(network("A-B B-C=1"))
    rig.reload(network("A-B B-C=5"))


def test_a_booking_at_risk_may_move_to_another_link_that_is_down(rig_with):
    rig = rig_with(TRIANGLE)
    key = rig.connect("AB", 1, start_at=9000, duration_s=60)
    rig.set_links(down="A-B A-C")
    rig.reload(network("A-C C-B"))
    assert (rig.view(key).path, rig.view(key).at_risk) == ([*"ACB"], True)


def test_a_window_stays_with_a_link_that_is_plugged_into_another_port(rig_with):
    rig = rig_with("A-B")
    rig.announce("A-B", start_at=2000, duration_s=60)
    rig.reload(Topology([Node("A"), Node("B")], [Link("A", "B", 10 * G, source_port=9)]))
    assert not rig.ask("AB", 1, start_at=2000, duration_s=60).connection


def test_the_old_network_is_freed_without_a_full_collection(rig_with, request):
    rig = rig_with(TRIANGLE)
    rig.connect("AC", 1)
    old = [weakref.ref(x) for x in (rig.state.topology, rig.state.network.routes)]
    gc.disable()
    request.addfinalizer(gc.enable)
    rig.reload(f"{TRIANGLE} A-B")
    assert [each() for each in old] == [None, None]
