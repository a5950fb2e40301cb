"""Usage records and events, from a life that is known to the second."""

import pytest

from provisioner_app.control.model.exceptions import NotInstalledError
from provisioner_app.control.reports.usage import rows_by_connection
from provisioner_app.store.base import StoreError
from tests.control.rig import G, Rig, caller

EVERY_ID = range(1, 10**6)
AB = ["A", "B"]


def usage(rig, *period, tenant=None):
    spans = rig.controller.usage.spans(EVERY_ID, *period, tenant=tenant)
    return [
        (u.connection_id, u.from_s, u.to_s, u.booked_gbit, u.revenue, u.throttled_s, u.waiting_s)
        for (u,) in rows_by_connection(spans, *period)
    ]


@pytest.fixture
def lived(rig):
    """From 1000: 10 s at 20G, 20 s at 15G, 5 s at 20G, 7 s waiting, 8 s at a higher price."""
    own = rig.connect("AB", 20, min_bandwidth=G, path=AB, tenant="acme")
    rig.amend(own, price_per_gbit=1)
    rig.wait(10)
    rig.connect("AB", 5, price_per_gbit=3, path=AB, duration_s=20, match={"vlan": 1})
    rig.wait(20)
    rig.restart()
    rig.wait(5)
    rig.set_links(down="A-B")
    rig.wait(7)
    rig.set_links()
    rig.amend(own, price_per_gbit=2)
    rig.wait(8)
    return rig


def test_a_life_adds_up_the_same_before_and_after_its_end(lived):
    expected = [(1, 1000, 1050, 760, 920, 20, 7), (2, 1010, 1030, 100, 300, 0, 0)]
    assert usage(lived) == expected
    lived.controller.release(1, caller("acme"))
    lived.wait(100)
    lived.restart()
    assert (usage(lived), lived.earnings.revenue) == (expected, 1220)
    assert usage(lived, tenant="acme") == expected[:1]
    last = {span.connection_id: span for span in lived.controller.usage.spans(EVERY_ID)}
    endings = [(span.ended, span.ended_by) for span in last.values()]
    assert endings == [("released", "acme"), ("expired", None)]


def test_usage_is_exact_for_any_period(lived):
    assert usage(lived, 1007.5, 1012) == [
        (1, 1007.5, 1012, 80, 80, 2, 0),
        (2, 1010, 1012, 10, 30, 0, 0),
    ]
    assert usage(lived, 1040, 9999) == [(1, 1040, 1050, 160, 320, 0, 2)]
    assert usage(lived, 0, 1000) == usage(lived, 1050, 2000) == []


def test_a_read_shows_the_moment_at_which_it_began(lived):
    before = usage(lived)
    reading = (row for (row,) in rows_by_connection(lived.controller.usage.spans(EVERY_ID)))
    lived.wait(5)
    lived.controller.release(1)
    lived.controller.release(lived.connect("AC", 1))
    assert [row.revenue for row in reading] == [row[4] for row in before]


def test_a_change_that_fails_leaves_no_usage_and_no_event(lived, monkeypatch):
    before = usage(lived), dict(lived.state.events.entries)
    lived.dataplane.refusing = True
    with pytest.raises(NotInstalledError):
        lived.ask("AB", 5, price_per_gbit=9, path=AB, match={"vlan": 2})

    def full(_):
        raise StoreError("its disk is full")

    monkeypatch.setattr(lived.store, "commit", full)
    with pytest.raises(StoreError):
        lived.controller.release(1)
    assert (usage(lived), lived.state.events.entries) == before


def test_old_records_go_and_the_store_says_from_when_it_is_whole(lived):
    lived.wait(400 * 86_400 - 18)
    recent = usage(lived, 1032, 10**9)
    lived.controller.usage.delete_old()
    lived.restart()
    assert (lived.state.usage_from, usage(lived, 1032, 10**9)) == (1032, recent)
    assert [(row[0], row[1]) for row in usage(lived)] == [(1, 1030)]


def test_events_tell_the_same_story(lived):
    lived.amend(1, path=None)
    lived.controller.drain("A-B", True)
    lived.amend(1, name="renamed")
    lived.amend(1, bandwidth=2 * G)
    lived.controller.release(1)
    told = [(e.type, e.time, e.bandwidth_bps / G) for e in lived.state.events.after(0, "acme")]
    assert told == [
        *(("served", 1000, 20), ("changed", 1000, 20), ("throttled", 1010, 15)),
        *(("restored", 1030, 20), ("waiting", 1035, 0), ("restored", 1042, 20)),
        *(("changed", 1042, 20), ("changed", 1050, 20), ("moved", 1050, 20)),
        *(("changed", 1050, 20), ("served", 1050, 2), ("ended", 1050, 0)),
    ]
    assert len(lived.state.events.after(0, None)) == len(told) + 2


@pytest.mark.parametrize("listener", ["acme", None])
def test_a_listener_misses_nothing_or_is_told(listener):
    rig, ids = Rig(history=4), [0]
    events = rig.state.events
    for _ in range(5):
        rig.controller.release(rig.connect("AB", 1, tenant="acme"))
        ids += [event.sequence for event in events.after(ids[-1], listener)]
    assert [events.has_all_after(each, listener) for each in ids] == [False] * 6 + [True] * 5
    assert not events.has_all_after(ids[-1] + 1, listener), "it is of some other store"

    for _ in range(3):
        rig.controller.release(rig.connect("AB", 1, tenant="other"))
    assert events.has_all_after(ids[-1], listener) == (listener == "acme")
