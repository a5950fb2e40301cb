"""Many changes at once: as if one at a time, with nobody's backlog in another's way."""

import random
import threading
from collections import Counter
from functools import partial
from itertools import count

import eventlet
import pytest

from provisioner_app.control.model.connection_view import Outcome
from provisioner_app.control.model.dataplane import LinkReport
from provisioner_app.control.model.exceptions import BusyError, NotFoundError, NotInstalledError
from provisioner_app.control.writer import writer
from provisioner_app.store.base import StoreError, TermEndedError
from tests.control.rig import G, Rig, attempt, caller

LINKS = "A-B B-D A-C C-D B-C B-C D-E"
CALLERS = [None, None, caller("x", max_bandwidth=40 * G), caller("y", max_connections=4)]


@pytest.fixture(autouse=True)
def _unhurried(monkeypatch):
    """A busy machine must not end a batch early."""
    monkeypatch.setattr(writer, "_DECIDING_S", 1e6)


def some_call(chance, live):
    """A function of a rig. Matches and keys repeat, so that changes in one batch clash."""
    kind, target = chance.random(), chance.choice(live) if live else None
    if target and kind < 0.25:
        return lambda rig: rig.controller.release(target)
    if target and kind < 0.4:
        gbps = chance.randint(1, 15)
        return lambda rig: rig.amend(target, bandwidth=gbps * G)
    if 0.4 <= kind < 0.44:
        link, drained = chance.choice(LINKS.split()), chance.random() < 0.4
        return lambda rig: rig.controller.drain(link, drained)
    key = chance.choice([None, None, f"key {chance.randrange(12)}"])
    chance = random.Random(key) if key else chance
    terms = {"service_class": chance.choice(["interactive", "elastic", "background"]), "key": key}
    terms |= {"tenant": chance.choice(CALLERS), "movable": chance.random() < 0.3}
    terms |= {"duration_s": chance.choice([None, 15, 100])}
    terms |= chance.choice([{"source_vlan": "auto", "destination_vlan": "auto"}] * 3 + [{}])
    return partial(Rig.ask, ends=chance.sample("ABCDE", 2), gbps=chance.randint(2, 14), **terms)


def run_in_a_batch(rig, calls):
    """Each call's answer, by its number, in the order in which the writer took them."""
    order, write = [], rig.controller.writer.write

    def numbered(number):
        eventlet.getcurrent().number = number
        return calls[number](rig)

    def noting_the_order(decide, *others, **options):
        number = eventlet.getcurrent().number
        return write(lambda change: (order.append(number), decide(change))[1], *others, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rig.controller.writer, "write", noting_the_order)
        answers = rig.at_once(*(partial(numbered, number) for number in range(len(calls))))
    return {number: answers[number] for number in order}


def everything(rig):
    state = rig.state
    events = [
        each.model_dump(exclude={"sequence", "previous"}) for each in state.events.entries.values()
    ]
    histories = state.decisions.entries, state.refusals.entries, state.answers.entries
    return [*map(rig.view, state.records)], events, histories, state.drained


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["provisioner", "lp-k3", "sp-k3", "priced"])
@pytest.mark.parametrize("seeds", [3, pytest.param(100, marks=pytest.mark.soak)])
def test_a_batch_decides_as_its_changes_would_one_at_a_time(policy, seeds):
    seen = Counter()
    for seed in range(seeds):
        chance = random.Random(seed)
        together, apart = (Rig(links=LINKS, policy=policy, solver="builtin") for _ in range(2))
        for _ in range(6):
            live = list(apart.state.records)
            calls = [some_call(chance, live) for _ in range(chance.randint(2, 30))]
            for number, answer in run_in_a_batch(together, calls).items():
                assert repr(answer) == repr(attempt(partial(calls[number], apart)))
                if isinstance(answer, Outcome):
                    seen.update({answer.decision.reason: 1, "replayed": answer.replayed})
                    seen["throttles"] += len(answer.decision.throttled)
            down = chance.choice(["", "", "B-D", "A-C"])
            for rig in (together, apart):
                rig.wait(10)
                rig.set_links(down)
            assert everything(together) == everything(apart)
            assert dict(together.earnings) == pytest.approx(dict(apart.earnings))
        assert len(together.dataplane.batches) < len(apart.dataplane.batches) / 2
    assert all(seen[each] for each in ("throttles", "conflict", "quota", "replayed", "no_capacity"))


VLANS = count(1)


def asking(rig, ends, **terms):
    return partial(rig.connect, ends, 0.01, match={"vlan": next(VLANS)}, **terms)


