"""Callers take turns by the work that they cause, and one decision's work is bounded."""

import threading
import time
from functools import partial
from types import SimpleNamespace

import pytest

from provisioner_app.api.http import pacing
from provisioner_app.control.admission.quotas import Quota
from provisioner_app.control.writer import turns
from provisioner_app.core.schedule import effort
from tests.control.rig import G, caller
from tests.control.timed import TCP, UDP


@pytest.mark.parametrize("queue", ["writer", "previews"])
def test_a_costly_job_uses_many_turns(rig_with, queue):
    rig, order = rig_with(), []
    controller = rig.controller
    submit = controller.writer.write if queue == "writer" else controller.previews.run

    def job(name, change):
        order.append(name)
        change.cpu_s += 5.5 * turns.TURN_S if name == "x" else 0

    rig.at_once(*(partial(submit, partial(job, name), caller(name)) for name in "xxx" + "o" * 9))
    assert "".join(order) == "xooooooxooox"


def test_the_work_of_a_job_is_its_cpu_time_even_if_it_fails(rig_with):
    changes = []

    def spin():
        until = time.thread_time() + 0.03
        while time.thread_time() < until:
            pass
        raise ValueError

    with pytest.raises(ValueError):
        rig_with().controller.writer.write(lambda x: (changes.append(x), x.in_worker(spin)), None)
    assert changes[0].cpu_s >= 0.03


def test_a_cheap_change_is_answered_without_waiting_for_a_costly_one(rig_with):
    rig, batches = rig_with(), []
    writer = rig.controller.writer

    def job(name, change):
        batches.append((name, len(writer.draft.changes)))
        change.cpu_s += turns.TURN_S if name == "x" else 0

    writer.write(partial(job, "x"), caller("x"))
    rig.at_once(*(partial(writer.write, partial(job, name), caller(name)) for name in "ox"))
    assert batches[1:] == [("o", 1), ("x", 1)], "each is the first job of its batch"


def test_after_a_costly_read_only_its_tenant_rests(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    ticking = SimpleNamespace(monotonic=lambda: clock.now, thread_time=lambda: clock.now)
    monkeypatch.setattr(pacing, "time", ticking)
    monkeypatch.setattr(pacing.eventlet, "sleep", lambda s: setattr(clock, "now", clock.now + s))
    paced, began = pacing.Pacing(), []
    for tenant, cost_s in (("x", 0.125), ("o", 0), ("x", 0), ("x", 0)):
        with paced.turn_of(tenant):
            began.append(clock.now)
            clock.now += cost_s
    assert began == [0, 0.125, 0.25, 0.25]


def test_quotas_are_summed_off_the_thread_that_keeps_the_lease(rig_with, monkeypatch):
    threads, breach = set(), Quota.breach
    monkeypatch.setattr(
        Quota, "breach", lambda *x: threads.add(threading.get_ident()) or breach(*x)
    )
    rig = rig_with()
    key = rig.connect("AB", 1, tenant="a", start_by=9000, duration_s=10)
    rig.amend(key, "a", duration_s=20)
    assert threads and threading.get_ident() not in threads


def test_a_search_that_reaches_its_bound_says_so_and_promises_nothing_twice(rig_with, monkeypatch):
    rig, cheap = rig_with(), {"min_bandwidth": G, "price_per_gbit": 0.1}
    rig.connect("AB", 10, duration_s=500, match=TCP)
    for number in range(20):
        rig.connect("AB", 10, start_at=1500 + 10 * number, duration_s=10, match=TCP, **cheap)
    asked = {
        "start_by": 9000,
        "duration_s": 100,
        "price_per_gbit": 1,
        "match": UDP,
        "dry_run": True,
    }
    whole = rig.ask("AB", 5, **asked).decision
    assert (whole.starts_at, whole.cut_short) == (1700, False)

    monkeypatch.setattr(effort.Effort.__init__, "__defaults__", (150,))
    bounded = rig.ask("AB", 5, **asked).decision
    assert (bounded.starts_at, bounded.cut_short) == (1500, True)
    assert "cut short" in bounded.explanation
    assert not rig.ask("AB", 9.5, **asked | {"start_by": None, "start_at": 1500}).connection
    too_cheap = asked | {
        "start_by": None,
        "start_at": 1500,
        "duration_s": 200,
        "price_per_gbit": 0.09,
    }
    assert rig.ask("AB", 5, **too_cheap).decision.reason == "unprofitable"
