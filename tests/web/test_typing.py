"""The page reads times and durations as the command does."""

import time
from datetime import datetime
from itertools import product
from zoneinfo import ZoneInfo

import pytest

from provisioner_app.core.errors import InputError
from provisioner_app.formats.values.durations import parse_duration
from provisioner_app.formats.values.times import parse_typed_time

ZONE = ZoneInfo("Europe/Oslo")
DURATIONS = [
    *("90", " 90m ", "2h30m", "1.5 days", "1 hour, 30 min", "2H", ".5w", "250ms", "1:30:00"),
    *("1d 2:00:00", "PT1H30M", "P1DT12H", "P1M", "2M", "1:30", "2h30", "1,5h", "-1h", "1e3", "h"),
    *("1 month", "2 constructor", "1.5.2h", "P", ""),
]
DAYS = ["", "today ", "Tomorrow at ", "2027-01-03 ", "2027-03-28T", "2027-10-31 ", "2027-02-30 "]
CLOCKS = ["9:00", "02:30", "14:00:30.5", "12am", "12:30 PM", "13pm", "24:00", "9:60", "9", "1800"]
ZONES = ["", "Z", " utc", "+02:00", " -0930", " CET"]
TIMES = [
    *map("".join, product(DAYS, CLOCKS, ZONES)),
    *("now", "+2h", "in 1.5 days", "in 2M", "+90", "in", "tomorrow", "2027-01-03", "1798761600"),
    *("3/1/2027 14:00", "03.01.2027 14:00", "2027-1-3 14:00", "noon", "+999999999999w"),
]
# An ordinary day, and the eves and small hours of the days on which the clocks change.
NOWS = ["2026-12-31 09:00:30", "2027-03-27 23:30", "2027-03-28 04:00", "2027-10-31 02:45"]


def at(text):
    return datetime.fromisoformat(text).replace(tzinfo=ZONE).timestamp()


@pytest.fixture
def read(visit, example, monkeypatch):
    """Apply one of the page's readers to texts. A refusal is None."""
    tab = visit(f"{example.url}/#api", timezone_id=ZONE.key)
    script = """async ([name, texts, now]) => {
        const typed = await import("./static/js/typed.js");
        return texts.map((text) => {
            try { return typed[name](text, now) }
            catch (error) { if (error instanceof typed.Unclear) return null; throw error }
        });
    }"""
    with monkeypatch.context() as patch:
        patch.setenv("TZ", ZONE.key)
        time.tzset()
        yield lambda name, texts, now=0: dict(
            zip(texts, tab.page.evaluate(script, [name, list(texts), now]), strict=True)
        )
    time.tzset()


def by_the_command(parse, texts):
    def reading(text):
        try:
            return parse(text)
        except InputError:
            return None

    return {text: reading(text) for text in texts}


def test_the_page_and_the_command_read_and_refuse_the_same(read):
    assert read("readDuration", DURATIONS) == by_the_command(parse_duration, DURATIONS)
    for now in map(at, NOWS):
        expected = by_the_command(lambda x, now=now: parse_typed_time(x, now).timestamp(), TIMES)
        assert read("readTime", TIMES, now) == expected

    past = {
        "2026-12-01": at("2026-12-01 00:00"),
        "yesterday": at("2026-12-30 00:00"),
        "Yesterday 6pm": at("2026-12-30 18:00"),
        "8:00": at("2026-12-31 08:00"),
        "2d ago": at("2026-12-29 09:00:30"),
        "2 ago": None,
        "1/12/2026": None,
    }
    assert read("readPastTime", past, at(NOWS[0])) == past
