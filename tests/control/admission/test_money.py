"""Money that is right whatever callers do. The network is a square of 20 Gbit/s links."""

import json

import pytest

from provisioner_app.control.model.exceptions import ForbiddenError
from provisioner_app.core.errors import InputError
from provisioner_app.formats.request import ConnectionPatch
from tests.control.rig import SQUARE, G, Rig, caller, topology_of

TCP, UDP = {"protocol": "tcp"}, {"protocol": "udp"}
AB, ACDB = ["A", "B"], ["A", "C", "D", "B"]
ACME = caller("acme", nodes=list("ABCD"), classes=["interactive", "elastic", "background"])


@pytest.fixture(params=["provisioner", "lp-k3", "sp-k3", "exact", "priced"])
def rig(request, tmp_path):
    rig = Rig(tmp_path / "store.db", policy=request.param)
    yield rig
    rig.close()


def port(number):
    return {"protocol": "tcp", "port": number}


def fill_ab(rig, **terms):
    return rig.connect("AB", 20, path=AB, match={"vlan": 1}, **terms)


def with_classes(rig, tmp_path, **classes):
    (tmp_path / "classes.json").write_text(json.dumps(classes))
    rig.settings = rig.settings.model_copy(update={"service_classes": tmp_path / "classes.json"})
    rig.restart()


def revenue_per_s(rig):
    return pytest.approx(rig.state.network.revenue_per_s)


class TestPenalties:
    @pytest.mark.parametrize(
        ("gbps", "limits"),
        [(10**6, {}), (1, {"avoid_nodes": ["B", "C"]}), (1, {"max_hops": 1})],
    )
    def test_what_an_empty_network_could_not_carry_costs_nothing(self, rig, gbps, limits):
        asked = {"service_class": "elastic", "duration_s": 3e9, "tenant": ACME}
        decision = rig.ask("AD", gbps, **asked, **limits).decision
        assert (decision.reason, decision.crunched, decision.penalty) == ("no_capacity", False, 0)
        assert (rig.earnings.penalties, rig.earnings.crunched) == (0, 0)
        assert rig.controller.reports.recent.counts(rig.now)[0] == 0
        assert not rig.controller.writer.draft.network.demand.recent

    def test_a_refusal_that_a_failure_caused_is_paid_for(self, rig):
        rig.set_links(down="A-B A-C")
        rig.ask("AD", 1, blocking_cost=3)
        assert rig.earnings.penalties == 3

    def test_a_rate_that_no_link_has_is_not_revenue_given_up(self, rig):
        rig.connect("AB", 10**6, min_bandwidth=G, price_per_gbit=1, path=AB)
        rig.wait(0)
        assert rig.state.network.given_up_per_s <= 19
        assert not rig.controller.writer.draft.network.demand.recent

    def test_a_tenants_term_counts_for_a_day_at_most(self, rig):
        fill_ab(rig)
        asked = {"service_class": "interactive", "duration_s": 3e9, "path": AB}
        assert rig.ask("AB", 10, tenant=ACME, **asked).decision.term_s == 86_400
        assert rig.earnings.penalties == pytest.approx(0.5 * 0.8 * 86_400)
        assert rig.ask("AB", 10, **asked).decision.term_s == 3e9

    def test_a_refused_request_costs_one_penalty_however_it_is_sent_again(self, rig):
        fill_ab(rig)
        asked = {"blocking_cost": 5, "max_hops": 1, "duration_s": 600}
        paid = [rig.ask("AB", 10, **asked).decision.penalty for _ in range(3)]
        rig.restart()
        paid.append(rig.ask("BA", 11, name="again", **asked).decision.penalty)
        paid.append(rig.ask("AB", 10, **asked | {"blocking_cost": 7}).decision.penalty)
        paid.append(rig.ask("AB", 10, match=UDP, **asked).decision.penalty)
        rig.wait(600)
        paid.append(rig.ask("AB", 10, **asked).decision.penalty)
        assert paid == [5, 0, 0, 0, 2, 5, 5]
        assert rig.earnings.penalties == 17

    @pytest.mark.parametrize(
        ("quota", "paid"), [({}, 4), ({"max_bandwidth": 25 * G}, 2), ({"max_connections": 1}, 1)]
    )
    def test_a_tenant_is_not_paid_for_more_than_it_could_have_had(self, rig, quota, paid):
        fill_ab(rig)
        asked = {"service_class": "interactive", "path": AB, "tenant": caller("acme", **quota)}
        for number in range(1, 30):
            rig.ask("AB", 10, match=port(number), **asked)
        assert rig.earnings.penalties == pytest.approx(paid * 0.5 * 0.8 * 1800)


