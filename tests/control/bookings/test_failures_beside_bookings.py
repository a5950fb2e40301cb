"""Whatever fails, the minimums fit at all times to come, bookings start, and the bills add up."""

import random
from contextlib import suppress

import pytest

from provisioner_app.control.model.exceptions import UnavailableError
from provisioner_app.core.errors import InputError
from tests.control.rig import G, caller

CLASSES = {name: {"cancellation_share": 0.25} for name in ("interactive", "elastic", "background")}


def ask(rig, draw, port):
    times = draw.choice(
        [
            *[{"start_at": rig.now + draw.choice([10, 50, 200]), "duration_s": 50}] * 3,
            {"volume": "50GB", "deadline": rig.now + 300},
            {"start_by": rig.now + 200, "duration_s": 50},
            {"duration_s": 300},
            {},
        ]
    )
    terms = {"service_class": draw.choice([*CLASSES]), "movable": draw.random() < 0.3}
    terms |= {"tenant": draw.choice(["a", None]), "match": {"protocol": "udp", "port": port}}
    rig.ask(draw.choice(["AB", "AC", "CB"]), draw.choice([4, 6, 10]), **times, **terms)


def step(rig, draw, port):
    roll, record = draw.random(), draw.choice([*rig.state.records.values()] or [None])
    if roll < 0.45 or not record:
        ask(rig, draw, port)
    elif roll < 0.57:
        changes = {"duration_s": 100, "bandwidth": 3 * G, "start_at": rig.now + 20, "name": "x"}
        rig.amend(record.id, record.tenant, **dict([draw.choice([*changes.items()])]))
    elif roll < 0.62:
        rig.controller.release(record.id, caller(record.tenant))
    elif roll < 0.74:
        rig.set_links(down=draw.choice(["", "A-B", "A-C"]))
    elif roll < 0.79:
        rig.controller.drain(draw.choice(["A-B", "A-C"]), draw.random() < 0.5)
    elif roll < 0.82:
        rig.restart()
        rig.wait(0)
    else:
        for _ in range(draw.choice([1, 4])):
            rig.wait(10)


def check(rig):
    views = [rig.view(key) for key in rig.state.records]
    # A view shows no clash for a transfer that is expected to be done before it.
    ends = {key: each.holds_until_s for key, each in rig.state.network.connections.items()}
    for link in rig.topology.links:
        claims = [
            (each.starts_at, ends[each.id], each.min_bps) for each in views if link.id in each.links
        ]
        for time_s in {rig.now, *(start for start, _, _ in claims if start > rig.now)}:
            assert sum(bps for start, end, bps in claims if start <= time_s < end) <= 10 * G
    for each in views:
        assert each.state != "scheduled" or each.starts_at > rig.now or each.at_risk
        assert (each.clash_at or 1e99) > rig.now
    assert sum(row.revenue for row in rig.bill()) == pytest.approx(rig.earnings.revenue)
    return any(each.clash_at for each in views)


@pytest.mark.slow
@pytest.mark.parametrize("seeds", [9, pytest.param(400, marks=pytest.mark.soak)])
def test_promises_hold_through_failures_and_drains(rig_with, seeds):
    clashes = 0
    for seed in range(seeds):
        policy = ["provisioner", "priced", "baseline"][seed % 3]
        rig, draw = rig_with("A-B A-C C-B", CLASSES, policy=policy), random.Random(seed)
        for port in range(1, 80):
            with suppress(InputError, UnavailableError):
                step(rig, draw, port)
            clashes += check(rig)
        rig.close()
    assert clashes >= seeds // 3
