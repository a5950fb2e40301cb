"""A switch so large that its routine comparison goes on beside the writer."""

import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from provisioner_app.classifier.commands import run
from provisioner_app.switches.fleet.repair_schedule import CONNECTIONS_PER_PASS
from tests.support.controller import RunningController
from tests.support.ports import free_port
from tests.support.switch_farm import small_world, switch_farm
from tests.support.waiting import wait_for

pytestmark = pytest.mark.lab


@pytest.mark.soak
def test_a_wrong_queue_and_a_strange_flow_are_found_and_repaired():
    with tempfile.TemporaryDirectory() as folder:  # A short name, for the sockets.
        file, address = small_world(5, Path(folder)), f"127.0.0.1:{free_port()}"
        settings = {"dataplane": "openflow", "reconcile_interval_s": 0.2, "switch_timeout_s": 30}
        controller = RunningController(folder, topology=file, openflow_listen=address, **settings)
        with controller, switch_farm(file, address), ThreadPoolExecutor(32) as pool:
            wait_for(controller.all_in_step, "every switch", timeout=120)

            def post(port):
                match = {"protocol": "tcp", "port": port}
                return controller.post(source="0", destination="1", bandwidth="1M", match=match)

            answers = pool.map(post, range(1, CONNECTIONS_PER_PASS + 2))
            assert {each.status_code for each in answers} == {201}

            vsctl = "ovs-vsctl", f"--db=unix:{folder}/ovs0/db.sock"
            find = "--bare", "--columns=_uuid", "find", "Queue"
            queue = run(*vsctl, *find, "external_ids:provisioner-connection=1").split()[0]
            run(*vsctl, "set", "Queue", queue, "other_config:max-rate=2000000")
            rate = *vsctl, "get", "Queue", queue, "other_config:max-rate"
            wait_for(lambda: run(*rate).strip() == '"1000000"', "the rate", timeout=60)

            ofctl, bridge = ("ovs-ofctl", "-O", "OpenFlow13"), f"unix:{folder}/ovs0/s1.mgmt"
            run(*ofctl, "add-flow", bridge, "cookie=0x5052000000099999,in_port=77,actions=drop")
            strange = *ofctl, "dump-flows", bridge, "in_port=77"
            wait_for(lambda: "cookie" not in run(*strange), "the flow to go", timeout=60)