class TestChanges:
    def test_a_detour_that_throttles_others_and_earns_no_more_is_refused(self, rig):
        rig.connect("AC", 20, price_per_gbit=0.05, min_bandwidth=5 * G, path=["A", "C"])
        own = rig.connect("AD", 10, service_class="elastic", tenant=ACME)
        before = revenue_per_s(rig)
        assert rig.amend(own, ACME, avoid_nodes=["B"]).decision.reason == "unprofitable"
        assert (rig.placed(own), rig.state.network.revenue_per_s) == (("ABD", 10), before)

    @pytest.mark.parametrize("duration_s", [None, 10])
    def test_a_throttle_that_a_penalty_paid_for_cannot_be_prolonged(self, rig, duration_s):
        victim = fill_ab(rig, price_per_gbit=0.05, min_bandwidth=5 * G)
        asked = {"price_per_gbit": 0, "blocking_cost": 5, "path": AB}
        assert rig.ask("AB", 10, **asked).decision.reason == "unprofitable"
        brief = rig.connect("AB", 10, duration_s=5, **asked)

        assert rig.amend(brief, duration_s=duration_s).decision.reason == "unprofitable"
        assert rig.amend(brief, name="x", duration_s=4, bandwidth=9 * G).connection
        rig.wait(4)
        assert rig.placed(victim) == ("AB", 20)

    def test_an_expensive_class_cannot_win_room_for_a_cheap_one(self, rig):
        fill_ab(rig, price_per_gbit=0.05, min_bandwidth=5 * G)
        own = rig.connect("AB", 10, service_class="interactive", path=AB, tenant=ACME)
        assert rig.amend(own, ACME, service_class="background").decision.reason == "unprofitable"
        assert rig.amend(own, price_per_gbit=0.01).decision.reason == "unprofitable"

    def test_a_lower_price_keeps_only_the_rate_that_a_new_request_would_get(self, rig):
        victim = rig.connect("AB", 15, price_per_gbit=2, min_bandwidth=G, path=AB, match=UDP)
        own = rig.connect("AB", 10, price_per_gbit=9, path=AB)
        assert rig.amend(own, price_per_gbit=1, min_bandwidth=G).connection
        assert (rig.placed(own), rig.placed(victim)) == (("AB", 5), ("AB", 15))

    def test_a_longer_term_that_pays_leaves_every_rate_as_it_is(self, rig):
        victim = rig.connect("AB", 15, service_class="background", path=AB, match=UDP)
        own = rig.connect("AB", 10, service_class="interactive", path=AB, duration_s=60)
        rig.amend(own, service_class="elastic")
        assert rig.amend(own, duration_s=600).connection.expires_at == rig.now + 600
        assert (rig.placed(own), rig.placed(victim)) == (("AB", 10), ("AB", 10))

    def test_a_higher_price_counts_on_all_of_the_rate(self, rig):
        own = rig.connect("AB", 10, price_per_gbit=1, path=AB, match=TCP)
        rig.connect("AB", 10, price_per_gbit=5, min_bandwidth=5 * G, path=AB)
        decision = rig.amend(own, bandwidth=12 * G, price_per_gbit=4).decision
        assert (decision.outcome, decision.gain_per_s, decision.loss_per_s) == ("served", 38, 10)

    def test_nothing_grows_on_a_drained_link(self, rig):
        pinned = rig.connect("AB", 1, path=AB, duration_s=60)
        rig.controller.drain("A-B", True)
        for more in ({"bandwidth": 20 * G}, {"duration_s": None}):
            assert rig.amend(pinned, **more).decision.reason == "no_capacity"
        assert rig.amend(pinned, bandwidth=G // 2).connection

    def test_one_that_waits_cannot_take_terms_that_nothing_could_carry(self, rig):
        pinned = rig.connect("AB", 1, path=AB)
        rig.set_links(down="A-B")
        assert rig.amend(pinned, bandwidth=21 * G).decision.reason == "no_capacity"
        assert rig.amend(pinned, bandwidth=20 * G).connection.state == "waiting"


class TestAgreedTerms:
    def test_terms_stay_whatever_becomes_of_the_tariff(self, rig, tmp_path):
        with_classes(rig, tmp_path, gold={"price_per_gbit": 1, "min_share": 0.25})
        own = rig.connect("AB", 4, service_class="gold")
        before = rig.view(own)
        rig.settings = rig.settings.model_copy(update={"horizon_s": 5})
        with_classes(rig, tmp_path, gold={"price_per_gbit": 3, "min_share": 0.5})
        assert rig.amend(own, name="x").connection == before.model_copy(update={"name": "x"})

        with_classes(rig, tmp_path)
        grown = rig.amend(own, bandwidth=8 * G).connection
        assert (grown.price_per_gbit, grown.min_bps) == (1, 2 * G)

        with_classes(rig, tmp_path, gold={"price_per_gbit": 3, "min_share": 0.5})
        renewed = rig.amend(own, service_class="gold").connection
        assert (renewed.price_per_gbit, renewed.min_bps) == (3, 4 * G)

    def test_a_tiny_rate_does_not_round_a_class_up_to_a_guarantee(self, rig):
        own = rig.connect("AB", 1e-9, service_class="background", tenant=ACME)
        assert rig.amend(own, ACME, bandwidth=10 * G).connection.min_bps == 5 * G

    def test_a_tenant_takes_no_more_of_what_is_no_longer_sold_to_it(self, rig, tmp_path):
        with_classes(rig, tmp_path, gold={"price_per_gbit": 1, "min_share": 1})
        free = rig.connect("AB", 1, tenant="acme")
        gold = rig.connect("AC", 1, tenant="acme", service_class="gold")
        with_classes(rig, tmp_path)
        with pytest.raises(ForbiddenError, match="service_class"):
            rig.amend(free, ACME, bandwidth=2 * G)
        with pytest.raises(InputError, match="service_class"):
            rig.amend(gold, "acme", bandwidth=2 * G)
        assert rig.amend(free, ACME, name="x", bandwidth=G // 2).connection

    @pytest.mark.parametrize(
        "stretch", [{"bandwidth": 3 * G}, {"service_class": "interactive"}, {"path": ACDB}]
    )
    def test_a_tenant_cannot_stretch_a_price_that_an_operator_gave_it(self, rig, stretch):
        own = rig.connect("AB", 1, service_class="background", tenant=ACME)
        rig.amend(own, revenue_curve=[["2G", 0.01]])
        with pytest.raises(ForbiddenError):
            rig.amend(own, ACME, **stretch)
        assert rig.amend(own, ACME, bandwidth=2 * G).connection

    @pytest.mark.parametrize("detour", [{"path": ACDB}, {"avoid_links": ["A-B"]}])
    def test_a_tenant_pays_for_the_hops_that_it_forces(self, rig, detour):
        long, short = pytest.approx(0.06 * 3**0.5), 0.06
        own = rig.connect("AB", 10, service_class="elastic", tenant=ACME, **detour)
        assert (rig.placed(own), rig.view(own).price_per_gbit) == (("ACDB", 10), long)
        rig.amend(own, ACME, **dict.fromkeys(detour))
        assert (rig.placed(own), rig.view(own).price_per_gbit) == (("AB", 10), short)
        assert rig.amend(own, ACME, **detour).connection.price_per_gbit == long
        assert rig.amend(own, **dict.fromkeys(detour)).connection.price_per_gbit == short
        assert rig.amend(own, **detour).connection.price_per_gbit == short

    @pytest.mark.parametrize(
        "avoided",
        [{"avoid_links": ["C-E"]}, {"avoid_links": [["E", "C"]]}, {"avoid_nodes": ["E"]}],
    )
    def test_what_it_merely_avoids_may_leave_the_topology(self, tmp_path, avoided):
        rig = Rig(tmp_path / "store.db", f"{SQUARE} C-E")
        own = rig.connect("AD", 1, **avoided)
        before, rig.topology = rig.view(own), topology_of(SQUARE)
        rig.restart()
        assert rig.view(own) == before
        assert rig.amend(own, max_hops=2).connection
        with pytest.raises(InputError, match="unknown"):
            rig.amend(own, **avoided)
        rig.close()


@pytest.mark.parametrize(
    ("owner", "live", "asked", "conflict"),
    [
        ("other", ("AB", None), ("AB", TCP), True),
        ("other", ("AB", TCP), ("BA", None), True),
        ("other", ("AB", TCP), ("BA", port(80)), True),
        ("other", ("AB", port(80)), ("BA", port(40_000)), True),
        ("other", ("AB", port(80)), ("AB", port(443)), False),
        ("other", ("AB", TCP), ("AB", UDP), False),
        ("other", ("AB", None), ("AB", {"vlan": 5}), False),
        ("other", ("AB", None), ("AC", TCP), False),
        ("acme", ("AB", None), ("AB", TCP), False),
        (None, ("AB", None), ("AB", TCP), True),
        (None, ("AB", TCP), ("AB", None), False),
    ],
)
def test_a_tenant_takes_nobody_elses_packets(owner, live, asked, conflict):
    rig = Rig()
    rig.connect(live[0], 10, match=live[1], tenant=owner)
    outcome = rig.ask(asked[0], 1e-9, match=asked[1], tenant="acme")
    assert outcome.decision.reason == ("conflict" if conflict else None)


def test_no_tenant_pushes_out_anothers_history_keys_or_events(tmp_path):
    rig = Rig(tmp_path / "store.db", history=3, idempotency_keys=3)
    for ends, tenant in (("AB", "quiet"), ("AC", None)):
        rig.connect(ends, 1, tenant=tenant, key="k")
    for number in range(10):
        rig.ask("AB", 1, tenant="noisy", key=f"conflict {number}")
        rig.controller.release(rig.connect("CD", 1, tenant="noisy"))
    rig.restart()
    for history in (rig.state.decisions, rig.state.answers, rig.state.events):
        kept = {tenant: len(own) for tenant, own in history.by_tenant.items()}
        assert kept == {"quiet": 1, None: 1, "noisy": 3}
    assert rig.ask("AB", 1, tenant="quiet", key="k").replayed
    rig.close()


class TestClock:
    def test_a_step_is_reported_and_neither_billed_nor_counted(self):
        rig = Rig()
        rig.connect("AB", 1, price_per_gbit=1)
        for step_s, word in ((3600, "1h ahead"), (0, None), (-3600, "1h behind")):
            brief = rig.connect("AC", 1, duration_s=2)
            rig.clock_step_s = step_s
            rig.wait(1)
            assert brief in rig.state.records
            rig.wait(1)
            assert brief not in rig.state.records
            problems = [(each.kind, word in each.detail) for each in rig.controller.problems()]
            assert problems == ([("clock_step", True)] if word else [])
        assert rig.earnings.revenue == 6

    def test_after_a_restart_on_an_earlier_clock_time_goes_on_from_the_store(self, rig):
        rig.connect("AB", 1, price_per_gbit=1)
        brief = rig.connect("AC", 1, duration_s=2)
        rig.clock_step_s = -500
        rig.restart()
        rig.wait(2)
        assert (rig.earnings.revenue, brief in rig.state.records) == (2, False)


class TestMovingBack:
    @pytest.fixture
    def displaced(self, rig):
        rig.connect("AC", 9, path=["A", "C"])
        return rig.connect("AD", 20, min_bandwidth=5 * G, price_per_gbit=1)

    def test_after_a_drain_and_a_restart(self, rig, displaced):
        rig.controller.drain("A-B", True)
        assert rig.placed(displaced) == ("ACD", 11)
        rig.restart()
        rig.controller.drain("A-B", False)
        assert rig.placed(displaced) == ("ABD", 20)

    def test_after_a_failure_as_room_returns(self, rig, displaced):
        rig.set_links(down="A-B")
        small, large = (rig.connect("BD", gbps, match=port(gbps)) for gbps in (4, 10))
        rig.set_links()
        assert rig.placed(displaced) == ("ACD", 11)
        rig.controller.release(large)
        assert rig.placed(displaced) == ("ABD", 16)
        rig.controller.release(small)
        assert (rig.placed(displaced), rig.state.network.recovery.displaced) == (("ABD", 20), set())

    def test_one_that_a_request_throttled_stays(self, rig):
        victim = rig.connect("AD", 20, min_bandwidth=5 * G, price_per_gbit=1)
        rig.connect("AB", 9, price_per_gbit=9, path=AB)
        rig.set_links(down="C-D")
        rig.set_links()
        assert rig.placed(victim) == ("ABD", 11)


def test_a_dry_run_leaves_the_vlan_ids_that_it_shows(rig):
    previews = [rig.ask("AD", 1, dry_run=True).connection.vlans for _ in range(2)]
    first = rig.connect("AD", 1)
    rig.controller.amend(first, ConnectionPatch(avoid_nodes=["B"]), dry_run=True)
    assert [*previews, rig.view(first).vlans, rig.view(rig.connect("AC", 1)).vlans * 2] == [
        [1, 1]
    ] * 4
    rig.controller.release(first)
    assert rig.view(rig.connect("AB", 1)).vlans == [2]
