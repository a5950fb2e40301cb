"""What a failure is said to do is what it then does."""

import random
from collections import Counter
from itertools import count

import eventlet
import pytest

from provisioner_app.control.model.exceptions import NotLeaderError
from provisioner_app.control.reports import pace
from provisioner_app.control.reports.failures import FailureRisks, RiskQuery
from provisioner_app.core.errors import InputError
from provisioner_app.formats.topology import topology_from_document
from tests.control.protection.test_random_failures import CLASSES, first_document
from tests.control.timed import TCP, UDP

LISTS = "moved", "throttled", "dropped", "at_risk", "unprotected"
TRIANGLE = "A-B A-C C-B"


def reporter(rig):
    risks = FailureRisks(rig.state, rig.controller.writer, rig.controller.background)
    return lambda **query: risks.report(RiskQuery(**{"wait_s": 20} | query))


def views(rig):
    return {key: rig.view(key) for key in rig.state.records}


def fill(rig, draw):
    rig.connect("AB", 2, protected=True, service_class="elastic")
    for number in range(1, 25):
        terms = draw.choice(
            [
                {},
                {"movable": True},
                {"protected": True},
                {"protected": True, "start_at": rig.now + 500, "duration_s": 100},
                {"start_at": rig.now + 300, "duration_s": 600},
                {"volume": "900Gbit", "deadline": rig.now + 1000},
            ]
        )
        terms |= {"service_class": draw.choice(CLASSES), "match": {"vlan": number}}
        rig.ask(draw.sample("ABCDEF", 2), draw.randint(2, 6), **terms)


def what_happened(before, after):
    tests = {
        "moved": lambda old, new: new.links and new.links != old.links,
        "throttled": lambda old, new: 0 < new.bandwidth_bps < old.bandwidth_bps,
        "dropped": lambda old, new: new.state == "waiting" != old.state,
        "at_risk": lambda old, new: new.at_risk > old.at_risk and new.state != "waiting",
        "unprotected": lambda old, new: (
            old.protection == "ready" != new.protection and new.state != "waiting"
        ),
    }
    return {
        name: [(x.id, x.path, x.bandwidth_bps) for x in after.values() if test(before[x.id], x)]
        for name, test in tests.items()
    }


@pytest.mark.parametrize(
    ("policy", "seed"),
    [
        ("provisioner", 2),
        *(pytest.param(x, 3, marks=pytest.mark.soak) for x in ("priced", "lp-k10", "baseline")),
    ],
)
def test_the_prediction_is_what_the_failure_then_does(rig_with, policy, seed):
    draw, seen = random.Random(seed), Counter()
    rig = rig_with(topology_from_document(first_document(draw)), policy=policy)
    fill(rig, draw)
    report = reporter(rig)
    for failure in rig.state.network.routes.failures.all:
        before, earned = views(rig), rig.state.network.revenue_per_s
        [risk] = report(kind=failure.kind, name=failure.name).risks
        assert views(rig) == before

        rig.set_links(down=" ".join(risk.links))
        said = {x: [(c.id, c.path, c.bandwidth_bps) for c in getattr(risk, x)] for x in LISTS}
        assert said == what_happened(before, views(rig)), failure
        assert risk.loss_per_s == pytest.approx(earned - rig.state.network.revenue_per_s, abs=1e-9)
        seen.update(dict(risk.counts))
        rig.set_links()
        rig.wait(1)
    assert min(seen[name] for name in ("moved", "failed_over", "dropped", "at_risk")) > 0, seen


def test_the_worst_comes_first_and_a_failover_is_told_from_a_reroute(rig_with):
    rig = rig_with(TRIANGLE)
    safe = rig.connect("AB", 4, price_per_gbit=1, protected=True)
    plain = rig.connect("AB", 2, price_per_gbit=1, match=TCP)
    large = rig.connect("AB", 3, price_per_gbit=0.5, match=UDP, path=["A", "B"])
    cheap = rig.connect("AC", 10, min_bandwidth="1G", price_per_gbit=0.1)
    report = reporter(rig)

    losses = [(each.name, each.loss_per_s) for each in report().risks]
    assert losses[:3] == [("A", 8.5), ("B", 7.5), ("A-B", pytest.approx(1.5 + 0.6))]
    [risk] = report(name="B-A").risks
    assert [(each.id, each.by) for each in risk.moved] == [(safe, "failover"), (plain, "reroute")]
    assert [[x.id for x in getattr(risk, name)] for name in LISTS[1:]] == [
        [cheap],
        [large],
        [],
        [safe],
    ]
    [short] = report(name="A-B", listed=1).risks
    assert (len(short.moved), short.counts.moved) == (1, 2)

    rig.set_links(down="A-B")
    assert [each.name for each in report(kind="link").risks] == ["A-C", "C-B"]
    with pytest.raises(InputError, match="there is no risk group 'A'"):
        report(kind="risk_group", name="A")
    rig.controller.step_down("http://leader")
    with pytest.raises(NotLeaderError):
        report()


class Ticking:
    """A clock on which every step of the work takes a second."""

    def __init__(self, on_sleep=lambda _: None):
        self.monotonic, self.sleep = count().__next__, on_sleep


def test_it_stops_when_time_is_up_and_can_be_resumed_after_a_change(rig_with, monkeypatch):
    rig = rig_with("A-B B-C C-D D-A")
    for price, ends in enumerate(("AB", "BC", "CD"), 1):
        rig.connect(ends, 1, price_per_gbit=price)
    whole, report = reporter(rig)(), reporter(rig)
    monkeypatch.setattr(pace, "_time", Ticking())
    monkeypatch.setattr(pace, "_TURN_S", 100)

    part = report()
    assert (part.complete, part.total, part.risks[0].name) == (False, 8, "C")
    assert [x.assessed for x in part.risks] == [n < part.assessed for n in range(8)]
    assert (part.risks[-1].loss_per_s, part.risks[-1].counts) == (None, None)
    rig.connect("AD", 1)
    assert [report(resume=True) for _ in range(7)][-1] == whole
    assert not report().complete


def test_one_large_failure_does_not_keep_the_others_from_their_turn(rig_with, monkeypatch):
    rig = rig_with("A-B C-D")
    for vlan in range(1, 10):
        rig.connect("AB", 1, price_per_gbit=1, match={"vlan": vlan})
    rig.connect("CD", 1)
    monkeypatch.setattr(pace, "_time", Ticking())
    report = reporter(rig)

    last = [report(kind="link") for _ in range(2)][-1]
    assert [(each.name, each.assessed) for each in last.risks] == [("C-D", True), ("A-B", False)]


def test_it_gives_way_to_the_writer_and_holds_no_lock(rig_with, monkeypatch):
    rig, pauses = rig_with(TRIANGLE), []
    rig.connect("AB", 1)
    monkeypatch.setattr(pace, "_time", Ticking(pauses.append))

    reporter(rig)()
    assert set(pauses) == {0}
    pauses.clear()
    with rig.controller.writer.lock, eventlet.Timeout(60):
        reporter(rig)()
    assert pauses[0] == 9