def test_a_switch_that_refuses_fails_only_the_requests_that_needed_it(rig):
    leaving = rig.connect("CD", 1)
    rig.dataplane.refusing = "D"
    calls = [asking(rig, ends) for ends in ("AB", "BD", "AC", "CD")]

    answers = rig.at_once(*calls, partial(rig.controller.release, leaving))

    assert [*map(type, answers)] == [int, NotInstalledError, int, NotInstalledError, type(None)]
    assert list(rig.state.records) == [answers[0], answers[2]] == [2, 3]
    assert rig.earnings.requests == rig.controller.writer.draft.network.demand.count == 3


def test_if_the_store_fails_nobody_is_told_of_what_the_batch_would_have_done(rig, monkeypatch):
    def full(_):
        raise StoreError("its disk is full")

    first = rig.connect("AB", 20, path=["A", "B"])
    calls = [partial(rig.controller.release, first)] * 2 + [partial(rig.ask, "AB", 20, key="k")] * 2
    with monkeypatch.context() as patch:
        patch.setattr(rig.store, "commit", full)
        assert {*map(type, rig.at_once(*calls))} == {StoreError}

    released, again, made, replayed = rig.at_once(*calls)
    assert (released, type(again)) == (None, NotFoundError)
    assert (made.connection, True) == (replayed.connection, replayed.replayed)


def test_a_commit_whose_answer_is_lost_fails_but_the_next_leader_has_it(rig, monkeypatch):
    commit = rig.store.commit

    def unanswered(changes):
        commit(changes)
        raise TermEndedError("etcd did not answer")

    monkeypatch.setattr(rig.store, "commit", unanswered)
    with pytest.raises(TermEndedError):
        rig.ask("AB", 20, key="k")
    assert (rig.controller.role, list(rig.state.records)) == ("standby", [])

    rig.restart()
    retried = rig.ask("AB", 20, key="k")
    assert retried.replayed and list(rig.state.records) == [retried.connection.id]


def test_one_bad_change_spoils_no_other(rig):
    first = rig.connect("AB", 1, duration_s=100)
    rig.wait(50)
    bad = partial(rig.amend, first, bandwidth=2 * G, duration_s=10)
    before, error, after = rig.at_once(asking(rig, "AB"), bad, asking(rig, "AB"))
    assert (rig.dataplane.batches[-1], error.field) == ([before, after], "duration_s")


def test_a_caller_waits_for_few_of_anothers_many(rig):
    greedy = [asking(rig, "AB", tenant="greedy") for _ in range(60)]
    *_, modest = rig.at_once(*greedy, asking(rig, "AB", tenant="modest"))
    assert (modest, [*map(len, rig.dataplane.batches)]) == (2, [8, 53])


def test_a_tenant_can_fill_only_half_of_the_room_that_is_left():
    rig = Rig(max_waiting=8)
    answers = rig.at_once(*(asking(rig, "AB", tenant=name) for name in [*"xxxxxyyy", None]))
    assert [n for n, each in enumerate(answers) if isinstance(each, BusyError)] == [4, 7]


def test_recovery_goes_ahead_of_waiting_requests_and_waits_for_few(rig):
    cut = rig.connect("AD", 15)
    rig.dataplane.states = LinkReport(down=frozenset([rig.topology.link("A-B").index]))

    answers = rig.at_once(*(partial(rig.ask, "AC", 2, match={"vlan": n}) for n in range(1, 11)))

    assert rig.placed(cut) == ("ACD", 15)
    assert [bool(each.connection) for each in answers] == [True] * 2 + [False] * 8
    assert rig.dataplane.batches[1:] == [[cut, 2], [3]]


def test_a_slow_preview_holds_up_no_change_and_previews_take_turns(rig):
    policy, began, may_end, decided = rig.controller.policy, [], threading.Event(), []

    def slowly(network, request):
        began.append(request.name)
        assert request.name is None or may_end.wait(60)
        return policy.decide(network, request)

    def preview(name):
        decided.append((name, rig.ask("AB", 20, name=name, tenant=name, dry_run=True).connection))

    rig.controller.policy = policy._replace(decide=slowly)
    previews = [eventlet.spawn(preview, name) for name in "xxxxy"]
    while not began:
        eventlet.sleep(0.001)
    made = rig.connect("CD", 1)
    assert not decided
    may_end.set()
    for each in previews:
        each.wait()
    assert [name for name, view in decided if view] == [*"xyxxx"]
    assert list(rig.state.records) == [made]
