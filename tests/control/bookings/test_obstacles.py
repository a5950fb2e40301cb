"""A refusal names its obstacle and its time, and tells a tenant nobody else's business."""

import json

import pytest

from provisioner_app.api.flask_app import create_app
from provisioner_app.api.routes import events
from provisioner_app.formats.topology import topology_from_document
from tests.control.rig import G
from tests.control.timed import TCP, UDP

TENANTS = [f"t{number}" for number in range(10)]
LINE = {
    "nodes": [{"id": "A", "ports": [{"name": "p", "capacity": "2G"}]}, "B", "C"],
    "links": [{"source": a, "target": b, "capacity": "10G"} for a, b in ("AB", "BC")],
}


@pytest.fixture
def rig(rig_with, tmp_path):
    """With `call`, which goes through REST as a tenant, or as "noc"."""
    roles = {"noc": "operator"} | dict.fromkeys(TENANTS, "tenant")
    entries = [{"name": x, "role": role, "token": x.ljust(16, "-")} for x, role in roles.items()]
    (tokens := tmp_path / "tokens.json").write_text(json.dumps({"tokens": entries}))
    classes = {"interactive": {"cancellation_share": 0.5}}
    rig = rig_with(topology_from_document(LINE), classes, tokens=tokens)
    client = create_app(rig.controller).test_client()

    def call(who, method, path, body=None, **headers):
        headers["Authorization"] = f"Bearer {who.ljust(16, '-')}"
        return client.open(f"/v1/{path}", method=method, json=body, headers=headers)

    rig.call = call
    return rig


def refusal(rig, who, gbps, **terms):
    body = {"source": "A", "destination": "C", "bandwidth": gbps * G, "match": UDP, **terms}
    answer = rig.call(who, "POST", "connections", body)
    assert answer.status_code == 409
    return answer.json["decision"]


def obstacle(kind, subject, link, from_s):
    return {
        "kind": kind,
        "subject": subject,
        "link": link,
        "from": from_s,
        "at_once": from_s == 1000,
    }


@pytest.mark.parametrize("start_at", [None, 2000])
def test_a_booking(rig, start_at):
    rig.connect("BC", 1, start_at=3000, duration_s=60, match=TCP)
    key = rig.connect("BC", 8, tenant="t1", start_at=5000, duration_s=60, match=TCP, name="secret")
    named = obstacle("booking", str(key), "B-C", 5000)
    for who, expected, words in (
        ("noc", named, f"booking {key} on B-C, from 1970-01-01T01:23:20Z"),
        ("t1", named, f"booking {key} on B-C"),
        ("t2", obstacle("booking", None, None, 5000), "is a booking, from 1970-01-01T01:23:20Z"),
    ):
        decision = refusal(rig, who, 5, start_at=start_at)
        assert decision["obstacle"] == expected
        assert words in decision["explanation"]
    history = rig.call("t2", "GET", "decisions").text
    assert "secret" not in history and "B-C" not in history


@pytest.mark.parametrize("least", [10, 1])
def test_a_link_that_is_full_or_too_dear_to_throttle(rig, least):
    rig.connect("BC", 10, min_bandwidth=least * G, price_per_gbit=9)
    assert refusal(rig, "noc", 1)["obstacle"] == obstacle("link", "B-C", "B-C", 1000)
    assert refusal(rig, "t1", 1)["obstacle"] == obstacle("link", None, None, 1000)


def test_a_booking_is_not_blamed_for_a_link_that_is_full_without_it(rig):
    rig.connect("BC", 9)
    rig.connect("BC", 0.001, start_at=5000, match=TCP)
    assert refusal(rig, "noc", 5, start_at=5000)["obstacle"] == obstacle("link", "B-C", "B-C", 5000)


def test_a_link_that_is_down_or_too_small(rig):
    assert refusal(rig, "noc", 11)["obstacle"] == obstacle("link", "A-B", "A-B", 1000)
    rig.set_links(down="B-C")
    assert refusal(rig, "noc", 1)["obstacle"] == obstacle("link", "B-C", "B-C", 1000)


def test_a_full_port(rig):
    rig.connect(("A:p", "B"), 2)
    for who in ("noc", "t1"):
        decision = refusal(rig, who, 1, source_port="p")
        assert decision["obstacle"] == obstacle("port", "A:p", "A:p", 1000)
        assert "In the way is port A:p, from now." in decision["explanation"]


def test_a_change_that_runs_into_a_booking(rig):
    own = rig.connect("AC", 6, duration_s=100, match=UDP)
    booking = rig.connect("BC", 6, start_at=5000, match=TCP)
    answer = rig.call("noc", "PATCH", f"connections/{own}", {"duration_s": 9000})
    assert answer.json["decision"]["obstacle"] == obstacle("booking", str(booking), "B-C", 5000)


def test_a_tenants_change_shows_only_its_own_money(rig_with, rig):
    own = rig.connect("AC", 6, tenant="t1", service_class="interactive", match=UDP)
    rig.connect("AB", 8, min_bandwidth=G, price_per_gbit=0.0137, match=TCP)
    rig.connect("BC", 4, min_bandwidth=G, price_per_gbit=0.001, match=TCP)
    for query in ("?dry_run=true", ""):
        answer = rig.call("t1", "PATCH", f"connections/{own}{query}", {"bandwidth": 7 * G})
        assert answer.json["decision"]["gain_per_s"] == pytest.approx(answer.json["revenue_per_s"])
    latest = rig.call("t1", "GET", "decisions").json["decisions"][0]["decision"]
    assert latest["gain_per_s"] == pytest.approx(7 * 0.08 * 2**0.5)


def test_a_page_of_the_bill_keeps_a_connections_two_rows_together(rig):
    later = {"tenant": "t1", "service_class": "interactive", "start_at": 1010, "duration_s": 100}
    ids = [rig.connect("AB", 1, match=match, **later) for match in (TCP, UDP)]
    assert rig.call("t1", "DELETE", f"connections/{ids[1]}").status_code == 204
    rig.wait(10)
    rig.wait(50)
    rig.call("t1", "DELETE", f"connections/{ids[0]}")
    page = rig.call("t1", "GET", "usage?limit=1").json
    assert [(x["kind"], x["revenue"]) for x in page["usage"]] == [("usage", 4), ("cancellation", 2)]
    lines = rig.call("t1", "GET", f"usage?cursor={page['next_cursor']}", Accept="text/csv").text
    assert lines.splitlines()[1].endswith(',0.0,4.0,0.0,0.0,"cancellation","",0.0')
    assert [rig.call("t1", "GET", f"usage/{x}").json["cancellation_charge"] for x in ids] == [2, 4]


def test_tenants_cannot_use_up_the_event_streams(rig, monkeypatch):
    monkeypatch.setattr(events, "send_at_once", lambda _: None)  # There is no socket here.

    def open_all(who):
        streams = []
        while (stream := rig.call(who, "GET", "events")).status_code == 200:
            streams.append(stream)
        return streams

    held = [open_all(who) for who in [*TENANTS, "noc"]]
    assert [len(each) for each in held] == [32] * 4 + [2] * 6 + [events.MAX_STREAMS - 140]
