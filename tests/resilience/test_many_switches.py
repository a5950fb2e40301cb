"""More switches than one pass of repairs, or one batch of counter readings, takes."""

import tempfile
from pathlib import Path

import pytest

from provisioner_app.classifier.commands import run
from provisioner_app.switches.fleet.repair_schedule import URGENT_SWITCHES
from tests.support.controller import RunningController
from tests.support.ports import free_port
from tests.support.switch_farm import small_world, switch_farm
from tests.support.waiting import wait_for

pytestmark = pytest.mark.lab

SWITCHES = URGENT_SWITCHES + 8


@pytest.fixture(scope="module")
def controller():
    """Its routine checks are always behind."""
    with tempfile.TemporaryDirectory() as folder:  # A short name, for the sockets.
        file, address = small_world(SWITCHES, Path(folder)), f"127.0.0.1:{free_port()}"
        settings = {"reconcile_interval_s": 0.001, "stats_interval_s": 0.5, "switch_timeout_s": 30}
        controller = RunningController(
            folder, topology=file, dataplane="openflow", openflow_listen=address, **settings
        )
        with controller, switch_farm(file, address):
            wait_for(controller.all_in_step, "every switch", timeout=120)
            yield controller


def test_the_last_switch_gets_its_routine_check_too(controller):
    last = controller.get("/v1/topology")["nodes"][-1]["id"]
    assert controller.post(source="0", destination=last, bandwidth="3G").status_code == 201
    database = f"--db=unix:{max(controller.folder.glob('ovs*'))}/db.sock"
    mark = f'external_ids:provisioner-switch="{SWITCHES:016x}"'
    find = "--bare", "--columns=_uuid", "find", "Queue", "external_ids:provisioner-connection=1"
    (queue,) = run("ovs-vsctl", database, *find, mark).split()

    def max_rate():
        return run("ovs-vsctl", database, "get", "Queue", queue, "other_config:max-rate").strip()

    run("ovs-vsctl", database, "set", "Queue", queue, "other_config:max-rate=1")
    wait_for(lambda: max_rate() == '"3000000000"', "the rate to be corrected", timeout=90)


def test_every_link_is_measured(controller):
    def measured():
        return [link["measured_bps"] for link in controller.get("/v1/links")["links"]]

    wait_for(lambda: None not in measured(), "the counters of all the links")
