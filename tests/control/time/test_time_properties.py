"""On an intact network no booking's minimum and no deadline is missed, whatever else is asked."""

import random
from itertools import combinations, count
from math import inf

import pytest

from provisioner_app.control.model.exceptions import ForbiddenError
from provisioner_app.core.errors import InputError
from tests.control.rig import G, Rig
from tests.support.networks import POLICIES

LINKS = "A-B B-C C-D D-A A-C"


class Story:
    """Random requests, changes, releases and restarts. It believes only what callers were told."""

    def __init__(self, rig, seed):
        self.rig, self.random, self.ports = rig, random.Random(seed), count(1)
        self.promised = {}  # By id: the view in the last answer.
        self.moved_bits, self.started, self.completed = {}, 0, 0

    def terms(self):
        draw, now = self.random, self.rig.now
        terms = {}
        if draw.random() < 0.5:
            terms["start_at"] = now + draw.choice([10, 20, 30, draw.uniform(0, 60)])
        start = terms.get("start_at", now)
        if draw.random() < 0.3:
            terms["start_by"] = start + draw.uniform(0, 60)
        if draw.random() < 0.3:
            terms |= {"volume": f"{draw.randint(10, 120)}Gbit", "deadline": start + 40}
        elif draw.random() < 0.95:
            terms["duration_s"] = draw.choice([10.0, 20.0, draw.uniform(1, 50)])
        return terms

    def ask(self):
        draw = self.random
        match = {"protocol": "udp", "port": next(self.ports)} if draw.random() < 0.9 else None
        return self.rig.ask(
            draw.sample("ABCD", 2),
            draw.randint(3, 16),
            service_class=draw.choice(["interactive", "elastic", "background"]),
            movable=draw.random() < 0.3,
            match=match,
            tenant="acme" if match and draw.random() < 0.3 else None,
            **self.terms(),
        )

    def change(self, key):
        draw, now = self.random, self.rig.now
        name, value = draw.choice(
            [
                ("bandwidth", draw.randint(3, 20) * G),
                ("duration_s", draw.choice([None, draw.uniform(5, 90)])),
                ("start_at", draw.choice([None, now + draw.uniform(0, 40)])),
                ("deadline", now + draw.uniform(5, 60)),
                ("volume", f"{draw.randint(10, 200)}Gbit"),
                ("avoid_links", [draw.choice(LINKS.split())]),
                ("name", "renamed"),
            ]
        )
        return self.rig.amend(key, **{name: value})

    def step(self):
        draw, rig = self.random, self.rig
        roll, key = draw.random(), draw.choice([*self.promised] or [None])
        if roll < 0.2:
            self.pass_time(rig.now + draw.choice([10, draw.uniform(0, 10)]))
        elif roll < 0.22:
            rig.restart()
        elif roll < 0.27 and key:
            rig.controller.release(key)
            del self.promised[key]
        else:
            try:
                outcome = self.change(key) if roll < 0.5 and key else self.ask()
            except (InputError, ForbiddenError):
                return
            if view := outcome.connection:
                self.promised[view.id] = view
        self.check()

    def pass_time(self, until):
        """As the controller's own timer would, stopping wherever something is due."""
        rig = self.rig
        while rig.now < until:
            then = min(until, rig.state.network.agenda.next_s)
            for key, record in rig.state.records.items():
                sent = record.rate_bps * (then - rig.now)
                self.moved_bits[key] = self.moved_bits.get(key, 0) + sent
            waited = {key for key in self.promised if rig.view(key).state == "scheduled"}
            rig.now = then
            rig.wait(0)
            self.check()
            self.started += sum(rig.view(k).state != "scheduled" for k in waited & {*self.promised})

    def check(self):
        rig = self.rig
        for key, promise in list(self.promised.items()):
            if key not in rig.state.records:
                del self.promised[key]
                if promise.volume_bits:
                    assert self.moved_bits[key] == pytest.approx(promise.volume_bits, rel=1e-5)
                    assert rig.now <= promise.deadline
                    self.completed += 1
                else:
                    assert rig.now == promise.expires_at
                continue
            view = rig.view(key)
            assert (view.starts_at, view.at_risk) == (promise.starts_at, False)
            if rig.now < promise.starts_at:
                assert (view.state, view.bandwidth_bps, view.vlans) == ("scheduled", 0, [])
            else:
                assert view.bandwidth_bps >= (1 if view.volume_bits else promise.min_bps)
        running = [each for each in map(rig.view, self.promised) if each.bandwidth_bps]
        for link in LINKS.split():
            assert sum(each.bandwidth_bps for each in running if link in each.links) <= 20 * G
        for one, other in combinations(running, 2):
            same_ends = {one.source, one.destination} == {other.source, other.destination}
            assert one.match or other.match or not same_ends


def play(tmp_path, policy, seed):
    vlans = {"vlans": (2, 5)} if seed % 3 == 0 else {}  # Then ids run out before bandwidth does.
    rig = Rig(tmp_path / f"{seed}.db", LINKS, policy=policy, **vlans)
    rig.now = 1.8e9 if seed % 2 else 1000.0  # Today's times are rounded more coarsely.
    story = Story(rig, seed)
    for _ in range(120):
        story.step()
    story.pass_time(rig.now + 300)
    assert rig.state.network.agenda.next_s == inf
    assert not rig.state.network.agenda.steps_by(inf)
    assert {each.type for each in rig.state.events.entries.values()}.isdisjoint(
        {"waiting", "at_risk"}
    )
    billed = sum(span.revenue_per_s * (span.to_s - span.from_s) for span in spans_of(rig))
    assert billed == pytest.approx(rig.earnings.revenue)
    rig.close()
    return story


def spans_of(rig):
    return rig.controller.usage.spans(range(1, 10**6))


@pytest.mark.slow
@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("seeds", [2, pytest.param(100, marks=pytest.mark.soak)])
def test_every_promise_is_kept(tmp_path, policy, seeds):
    stories = [play(tmp_path, policy, seed) for seed in range(seeds)]
    assert sum(each.started for each in stories) > 3 * seeds
    assert sum(each.completed for each in stories) > seeds
