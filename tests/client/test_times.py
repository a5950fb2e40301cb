"""Times as people type them, and bookings and transfers in the commands. The zone is Oslo's."""

import time
from datetime import datetime, timedelta

import pytest

from provisioner_app.cli.remote.watch import _line
from provisioner_app.client import Client
from provisioner_app.core.errors import InputError
from provisioner_app.formats.values.times import parse_typed_time

NOW = datetime.fromisoformat(
    "2027-03-27T12:00:30+01:00"
).timestamp()  # Summer time is a night away.


@pytest.fixture(autouse=True)
def _in_oslo():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        yield
    time.tzset()


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("now", "2027-03-27T12:00:30+01:00"),
        ("+2h", "2027-03-27T14:00:30+01:00"),
        ("in 1 hour 30 minutes", "2027-03-27T13:30:30+01:00"),
        ("in 1d", "2027-03-28T13:00:30+02:00"),
        ("18:00", "2027-03-27T18:00:00+01:00"),
        ("12:00", "2027-03-27T12:00:00+01:00"),
        ("9:15", "2027-03-28T09:15:00+02:00"),
        ("6:30 PM", "2027-03-27T18:30:00+01:00"),
        ("12am", "2027-03-28T00:00:00+01:00"),
        ("11:30 UTC", "2027-03-27T11:30:00+00:00"),
        ("today 08:00", "2027-03-27T08:00:00+01:00"),
        (" Tomorrow at 03:00", "2027-03-28T03:00:00+02:00"),
        ("2027-12-24 18:00", "2027-12-24T18:00:00+01:00"),
        ("2027-10-31 02:30+02:00", "2027-10-31T02:30:00+02:00"),
        ("2027-12-24T18:00:00.5Z", "2027-12-24T18:00:00.500000+00:00"),
        ("1830000000", "2027-12-28T14:20:00+01:00"),
    ],
)
def test_what_is_understood(typed, meant):
    assert parse_typed_time(typed, NOW).isoformat() == meant


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ("01/02/2027", "day or the month"),
        ("1.2.27 18:00", "day or the month"),
        ("tomorrow 02:00", "clocks skip"),
        ("02:30", "clocks skip"),
        ("2027-10-31 02:30", r"twice.*02:30\+02:00' or .*02:30\+01:00"),
        ("2027-12-24", "time of day"),
        ("tomorrow", "time of day"),
        ("+2", "unit"),
        ("in 2M", "months"),
        *((typed, "not a time") for typed in ("", "1800", "18", "25:00", "13pm", "18:00 CST")),
        *((typed, "not a time") for typed in ("2027-02-30 10:00", "+999999999999d", "in a bit")),
    ],
)
def test_what_is_refused(typed, message):
    with pytest.raises(InputError, match=message):
        parse_typed_time(typed, NOW)


@pytest.fixture
def day():
    return f"{datetime.now() + timedelta(days=3):%Y-%m-%d}"


def test_a_booking_is_made_shown_and_moved(cli, day):
    said = cli(f"request A B 4G --name night --start-at '{day} 18:00' --duration 2h")
    assert "(night) is booked." in said
    assert f"{day} 18:00:00 CE" in said
    meant = datetime.fromisoformat(f"{day} 18:00").timestamp()
    assert cli("show night --json")["starts_at"] == meant

    cli("request B C 1G")
    _, row = cli("list --state scheduled").splitlines()
    assert f"{day} 18:00:00" in row
    assert "1 active, 0 throttled, 0 waiting, 1 scheduled" in cli("status")
    assert "Booked from" in cli("decisions night")

    assert "Latest start" in cli(f"change night --start-by '{day} 19:00'")
    assert cli("change night --clear start-by --json")["starts_at"] == meant
    assert cli("change night --clear start-at --json")["state"] == "active"
    assert "started already" in cli("change night --start-at +1h", code=2)


def test_availability_and_a_refusal_show_the_time_understood(cli, day):
    at = f"--start-at '{day} 18:00' --duration 1h"
    cli(f"request A B 10G {at}")
    cli(f"request A C 7G {at}")

    shown = cli(f"availability A B {at}")
    assert shown.splitlines()[:2] == ["Available  3 Gbit/s", "Path       A-C-B"]
    assert f"{day} 19:00:00" in shown
    assert cli("availability A B --duration 1h --json")["bandwidth_bps"] == 10**10
    assert f"{day} 18:00:00" in cli(f"request A B 4G --match tcp {at}", code=1)
    cli(f"request A B 3G --match tcp {at}")
    assert "nothing" in cli(f"availability A B {at}", code=1)


def test_a_transfer_shows_its_progress(cli, monkeypatch):
    said = cli("request A B 8G --name copy --class background --volume 1TB --deadline 'in 2h'")
    assert "Deadline" in said
    halfway = cli("show copy --json")["left_at"] + 500
    assert "2 TB" in cli("change copy --volume 2TB --dry-run")

    monkeypatch.setattr(time, "time", lambda: halfway + 0.01)
    assert "50% of 1 TB" in cli("list")
    assert "50% of 1 TB, 500 GB to go" in cli("show copy")


def test_a_booking_at_risk_and_its_events(cli, triangle):
    events = Client(triangle.url).events()
    cli("request A B 1G --name risky --path A,B --start-at +1h")
    cli("request B C 1G --name safe --start-at +1h")
    assert "are at risk" in cli("drain A-B")

    attention, _, _, row = cli("list --at-risk").splitlines()
    assert attention.startswith("Attention  1 booking is at risk: ")
    assert "risky  scheduled, at risk" in row
    assert "a link on its path is excluded" in cli("show risky")
    assert "at_risk" in cli("status", code=1)
    booked, _, at_risk = (_line(next(events)) for _ in range(3))
    assert "(risky): 1 Gbit/s on A-B from " in booked
    assert "(risky): it may not start" in at_risk


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--start-at 01/02/2027", "'--start-at': '01/02/2027' could begin"),
        ("--volume 5 --deadline +1h", "needs its unit"),
        ("--volume 5TB", "deadline: a transfer needs one"),
        ("--start-at '2020-01-01 10:00'", "it passed"),
    ],
)
def test_bad_times_exit_2(cli, options, message):
    assert message in cli(f"request A B 1G {options}", code=2)
