"""Quotes, held to the bills that follow. Links have 10 Gbit/s, and now is 1,000."""

import random
from collections import Counter
from contextlib import suppress

import pytest

from provisioner_app.control.reports.usage import rows_by_connection
from provisioner_app.core.errors import InputError
from provisioner_app.formats.decision import Decision
from tests.control.rig import G
from tests.control.timed import UDP, run_until

CLASSES = {name: {"protection_share": 0.5} for name in ("interactive", "elastic", "background")}
RING = "A-B B-C C-D D-A"


def quoted(outcome):
    return pytest.approx(tuple(dict(outcome.decision.quote).values()))


def billed(rig, key, from_s):
    spans = rig.controller.usage.spans(range(key, key + 1), from_s)
    [[row]] = rows_by_connection(spans, from_s)
    return row


def random_terms(draw, now):
    terms = {"service_class": draw.choice(list(CLASSES))}
    kind = draw.choice(["plain", "curve", "protected", "transfer"])
    if kind == "transfer":
        terms |= {"volume": f"{draw.randint(20, 200)}Gbit", "deadline": now + draw.uniform(90, 200)}
    else:
        terms |= {"duration_s": draw.uniform(5, 120), "protected": kind == "protected"}
    if kind == "curve":
        terms["revenue_curve"] = [(G, 0.2), (3 * G, 0.25), (5 * G, 0.6)]
    later = draw.choice([None, None, "start_at", "start_by"])
    return terms | ({later: now + draw.uniform(1, 80)} if later else {})


def random_change(draw, view):
    changes = [{"bandwidth": draw.randint(1, 8) * G}, {"service_class": draw.choice(list(CLASSES))}]
    longer = {"volume": "250Gbit"} if view.volume_bits else {"duration_s": draw.uniform(60, 150)}
    return draw.choice([*changes, longer, {"protected": not view.protected}])


@pytest.mark.parametrize(
    ("policy", "steps"),
    [
        ("provisioner", 70),
        *(pytest.param(x, 600, marks=pytest.mark.soak) for x in ("provisioner", "priced")),
    ],
)
def test_every_bill_lies_within_its_last_quote(rig_with, policy, steps):
    rig, draw = rig_with(RING, CLASSES, policy=policy), random.Random(steps)
    rig.now = 1.8e9  # Real times are this coarse.

    def take_time():
        rig.now += draw.uniform(0.001, 0.05)

    rig.dataplane.while_confirming = take_time
    quotes, seen = {}, Counter()
    for number in range(1, steps + 1):
        run_until(rig, rig.now + draw.uniform(0, 12))
        is_change, from_s = rig.state.records and draw.random() < 0.25, 0
        with suppress(InputError):
            if is_change:
                key = draw.choice(list(rig.state.records))
                outcome, from_s = rig.amend(key, **random_change(draw, rig.view(key))), rig.now
            else:
                ends, gbps = draw.sample("ABCD", 2), draw.randint(1, 7)
                outcome = rig.ask(ends, gbps, match={"vlan": number}, **random_terms(draw, rig.now))
            assert (outcome.decision.quote is None) == (outcome.connection is None)
            if outcome.connection:
                quotes[outcome.connection.id] = outcome.decision.quote, outcome.connection, from_s
    run_until(rig, rig.now + 400)

    assert not rig.state.records
    for key, (quote, view, from_s) in quotes.items():
        row = billed(rig, key, from_s)
        assert row.missed is None
        assert quote.min_total <= row.revenue <= quote.max_total, (view, quote, row)
        if view.volume_bits and not from_s:
            assert quote.min_total > 0.99 * quote.max_total
        elif not (view.volume_bits or row.throttled_s):
            assert row.revenue >= quote.max_total - quote.max_per_s
        kinds = {
            "changed": from_s,
            "booked": view.state == "scheduled",
            "put off": view.start_by and view.starts_at > view.created_at,
            "rigid": quote.min_per_s == quote.max_per_s,
            "throttled": row.throttled_s,
            **{name: getattr(view, name) for name in ("volume_bits", "revenue_curve", "protected")},
        }
        seen.update({name: bool(is_so) for name, is_so in kinds.items()})
    assert min(seen.values()) >= 1, seen


def test_a_bill_at_the_minimum_is_the_lower_total_and_one_second(rig_with):
    rig = rig_with()
    rig.connect("AB", 8, price_per_gbit=9, match=UDP)
    terms = {"service_class": "elastic", "duration_s": 100, "start_at": 1100, "tenant": "acme"}
    preview, made = (rig.ask("AB", 3, dry_run=dry_run, **terms) for dry_run in (True, False))
    run_until(rig, 1300)

    assert quoted(preview) == (0.12, 0.18, 11.88, 18) == quoted(made)
    assert billed(rig, made.connection.id, 0).revenue == pytest.approx(12)


def test_a_change_quotes_what_is_left_with_protection_and_beyond_a_tenants_day(rig_with):
    rig = rig_with(RING, CLASSES)
    made = rig.ask("AB", 3, service_class="elastic", tenant="acme")
    assert dict(made.decision.quote) == pytest.approx(
        {"min_per_s": 0.12, "max_per_s": 0.18, "min_total": None, "max_total": None}
    )
    rig.wait(100)

    changed = rig.amend(made.connection.id, "acme", duration_s=200_100, protected=True)
    assert quoted(changed) == (0.18, 0.24, 0.18 * 199_999, 0.24 * 200_000)


def test_what_a_failure_has_taken_is_not_in_the_lower_figures(rig_with):
    rig = rig_with(RING, CLASSES)
    key = rig.connect("AB", 3, service_class="elastic", protected=True, duration_s=100)
    rig.set_links(down="C-D")
    assert quoted(rig.amend(key, name="no backup")) == (0.12, 0.24, 11.88, 24)
    rig.set_links(down="C-D A-B")
    assert quoted(rig.amend(key, name="no path")) == (0.12, 0.24, 0, 24)


def test_a_replayed_answer_has_its_quote_and_an_earlier_releases_has_none(rig_with):
    rig = rig_with()
    first = rig.ask("AB", 3, service_class="elastic", duration_s=100, key="order-1")
    rig.wait(30)
    rig.restart()

    again = rig.ask("AB", 3, service_class="elastic", duration_s=100, key="order-1")
    assert (again.replayed, again.decision.quote) == (True, first.decision.quote)
    assert Decision.model_validate(first.decision.model_dump(exclude={"quote"})).quote is None
