"""The controller hands out all the room there is, and says so."""

import pytest

from provisioner_app.api.routes.tenant_view import shown
from provisioner_app.control.model.dataplane import LinkReport
from provisioner_app.control.model.exceptions import NotInstalledError
from provisioner_app.core.errors import PolicyError
from provisioner_app.switches.rules.builder import RuleBuilder
from provisioner_app.switches.rules.difference import LimitSteps
from tests.control.rig import SQUARE, G, Rig, topology_of
from tests.control.timed import TCP, UDP, events
from tests.support.networks import POLICIES

LINE = topology_of("A-B B-C", 10 * G)
LAST = {"ends": "AB", "gbps": 8, "price_per_gbit": 9}


def full_line(policy="provisioner", **settings):
    """The `LAST` request throttles connection 1, which frees B-C for connection 2."""
    rig = Rig(links=LINE, policy=policy, **settings)
    rig.connect("AC", 6, min_bandwidth=G, price_per_gbit=2)
    rig.connect("BC", 4, min_bandwidth=G, price_per_gbit=1, match=TCP, name="second")
    rig.connect("BC", 3, price_per_gbit=9, match=UDP)
    assert gbps(rig) == [6, 1, 3]
    return rig


def gbps(rig):
    return [each.rate_bps / G for each in rig.state.records.values()]


@pytest.mark.parametrize("policy", POLICIES[1:])
def test_the_room_that_a_throttle_frees_on_other_links_is_handed_out_at_once(policy):
    rig = full_line(policy)
    preview = rig.ask(**LAST, dry_run=True).decision
    assert gbps(rig) == [6, 1, 3]
    decision = rig.ask(**LAST).decision
    assert gbps(rig) == [2, 4, 3, 8]
    assert decision == preview
    assert [(each.id, each.to_bps) for each in decision.throttled] == [(1, 2 * G)]
    assert events(rig, 2) == ["served", "throttled", "restored"]


def test_the_raise_is_in_the_same_batch_and_reaches_a_switch_after_the_throttle():
    rig, builder = full_line(), RuleBuilder(LINE)
    before = builder.whole_switch("B", rig.state.records_at("B"))
    rig.connect(**LAST)
    after = builder.whole_switch("B", rig.state.records_at("B"))
    steps = LimitSteps.between(before.queues, after.queues)
    assert rig.dataplane.batches[-1] == [1, 2, 4]
    assert {each.connection_id for each in steps.lower.values()} == {1}
    assert {each.connection_id for each in steps.lift.values()} == {2}


def test_a_tenant_is_not_told_whom_its_request_has_throttled_or_raised(tmp_path):
    classes = tmp_path / "classes.yaml"
    classes.write_text("gold: {min_share: 1, price_per_gbit: 9, blocking_share: 0}")
    rig = full_line(service_classes=classes)
    decision = rig.ask("AB", 8, tenant="acme", service_class="gold").decision
    assert gbps(rig)[1] == 4
    told = shown(decision, rig.state, "acme", is_change=False)
    assert (told.throttled, told.explanation) == ([], "Served at 8 Gbit/s on A-B.")
    assert [each.connection_id for each in rig.state.events.after(0, "acme")] == [4]


@pytest.mark.parametrize("policy", POLICIES)
def test_idle_room_in_a_store_is_handed_out_at_the_start(tmp_path, policy):
    rig = Rig(tmp_path / "store.db", LINE, policy=policy)
    rig.connect("AC", 6, min_bandwidth=G, price_per_gbit=1)
    stored = rig.store.load()["connections"]["1"]
    rig.store.commit({("connections", "1"): stored | {"rate_bps": G}})
    rig.restart()
    assert (gbps(rig), events(rig, 1)[-1]) == ([6], "restored")
    rig.close()


def test_a_switch_that_returns_in_a_batch_that_fails_still_gets_its_raises():
    rig = full_line()
    rig.set_links(unreachable="B-C")
    rig.controller.release(3)
    rig.dataplane.states, rig.dataplane.refusing = LinkReport(), True
    with pytest.raises(NotInstalledError):
        rig.ask("AB", 1)
    rig.wait(0)
    assert gbps(rig) == [6, 4]


def test_a_switch_that_refuses_new_paths_holds_up_no_raise_and_transfers_give_way_later():
    rig = Rig(links=SQUARE + " D-E E-F")
    waiting, leaving = rig.connect("AD", 15), rig.connect("AE", 15, path=[*"ACDE"])
    throttled = rig.connect("DF", 18, min_bandwidth=G, price_per_gbit=1)
    transfer = rig.connect("EF", 10, volume="1000Gbit", deadline=2000, match=UDP)
    rig.set_links(down="A-B")
    rig.dataplane.refusing = True
    rig.controller.release(leaving)
    assert [rig.placed(key)[1] for key in (waiting, throttled, transfer)] == [0, 10, 10]
    rig.dataplane.refusing = False
    rig.wait(0)
    assert [rig.placed(key)[1] for key in (waiting, throttled, transfer)] == [15, 18, 2]


def test_a_switch_that_refuses_a_move_back_holds_up_neither_a_release_nor_a_raise():
    rig = Rig()
    displaced, _ = rig.connect("AD", 15, min_bandwidth=G), rig.connect("CD", 12)
    leaving = rig.connect("CD", 2, match=TCP)
    rig.set_links(down="A-B")
    rig.dataplane.states, rig.dataplane.refusing = LinkReport(), True
    rig.controller.release(leaving)
    assert rig.placed(displaced) == ("ACD", 8)
    rig.dataplane.refusing = False
    rig.wait(0)
    assert rig.placed(displaced) == ("ABD", 15)


def own_policy(tmp_path, upgrade):
    path = tmp_path / "mine.py"
    decide = "decide = lambda network, request: network.plan_by('provisioner', request)"
    path.write_text(f"{decide}\nupgrade = lambda network: {upgrade}\n")
    return str(path)


def test_an_own_policy_may_keep_room_back_and_hand_it_out_later(tmp_path):
    upgrade = "network.upgrades(lambda each: each.id) if network.now > 1000 else {}"
    rig = full_line(own_policy(tmp_path, upgrade))
    rig.connect(**LAST)
    assert gbps(rig) == [2, 1, 3, 8]
    rig.wait(1)
    rig.amend(4, name="on another link")
    assert gbps(rig) == [2, 4, 3, 8]


def test_what_an_own_policy_lowers_after_a_request_is_in_the_decision(tmp_path):
    rig = full_line(own_policy(tmp_path, "{1: 10**9} if 4 in network.connections else {}"))
    decision = rig.ask(**LAST).decision
    assert ([each.to_bps for each in decision.throttled], decision.loss_per_s) == ([G], 10)


def test_a_wrong_upgrade_after_a_request_changes_nothing(tmp_path):
    rig = full_line(own_policy(tmp_path, "{1: 6 * 10**9} if 4 in network.connections else {}"))
    with pytest.raises(PolicyError, match="overbooks link A-B"):
        rig.ask(**LAST)
    draft = rig.controller.writer.draft.network
    assert (draft.connections, draft.demand.count) == (rig.state.network.connections, 3)
