"""One tenant tries to hold the future for free, under the manual's settings, beside honest ones.

All times are on a grid, so that the test can keep its own account of what was held in each slot.
"""

import random
from collections import Counter, defaultdict
from itertools import count

import pytest
import yaml

from provisioner_app.control.model.exceptions import ForbiddenError
from provisioner_app.core.errors import InputError
from provisioner_app.formats.values.durations import parse_duration
from tests.control.rig import G, caller
from tests.control.timed import run_until
from tests.manual.blocks import block_with

GUIDE = "guides/bound-bookings.md"
LINKS = "A-B B-C A-C"
SLOT_S = 300


def recommended(name):
    (line,) = (x for x in block_with(GUIDE, name).text.splitlines() if name in x)
    return line.replace("=", ":").partition(":")[2].strip()


SHARE = float(recommended("bookable_share"))
CLASSES = yaml.safe_load(block_with(GUIDE, "cancellation_share").text)
LIMITS = {name: parse_duration(recommended(name)) for name in ("max_advance_s", "min_duration_s")}
LIMITS |= {"classes": list(CLASSES), "max_bandwidth": 16 * G, "max_connections": 4}
GREEDY = caller("greedy", **LIMITS)


class Story:
    def __init__(self, rig, seed, seen):
        self.rig, self.random, self.seen, self.ports = rig, random.Random(seed), seen, count(1)
        self.ran = Counter()  # By id, the price of the rates that a connection has had.
        self.held = defaultdict(Counter)  # By id and slot, the most that cancelling would cost.
        self.last = None

    def own(self):
        return [self.rig.view(each.id) for each in self.rig.state.records_of("greedy")]

    def time(self):
        slots = self.random.choice([1, 2, 3, 6, 12, LIMITS["max_advance_s"] // SLOT_S + 1])
        return self.rig.now + slots * SLOT_S

    def terms(self):
        draw = self.random
        terms = {
            "service_class": draw.choice(list(CLASSES)),
            "start_at": self.time() if draw.random() < 0.6 else None,
            "duration_s": draw.choice([0.001, *(SLOT_S * x for x in (1, 3, 3, 6, 12, 24))]),
            "match": {"protocol": "udp", "port": next(self.ports)},
        }
        if draw.random() < 0.2:
            terms["start_by"] = (terms["start_at"] or self.rig.now) + 6 * SLOT_S
        return draw.sample("ABC", 2), draw.choice([2, 3, 5, 8, 10]), self.in_slots(terms)

    def in_slots(self, terms):
        """Only a booking has a shortest term, and the sums here go by whole slots."""
        starts_now = (terms["start_at"] or 0) <= self.rig.now
        return terms | {"duration_s": max(SLOT_S, terms["duration_s"])} if starts_now else terms

    def ask(self, ends, gbps, terms):
        self.last = ends, gbps, (terms := self.in_slots(terms))
        decision = self.rig.ask(ends, gbps, tenant=GREEDY, **terms).decision
        self.seen[decision.reason] += 1
        if decision.penalty:
            self.seen["penalty"] += 1
            assert decision.penalty <= self.penalty_of_an_honest_caller(ends, gbps, terms)
            assert not self.rig.ask(ends, gbps, tenant=GREEDY, **terms).decision.penalty
        elif decision.blocking_cost and decision.reason:
            self.seen["free refusal"] += 1

    def penalty_of_an_honest_caller(self, ends, gbps, terms):
        """On a twin of the controller in which the greedy tenant holds nothing."""
        twin = self.rig.twin(without=[each.id for each in self.own()])
        penalty = twin.ask(ends, gbps, tenant=caller("honest", **LIMITS), **terms).decision.penalty
        twin.close()
        return penalty

    def change(self, key):
        draw = self.random
        name, value = draw.choice(
            [
                ("start_at", self.time()),
                ("duration_s", SLOT_S * draw.choice([1, 2, 3, 12])),
                ("bandwidth", draw.choice([1, 4, 9]) * G),
                ("service_class", draw.choice(list(CLASSES))),
                ("avoid_links", [draw.choice(LINKS.split())]),
            ]
        )
        decision = self.rig.amend(key, GREEDY, **{name: value}).decision
        self.seen["charged change"] += bool(decision.cancellation_charge)

    def pass_a_slot(self):
        for each in self.own():
            self.ran[each.id] += each.revenue_per_s * SLOT_S
        run_until(self.rig, self.rig.now + SLOT_S)

    def step(self):
        draw, rig, own = self.random, self.rig, self.own()
        roll, key = draw.random(), own and draw.choice(own).id
        try:
            if roll < 0.3:
                self.ask(*self.terms())
            elif roll < 0.35 and self.last:
                self.ask(*self.last)
            elif roll < 0.52 and key:
                self.change(key)
            elif roll < 0.58 and key:
                rig.controller.release(key, GREEDY)
            elif roll < 0.87:
                ends, gbps, terms = self.terms()
                rig.ask(ends, gbps, tenant=caller(draw.choice("hjk"), **LIMITS), **terms)
            elif roll < 0.99:
                self.pass_a_slot()
            else:
                rig.restart()
        except (InputError, ForbiddenError):
            pass
        self.check_bounds()

    def check_bounds(self):
        rig, booked, requested, running = self.rig, Counter(), Counter(), Counter()
        for each in map(rig.view, rig.state.records):
            is_greedy, is_booking = each.tenant == "greedy", each.state == "scheduled"
            if is_greedy and is_booking:
                assert each.starts_at <= rig.now + LIMITS["max_advance_s"]
                assert each.duration_s >= LIMITS["min_duration_s"]
            for slot in range(int(max(rig.now, each.starts_at)), int(each.expires_at), SLOT_S):
                booked.update({(link, slot): each.min_bps * is_booking for link in each.links})
                requested[slot] += each.requested_bps * is_greedy
                running[slot] += is_greedy
                if is_greedy and (is_booking or each.id in self.held):
                    share = CLASSES[each.service_class]["cancellation_share"]
                    owed = share * each.price_per_gbit * each.min_bps / G * SLOT_S
                    self.held[each.id][slot] = max(self.held[each.id][slot], owed)
        assert max(booked.values(), default=0) <= SHARE * 10 * G
        assert max(requested.values(), default=0) <= LIMITS["max_bandwidth"]
        assert max(running.values(), default=0) <= LIMITS["max_connections"]

    def check_bill(self):
        for each in self.own():
            self.rig.controller.release(each.id, GREEDY)
        paid = defaultdict(Counter)
        for row in self.rig.bill("greedy"):
            paid[row.connection_id][row.kind] += row.revenue
            self.seen[row.kind] += 1
        for key in {*self.held, *self.ran, *paid}:
            assert paid[key]["usage"] == pytest.approx(self.ran[key])
            assert paid[key].total() >= sum(self.held[key].values()) * (1 - 1e-9)
        assert sum(x.revenue for x in self.rig.bill()) == pytest.approx(self.rig.earnings.revenue)


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["provisioner", "priced"])
@pytest.mark.parametrize("seeds", [4, pytest.param(150, marks=pytest.mark.soak)])
def test_it_stays_in_bounds_pays_for_what_it_held_and_farms_no_penalty(rig_with, policy, seeds):
    seen = Counter()
    for seed in range(seeds):
        rig = rig_with(LINKS, CLASSES, policy=policy, bookable_share=SHARE)
        rig.now = 6000.0
        story = Story(rig, seed, seen)
        for _ in range(150):
            story.step()
        story.check_bill()
        rig.close()
    print(seen)
    expected = {
        "quota",
        "no_capacity",
        "penalty",
        "free refusal",
        "charged change",
        "cancellation",
        "usage",
    }
    assert expected <= set(+seen)
