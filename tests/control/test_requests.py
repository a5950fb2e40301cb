"""Admission, change and release, and the money that they come to."""

import eventlet
import pytest

from provisioner_app.control.model.exceptions import BusyError, NotFoundError, NotInstalledError
from provisioner_app.core.errors import InputError
from tests.control.rig import G, Rig, caller

TCP, UDP = {"protocol": "tcp"}, {"protocol": "udp"}
WEB = {"protocol": "tcp", "port": 80}
AB = ["A", "B"]


def cheap(rig, **terms):
    return rig.connect("AB", 20, min_bandwidth=5 * G, price_per_gbit=1, path=AB, **terms)


def test_earnings_follow_a_throttle_an_expiry_and_a_block(rig):
    victim = cheap(rig)
    rig.wait(10)
    rig.connect("AB", 10, price_per_gbit=3, duration_s=100, path=AB, match=TCP)
    blocked = rig.ask("AB", 10, price_per_gbit=3, blocking_cost=7, path=AB, match=UDP)
    assert (blocked.decision.reason, rig.placed(victim)) == ("no_capacity", ("AB", 10))

    rig.wait(100)
    assert rig.placed(victim) == ("AB", 20)
    rig.wait(5)

    earnings = rig.earnings
    assert earnings.revenue == pytest.approx(20 * 10 + (10 + 30) * 100 + 20 * 5)
    assert (earnings.given_up, earnings.penalties) == (pytest.approx(10 * 100), 7)
    assert (earnings.requests, earnings.crunched, earnings.blocked) == (3, 2, 1)
    assert rig.controller.reports.recent.counts(rig.now) == (2, 3)
    assert rig.controller.reports.recent.counts(rig.now + 600) == (0, 0)


def test_a_connection_earns_only_up_to_its_end_however_late_that_is_seen(rig):
    rig.connect("AB", 2, price_per_gbit=1, duration_s=10)
    rig.now += 500
    assert rig.earnings.revenue == pytest.approx(20)
    rig.restart()
    assert (rig.earnings.revenue, len(rig.state.records)) == (pytest.approx(20), 0)


def test_a_dry_run_shows_the_real_decision_and_changes_nothing(rig):
    victim = cheap(rig)
    terms = {"price_per_gbit": 3, "path": AB, "match": TCP}
    stored = rig.store.load()

    preview = rig.ask("AB", 10, dry_run=True, **terms)

    assert (rig.placed(victim), rig.store.load()) == (("AB", 20), stored)
    assert preview.decision.throttled
    assert rig.ask("AB", 10, **terms).decision == preview.decision


@pytest.mark.parametrize(
    ("live", "asked", "conflict"),
    [
        (("AB", None), ("BA", None), True),
        (("AB", None), ("AB", {}), True),
        (("AB", TCP), ("BA", TCP), True),
        (("AB", WEB), ("AB", WEB), True),
        (("AB", {"vlan": 5}), ("CA", {"vlan": 5}), True),
        (("AB", WEB), ("BA", WEB), False),
        (("AB", None), ("AB", WEB), False),
        (("AB", TCP), ("AB", UDP), False),
        (("AB", None), ("AD", None), False),
        (("AB", {"vlan": 5}), ("CD", {"vlan": 5}), False),
    ],
)
def test_matches_that_cannot_be_told_apart_conflict(live, asked, conflict):
    rig = Rig()
    rig.connect(live[0], 1, match=live[1])
    outcome = rig.ask(asked[0], 1, match=asked[1], blocking_cost=9)
    assert outcome.decision.reason == ("conflict" if conflict else None)
    assert rig.earnings.penalties == 0


def test_a_key_is_decided_once_for_each_tenant_and_outlives_a_restart(rig):
    first = rig.ask("AB", 1, key="k", tenant="one")
    blocked = rig.ask("AB", 20, key="b", blocking_cost=5, path=AB, match=TCP)
    rig.restart()

    assert rig.ask("AB", 1, key="k", tenant="one") == first._replace(replayed=True)
    assert (
        rig.ask("AB", 20, key="b", blocking_cost=5, path=AB, match=TCP).decision == blocked.decision
    )
    assert rig.earnings.penalties == 5
    assert not rig.ask("CD", 1, key="k", tenant="two").replayed
    with pytest.raises(InputError, match="Idempotency-Key"):
        rig.ask("AB", 2, key="k", tenant="one")


def test_history_and_keys_are_bounded_and_ids_are_never_reused(tmp_path):
    rig = Rig(tmp_path / "store.db", history=3, idempotency_keys=2)
    for number in range(12):
        rig.controller.release(rig.connect("AB", 1, key=str(number)))
        if number == 9:
            rig.restart()

    stored = rig.store.load()
    assert [entry.connection_id for entry in rig.state.decisions.entries.values()] == [10, 11, 12]
    assert (len(stored["decisions"]), len(stored["idempotency"])) == (3, 2)
    assert [rig.ask("AB", 1, key=key).replayed for key in ("10", "11", "9")] == [True, True, False]


