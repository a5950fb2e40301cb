"""Stores as a real controller sees them."""

import shutil
import subprocess
import time
from pathlib import Path

import pytest

from tests.support.controller import RunningController
from tests.support.waiting import wait_for

FROZEN = Path(__file__).with_name("format-1")
TOPOLOGY = FROZEN / "topology.json"
GBIT = 10**9


@pytest.fixture
def frozen(tmp_path):
    return shutil.copy(FROZEN / "store.sqlite", tmp_path / "frozen.db")


def lasting(controller):
    connections = controller.get("/v1/connections")["connections"]
    return [each for each in connections if each["name"] != "expires"]


def test_a_format_1_store_opens_with_everything_in_it(tmp_path, frozen):
    with RunningController(tmp_path, store=frozen, topology=TOPOLOGY) as controller:
        assert [
            (c["id"], c["name"], c["links"], c["bandwidth_bps"] / GBIT, c["revenue_per_s"])
            for c in lasting(controller)
        ] == [
            (1, "backup", ["A-B", "B-C"], 12, pytest.approx(12 * 0.04 * 2**0.5)),
            (2, "vidéo", ["A-B"], 8, 16),
            (3, "curve", ["C-D"], 15, 2),
            (4, "parallel", ["C-D~2"], 10, 5),
            (5, "stranded", ["D-E"], 1, 1),
        ]
        expires = controller.call("GET", "/v1/connections/6")
        assert expires.status_code == 404 or expires.json()["expires_at"] > time.time() - 5
        links = controller.get("/v1/links")["links"]
        assert [link["id"] for link in links if link["drained"]] == ["A-D", "D-E"]
        earnings = controller.get("/v1/status")["earnings"]
        assert [earnings[name] for name in ("requests", "blocked", "penalties")] == [7, 1, 7]
        first_crunch = controller.get("/v1/decisions?connection=2")["decisions"][-1]
        assert first_crunch["decision"]["throttled"][0]["name"] == "backup"

        video = {"name": "vidéo", "source": "A", "destination": "B", "bandwidth": "8G"}
        video |= {"price_per_gbit": 2, "blocking_cost": 50}
        video |= {"match": {"protocol": "udp", "port": 5004}}
        key = {"Idempotency-Key": "frozen"}
        assert controller.call("POST", "/v1/connections", video, headers=key).json()["id"] == 2

        controller.call("DELETE", "/v1/connections/2")
        assert controller.get("/v1/connections/1")["bandwidth_bps"] == 16 * GBIT
        assert controller.post(source="B", destination="C", bandwidth="1G").json()["id"] == 7


@pytest.mark.soak  # The guide to standbys moves a store one way.
def test_moving_to_etcd_and_back_keeps_connections_rates_and_earnings(
    tmp_path, frozen, etcd_location
):
    def move(source, target):
        file = tmp_path / "move.json"
        for command in (
            ["export", file, "--store", source],
            ["import", file, "--store", target, "--topology", TOPOLOGY],
        ):
            done = subprocess.run(["provisioner", "store", *command], capture_output=True)
            assert (done.returncode, done.stderr) == (0, b"")

    def state(controller):
        wait_for(lambda: controller.call("GET", "/readyz").ok, "it to lead")
        status = controller.get("/v1/status")
        usage = controller.get("/v1/usage", params={"to": moved_at})["usage"]
        assert usage
        return (
            (lasting(controller), usage),
            controller.get("/v1/decisions"),
            status["earnings"],
            status,
        )

    stores = [frozen, etcd_location, tmp_path / "back.db"]
    before = moved_at = None
    for store, target in zip(stores, [*stores[1:], None], strict=True):
        with RunningController(tmp_path, store=store, topology=TOPOLOGY) as controller:
            if before:
                assert_same(before, state(controller))
            if target:
                match = {"protocol": "tcp", "port": 1 + stores.index(store)}
                asked = {"bandwidth": "1G", "price_per_gbit": 3, "match": match}
                assert controller.post(source="A", destination="B", **asked).json()["decision"][
                    "throttled"
                ]
                moved_at = controller.get("/v1/status")["time"]
                before = state(controller)
                move(store, target)


def assert_same(before, after):
    assert after[:2] == before[:2]
    earlier, later = before[2], after[2]
    for name in ("requests", "crunched", "blocked", "penalties"):
        assert later[name] == earlier[name]
    # Connections go on earning during the move.
    elapsed = later["as_of"] - earlier["as_of"]
    for name in ("revenue", "given_up"):
        assert later[name] - earlier[name] == pytest.approx(
            before[3][f"{name}_per_s"] * elapsed, rel=1e-3
        )
