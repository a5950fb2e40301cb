"""The public client against a real controller, and its types against the controller's own."""

import inspect
import pickle
import subprocess
import sys
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from types import NoneType
from typing import get_args, get_type_hints

import pytest

from provisioner_app import client as public
from provisioner_app.client import (
    BadInputError,
    BlockedError,
    Client,
    NotFoundError,
    UnavailableError,
    methods,
    results,
    terms,
)
from provisioner_app.control.model.events import Event, EventType

GBIT = 10**9


@pytest.fixture
def client(triangle):
    return Client(triangle.url)


def test_a_connection_from_request_to_bill(client, monkeypatch):
    began, events = time.time(), client.events()
    assert client.request("A", "B", "4G", dry_run=True)["id"] is None
    made = client.request("A", "B", 4e9, name="job", duration_s=600, idempotency_key="job-1")
    again = client.request("A", "B", 4e9, name="job", duration_s=600, idempotency_key="job-1")
    other = client.request("B", "C", "1G")
    assert again["id"] == made["id"]

    changed = client.change(made["id"], bandwidth="6G", duration_s=None)
    assert (changed["bandwidth_bps"], changed["expires_at"]) == (6 * GBIT, None)
    assert client.connections("job") == [client.connection(made["id"])]
    assert [each["trigger"] for each in client.decisions(made["id"])] == ["change", "request"]
    assert {each["id"]: each["allocated_bps"] for each in client.links()}["A-B"] == 6 * GBIT
    assert client.status()["connections"]["active"] == 2

    client.release(made["id"])
    assert [next(events)["type"] for _ in range(4)] == ["served", "served", "served", "ended"]
    monkeypatch.setattr(methods, "_PAGE", 1)
    rows = client.usage(datetime.fromtimestamp(began, UTC)).rows
    assert [row["connection_id"] for row in rows] == [made["id"], other["id"]]


def test_a_booking_by_datetime(client):
    start = datetime.now().astimezone() + timedelta(hours=1)
    booked = client.request("A", "B", "4G", start_at=start, duration_s=60, path=["A", "B"])
    client.drain("A-C")

    assert (booked["state"], booked["starts_at"]) == ("scheduled", start.timestamp())
    assert client.availability("A", "B", start_at=start)["bandwidth_bps"] == 6 * GBIT
    assert client.availability("A", "B", duration_s=60)["bandwidth_bps"] == 10 * GBIT
    assert [step["booked_bps"] for step in client.calendar("A-B")["steps"]] == [0, 4 * GBIT, 0]


def test_each_failure_has_its_class(client, own_port):
    with pytest.raises(BlockedError, match="no path") as blocked:
        client.request("A", "B", "11G")
    assert pickle.loads(pickle.dumps(blocked.value)).decision["reason"] == "no_capacity"
    with pytest.raises(BadInputError, match="no time zone") as bad:
        client.request("A", "B", "1G", start_at=datetime.now())
    assert bad.value.field == "start_at"
    with pytest.raises(BadInputError, match="timeout"):
        Client(timeout_s=0)
    with pytest.raises(NotFoundError):
        client.release(99_999)
    with pytest.raises(UnavailableError, match="no controller listens"):
        Client(own_port[1]).events()


@pytest.mark.parametrize(
    ("typed", "schema"),
    [
        (results.Connection, "ConnectionView"),
        (results.Decision, "ShownDecision"),
        (results.DecisionEntry, "ShownEntry"),
        (results.Link, "LinkView"),
        (results.Port, "PortView"),
        (results.Calendar, "LinkCalendar"),
        (terms.Terms, "ConnectionPatch"),
        (terms.RequestTerms, "ConnectionRequest"),
        *(
            (getattr(results, name), name)
            for name in ("Availability", "CalendarStep", "Problem", "Status", "Usage", "Throttled")
        ),
        *(
            (getattr(results, name), name)
            for name in (
                "Maintenance",
                "Affected",
                "ReloadReport",
                "Overview",
                "CalendarRow",
                "Risk",
            )
        ),
    ],
)
def test_the_types_have_the_controllers_fields(triangle, typed, schema):
    stated = triangle.get("/openapi.json")["components"]["schemas"][schema]["properties"]
    hints = get_type_hints(typed)
    if typed.__module__ == terms.__name__:
        stated = {
            k: v for k, v in stated.items() if k not in inspect.signature(Client.request).parameters
        }

    assert {name: NoneType in get_args(hint) for name, hint in hints.items()} == {
        name: {"type": "null"} in shape.get("anyOf", ()) for name, shape in stated.items()
    }


def test_events_are_typed_as_the_controller_sends_them():
    hints = get_type_hints(public.Event)
    assert hints.keys() == Event.model_fields.keys() - {"previous"}
    assert hints["type"] == EventType


def test_it_needs_only_the_standard_library(triangle):
    program = f"from provisioner_app.client import *; print(Client({triangle.url!r}).links()[0])"
    done = subprocess.run(
        [sys.executable, "-S", "-c", program],
        cwd=Path(public.__file__).parents[2],
        capture_output=True,
        text=True,
    )
    assert "A-B" in done.stdout, done.stderr