def test_a_refusal_by_a_switch_changes_nothing_and_can_be_retried(rig):
    victim = cheap(rig)
    rig.dataplane.refusing = True
    with pytest.raises(NotInstalledError):
        rig.ask("AB", 10, price_per_gbit=3, path=AB, match=TCP, key="k")
    assert (rig.placed(victim), rig.earnings.requests) == (("AB", 20), 1)

    rig.dataplane.refusing = False
    assert rig.ask("AB", 10, price_per_gbit=3, path=AB, match=TCP, key="k").decision.throttled


def test_a_tenant_cannot_reach_anothers_connection(rig):
    theirs = rig.connect("AB", 1, tenant="one")
    with pytest.raises(NotFoundError):
        rig.controller.release(theirs, caller("two"))
    assert str(theirs) not in rig.ask("AB", 1, tenant="two").decision.explanation
    rig.controller.release(theirs, caller("one"))


def test_changes_past_the_waiting_limit_are_refused_at_once():
    rig = Rig(max_waiting=2)
    with rig.controller.writer.lock:
        waiting = [eventlet.spawn(rig.connect, ends, 1) for ends in ("AB", "AC")]
        eventlet.sleep(0)
        with pytest.raises(BusyError):
            rig.ask("AD", 1)
    assert [thread.wait() for thread in waiting] == [1, 2]


class TestAmend:
    def test_asking_for_less_hands_the_room_out(self, rig):
        victim = cheap(rig)
        expensive = rig.connect("AB", 10, price_per_gbit=3, path=AB, match=TCP)
        rig.amend(expensive, bandwidth=4 * G)
        assert (rig.placed(expensive), rig.placed(victim)) == (("AB", 4), ("AB", 16))

    def test_a_new_name_leaves_a_throttled_connection_as_it_is(self, rig):
        victim = cheap(rig)
        rig.connect("AB", 10, price_per_gbit=3, path=AB, match=TCP)
        vlans = rig.view(victim).vlans
        renamed = rig.amend(victim, name="backup").connection
        assert (renamed.name, renamed.bandwidth_bps, renamed.vlans) == ("backup", 10 * G, vlans)

    def test_asking_for_more_finds_another_path(self, rig):
        growing = rig.connect("AD", 5)
        rig.connect("AB", 15)
        rig.amend(growing, bandwidth=12 * G)
        assert rig.placed(growing) == ("ACD", 12)

    @pytest.mark.parametrize(
        ("price", "reason", "rates"), [(3, None, (8, 12)), (0.5, "unprofitable", (10, 10))]
    )
    def test_only_the_extra_revenue_pays_for_a_throttle(self, rig, price, reason, rates):
        expensive = rig.connect("AB", 10, price_per_gbit=price, path=AB, match=TCP)
        victim = rig.connect("AB", 10, min_bandwidth=5 * G, price_per_gbit=1, path=AB)
        assert rig.amend(expensive, bandwidth=12 * G).decision.reason == reason
        assert (rig.placed(victim)[1], rig.placed(expensive)[1]) == rates
        assert rig.view(expensive).requested_bps == rates[1] * G

    def test_a_new_constraint_moves_it(self, rig):
        connection = rig.connect("AD", 5)
        rig.amend(connection, avoid_nodes=["B"])
        assert rig.placed(connection) == ("ACD", 5)

    def test_a_duration_counts_from_admission_and_null_clears_it(self, rig):
        connection = rig.connect("AD", 5, duration_s=100)
        rig.wait(50)
        with pytest.raises(InputError, match="duration_s"):
            rig.amend(connection, duration_s=40)
        assert rig.amend(connection, duration_s=200).connection.expires_at == 1200
        rig.amend(connection, duration_s=None)
        rig.wait(10**6)
        assert rig.view(connection).expires_at is None

    def test_a_curve_replaces_a_price(self, rig):
        connection = rig.connect("AD", 4, price_per_gbit=1)
        changed = rig.amend(connection, revenue_curve=[["2G", 10], ["6G", 12]]).connection
        assert (changed.price_per_gbit, changed.revenue_per_s) == (None, 11)


def test_a_standby_and_a_restart_keep_idempotency_keys_oldest_first(tmp_path):
    leader, standby = Rig(tmp_path / "store.db", idempotency_keys=3), Rig(idempotency_keys=3)
    for keys in ("abc", "d", "ac", "efgh", "if", "ih", "ji"):  # Some return once forgotten.
        for key in keys:
            leader.ask("AD", 1, key=key, match={"protocol": "tcp", "port": ord(key)})
        standby.controller.follow(leader.store.load(), None)
        assert [*standby.state.answers.entries.items()] == [*leader.state.answers.entries.items()]
    before = [*leader.state.answers.entries]
    leader.restart()
    assert [*leader.state.answers.entries] == before != sorted(before)
    leader.close()
