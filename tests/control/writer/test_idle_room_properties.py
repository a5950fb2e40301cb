"""Whatever happens to a controller, it leaves no idle room, and its decisions are true."""

import random
from collections import Counter
from functools import partial
from itertools import count

import pytest

from provisioner_app.control.model.connection_view import Outcome
from provisioner_app.control.model.dataplane import LinkReport
from provisioner_app.core.graph.port import Port
from provisioner_app.core.graph.topology import Link, Node, Topology
from tests.control.rig import G, Rig, attempt
from tests.core.idle_room import could_be_raised, rates_of, throttles_between
from tests.support.networks import POLICIES

LINKS = ["A-B", "B-C", "C-D", "D-E", "B-D", "A-C"]
TOPOLOGY = Topology(
    [Node(name, ports=(Port("p", capacity_bps=12 * G),) * (name in "AD")) for name in "ABCDE"],
    [Link(*link.split("-"), 16 * G) for link in LINKS],
)
CLASSES = ["interactive", "elastic", "background", "background"]


class Story:
    def __init__(self, rig, seed, seen):
        self.rig, self.random, self.seen, self.vlans = rig, random.Random(seed), seen, count(1)

    def new_request(self):
        draw, now = self.random, self.rig.now
        ends = [end + draw.choice(["", ":p"]) * (end in "AD") for end in draw.sample("ABCDE", 2)]
        terms = {"service_class": draw.choice(CLASSES), "movable": draw.random() < 0.3}
        terms["source_vlan"] = terms["destination_vlan"] = next(self.vlans)
        if draw.random() < 0.25:
            terms["start_at"] = now = now + draw.uniform(1, 20)
        if draw.random() < 0.15:
            terms["start_by"] = now + draw.uniform(1, 30)
        if draw.random() < 0.25:
            terms |= {"volume": f"{draw.randint(20, 150)}Gbit", "deadline": now + 100}
        else:
            terms["duration_s"] = draw.choice([None, *(draw.uniform(10, 150),) * 5])
        tenant = draw.choice([None, None, "acme"])
        return partial(self.rig.ask, ends, draw.randint(2, 10), tenant=tenant, **terms)

    def new_terms(self, key):
        draw, now = self.random, self.rig.now
        terms = [
            *[{"bandwidth": draw.randint(1, 12) * G}] * 3,
            {"min_bandwidth": draw.randint(1, 4) * G},
            {"service_class": draw.choice(CLASSES)},
            {"price_per_gbit": draw.uniform(0, 9)},
            {"duration_s": draw.uniform(5, 200)},
            {"start_at": draw.choice([None, now + draw.uniform(0, 30)])},
            {"deadline": now + draw.uniform(20, 200)},
            {"volume": f"{draw.randint(20, 200)}Gbit"},
            {"avoid_links": [draw.choice(LINKS)]},
            {"name": "renamed"},
        ]
        return partial(self.rig.amend, key, **draw.choice(terms))

    def some_change(self):
        draw, rig = self.random, self.rig
        if (roll := draw.random()) < 0.4 or not rig.state.records:
            return self.new_request()
        if roll < 0.5:
            return partial(rig.controller.drain, draw.choice(LINKS), draw.random() < 0.3)
        key = draw.choice(rig.state.records.keys())
        return self.new_terms(key) if roll < 0.8 else partial(rig.controller.release, key)

    def request(self):
        rig, ask = self.rig, self.new_request()
        is_settled = not rig.controller.writer.draft.unsettled
        preview = attempt(partial(ask, dry_run=True))
        before, outcome = rates_of(rig.state.records), attempt(ask)
        if is_settled and isinstance(outcome, Outcome) and outcome.connection:
            decision, after = outcome.decision, rates_of(rig.state.records)
            assert decision == preview.decision
            told = [(each.id, each.from_bps, each.to_bps) for each in decision.throttled]
            assert told == throttles_between(before, after)
            assert decision.starts_at or decision.bandwidth_bps == after[outcome.connection.id]

    def links_change(self):
        draw, dataplane = self.random, self.rig.dataplane
        some = (frozenset(draw.sample(range(len(LINKS)), draw.random() < 0.3)) for _ in range(3))
        dataplane.states, dataplane.refusing = LinkReport(*some), draw.random() < 0.3
        if draw.random() < 0.5:  # It is then noticed in a batch that may fail.
            attempt(self.new_request())
        self.rig.wait(0)

    def pass_time(self):
        rig = self.rig
        until_s = rig.now + self.random.uniform(0, 15)
        while rig.now < until_s:
            rig.now = min(until_s, rig.state.network.agenda.next_s)
            rig.wait(0)
            self.check()

    def start_on_idle_room(self):
        """As a new process or as a standby, on a store such as an older release could leave."""
        rig = self.rig
        lowered = {
            ("connections", key): each | {"rate_bps": each["min_bps"]}
            for key, each in rig.store.load()["connections"].items()
            if each["rate_bps"] and "timing" not in each and self.random.random() < 0.3
        }
        rig.store.commit(lowered)
        if self.random.random() < 0.5:
            rig.restart()
        else:
            rig.controller.follow(rig.store.load(), None)
            rig.controller.lead()

    def step(self):
        rig, roll = self.rig, self.random.random()
        if roll < 0.45:
            self.request()
        elif roll < 0.65:
            attempt(self.some_change())
        elif roll < 0.73:
            rig.at_once(*(self.some_change() for _ in range(4)))
        elif roll < 0.83:
            self.links_change()
        elif roll < 0.97:
            self.pass_time()
        else:
            self.start_on_idle_room()
        self.check()
        if rig.dataplane.refusing and self.random.random() < 0.3:
            rig.dataplane.refusing = False
            rig.wait(0)
            self.check()

    def check(self):
        rig = self.rig
        records, unreachable = rig.state.records, rig.dataplane.states.unreachable
        # A transfer gives way by being throttled, which is not tried while batches keep failing.
        assert not could_be_raised(
            TOPOLOGY, records.values(), unreachable, not rig.dataplane.refusing
        )
        self.seen["throttled"] += any(rig.view(key).state == "throttled" for key in records)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("seeds", [1, pytest.param(40, marks=pytest.mark.soak)])
def test_no_step_leaves_idle_room(tmp_path, policy, seeds):
    seen = Counter()
    for seed in range(seeds):
        rig = Rig(tmp_path / f"{seed}.db", TOPOLOGY, policy=policy, solver="builtin")
        story = Story(rig, f"{policy} {seed}", seen)
        for _ in range(100):
            story.step()
        rig.close()
    assert seen["throttled"] > 10 * seeds
