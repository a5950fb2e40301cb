"""The stores that released controllers wrote open whole, from SQLite, an export and etcd.

format-1/ is from commit 552b80d, and format-2/ from 76927ac. Never edit them. Each *-shown.json is
what that release's API showed of its store. A new format adds a folder beside them.
"""

import json
import shutil
import subprocess
from pathlib import Path

import pytest

from provisioner_app.client import Client
from provisioner_app.store.etcd.keys import Keys
from provisioner_app.store.location import parse_etcd
from tests.api.rest import Rest
from tests.support.controller import RunningController
from tests.support.waiting import wait_for

FORMAT_1, FORMAT_2 = (Path(__file__).with_name(f"format-{n}") for n in (1, 2))
GBIT = 10**9


@pytest.fixture(params=["sqlite", "export", "etcd"])
def restore(request, tmp_path):
    """Gives the location of a copy of a folder's store, and what its release showed of it."""

    def restore(kept, topology):
        form, store = request.param, tmp_path / "store.db"
        if form == "sqlite":
            shutil.copy(kept / "store.sqlite", store)
        elif form == "export":
            command = ["import", kept / "export.json", "--store", store, "--topology", topology]
            subprocess.run(["provisioner", "store", *command], check=True)
        else:
            etcd, store = map(request.getfixturevalue, ("etcd", "etcd_location"))
            keys = Keys(parse_etcd(store)[1])
            dump = json.loads((kept / "etcd.json").read_text())
            etcd.call("kv/txn", success=[keys.put(k, text.encode()) for k, text in dump.items()])
        shown = kept / f"{'etcd' if form == 'etcd' else 'sqlite'}-shown.json"
        return store, json.loads(shown.read_text())

    return restore


def as_released(shown, released):
    """Without the fields that have been added since, at any depth."""
    if isinstance(released, list):
        return [as_released(new, old) for new, old in zip(shown, released, strict=True)]
    if isinstance(released, dict):
        return {name: as_released(shown[name], old) for name, old in released.items()}
    return shown


def assert_it_went_on_earning(earned, was):
    since = was["revenue_per_s"] * (earned["as_of"] - was["earnings"]["as_of"])
    assert earned["revenue"] == pytest.approx(was["earnings"]["revenue"] + since, rel=1e-9)
    for name in ("penalties", "requests", "crunched", "blocked"):
        assert earned[name] == was["earnings"][name]


def test_format_1_with_tenants(tmp_path, restore):
    kept, topology = FORMAT_1 / "tenants", FORMAT_1 / "topology.json"
    store, was = restore(kept, topology)
    (classes := tmp_path / "dearer.yaml").write_text("elastic: {price_per_gbit: 3, min_share: 1}")
    settings = {"topology": topology, "tokens": kept / "tokens.yaml", "service_classes": classes}

    with RunningController(tmp_path, store=store, **settings) as controller:
        wait_for(lambda: controller.call("GET", "/readyz").ok, "it to lead")
        noc, acme = (Rest(controller, f"{name}-0123456789abcdef") for name in ("noc", "acme"))
        assert as_released(noc.connections(), was["connections"]) == was["connections"]
        decisions = noc.get("/v1/decisions")["decisions"]
        penalties = [entry["decision"].pop("penalty") for entry in decisions]
        assert {entry["decision"].pop("starts_at") for entry in decisions} == {None}
        assert as_released(decisions, was["decisions"]) == was["decisions"]
        assert sum(penalties) == was["earnings"]["penalties"]
        assert_it_went_on_earning(noc.get("/v1/status")["earnings"], was)

        blocked = {"source": "D", "destination": "E", "bandwidth": "900G"}
        blocked["service_class"] = "elastic"
        again = acme.send("POST", "/v1/connections", blocked, {"Idempotency-Key": "blocked"})
        assert (again.status_code, again.headers["Idempotent-Replayed"]) == (409, "true")

        scenic = was["connections"][2]
        renamed = acme.expect(200, "PATCH", "/v1/connections/3", {"name": "x"})
        assert {name: renamed[name] for name in scenic} == scenic | {"name": "x"}
        grown = acme.expect(200, "PATCH", "/v1/connections/3", {"bandwidth": "6G"})
        assert (grown["price_per_gbit"], grown["min_bps"]) == (scenic["price_per_gbit"], 4 * GBIT)

        for each in was["connections"]:
            noc.expect(204, "DELETE", f"/v1/connections/{each['id']}")
        usage = noc.get("/v1/usage")
        assert [row["from"] for row in usage["usage"]] == [usage["complete_from"]] * 4
        before = was["earnings"]["revenue"]
        before -= was["revenue_per_s"] * (was["earnings"]["as_of"] - usage["complete_from"])
        billed = sum(row["revenue"] for row in usage["usage"])
        assert before + billed == pytest.approx(noc.get("/v1/status")["earnings"]["revenue"])


def test_format_2_with_ports_bookings_transfers_and_its_users_files(tmp_path, restore):
    store, was = restore(FORMAT_2, FORMAT_2 / "topology.yaml")
    for name in ("provisioner.conf", "topology.yaml", "tokens.yaml", "classes.yaml"):
        shutil.copy(FORMAT_2 / name, tmp_path)
    controller = RunningController(tmp_path, store=store)
    try:
        controller.start("--config-file", "provisioner.conf")
        wait_for(lambda: controller.call("GET", "/readyz").ok, "it to lead")
        check_format_2(controller, was)
    finally:
        controller.stop()


def check_format_2(controller, was):
    noc, zenith = (Rest(controller, f"{name}-0123456789abcdef") for name in ("noc", "zenith"))
    events = Client(controller.url, "noc-0123456789abcdef").events(after=0)
    shown = {
        "connections": noc.connections(),
        "decisions": noc.get("/v1/decisions")["decisions"],
        "links": noc.get("/v1/links")["links"],
        "usage": noc.get("/v1/usage", **{"from": 0, "to": was["time"]})["usage"],
        "events": [next(events) for _ in was["events"]],
    }
    for name, entries in shown.items():
        assert as_released(entries, was[name]) == was[name], name
    assert {each["state"] for each in shown["connections"]} == {"active", "throttled", "scheduled"}
    assert was["earnings"]["penalties"] > 0
    assert_it_went_on_earning(noc.get("/v1/status")["earnings"], was)

    refused = {"name": "refused", "source": "B", "destination": "C", "bandwidth": "19G"}
    refused |= {"service_class": "interactive", "duration_s": 86400, "match": {"protocol": "tcp"}}
    again = zenith.send("POST", "/v1/connections", refused, {"Idempotency-Key": "blocked"})
    assert (again.status_code, again.headers["Idempotent-Replayed"]) == (409, "true")

    noc.expect(204, "DELETE", "/v1/connections/6")
    assert noc.get("/v1/connections/1")["bandwidth_bps"] == 16 * GBIT
    assert noc.request(source="B", destination="C")["id"] == 14
