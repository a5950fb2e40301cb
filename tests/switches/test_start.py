"""`ryu-manager provisioner_app`: settings, refusals at the start, and stopping."""

import signal
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest
import requests

from provisioner_app.settings import load_settings
from tests.support.controller import RunningController
from tests.support.ports import free_port
from tests.support.switch_farm import small_world, switch_farm
from tests.support.waiting import wait_for

REPOSITORY = Path(__file__).parents[2]


def test_the_environment_overrides_the_file_and_ryus_own_options_are_not_ours(tmp_path):
    config = tmp_path / "ryu.conf"
    config.write_text("[DEFAULT]\nverbose = true\n[provisioner]\nPOLICY = lp-k3\nhistory = 5\n")
    settings = load_settings([config], {"PROVISIONER_HISTORY": "7", "PROVISIONER_TOKEN": "x"})
    assert (settings.policy, settings.history) == ("lp-k3", 7)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"policy": "best"}, "best"),
        ({"listen": "8080"}, "setting LISTEN: '8080' is not HOST:PORT"),
        pytest.param({"rate_scale": "nan"}, "setting RATE_SCALE", marks=pytest.mark.soak),
        ({"topology": "missing.json"}, "missing.json"),
        ({"dataplane": "openflow", "ovsdb": "/run/db.sock"}, "is not unix:PATH"),
    ],
)
def test_a_bad_setting_is_one_clear_line(tmp_path, settings, cause):
    controller = RunningController(tmp_path, **settings)
    assert controller.launch().wait(90) == 2
    assert cause in controller.log.splitlines()[-1]
    assert "Traceback" not in controller.log


def test_a_misspelt_setting_in_the_file_is_refused(tmp_path):
    (tmp_path / "ryu.conf").write_text("[provisioner]\npolcy = priced\n")
    controller = RunningController(tmp_path)
    assert controller.launch("--config-file", "ryu.conf").wait(90) == 2
    assert "unknown setting 'polcy'; did you mean policy?" in controller.log


@pytest.mark.parametrize("encoding", ["utf-16", pytest.param("utf-8-sig", marks=pytest.mark.soak)])
def test_it_starts_from_a_windows_file_beside_a_folder_of_its_name(tmp_path, encoding):
    (tmp_path / "provisioner_app").mkdir()
    (tmp_path / "ryu.conf").write_text("[provisioner]\r\npolicy = sp-k2\r\n", encoding=encoding)
    controller = RunningController(tmp_path)
    try:
        controller.start("--config-file", "ryu.conf")
        assert controller.get("/v1/status")["policy"] == "sp-k2"
        assert " on Ryu: 24 nodes, 42 links" in controller.log
        assert "no switch is programmed" in controller.log
    finally:
        controller.stop(signal.SIGINT)
    assert controller.process.returncode == 0


def test_ryus_rest_apps_on_our_port_are_told_the_option(tmp_path):
    controller = RunningController(tmp_path)
    ofctl = "--wsapi-host", "127.0.0.1", "--wsapi-port", str(controller.port), "ryu.app.ofctl_rest"
    assert controller.launch(*ofctl).wait(90) == 2
    last_line = controller.log.splitlines()[-1]
    assert f"{controller.port}: address already in use" in last_line
    assert "--wsapi-port" in last_line
    assert "Traceback" not in controller.log


def test_ryus_rest_apps_on_a_port_of_their_own_see_our_flows(tmp_path):
    topology, openflow, port = small_world(5, tmp_path), f"127.0.0.1:{free_port()}", free_port()
    settings = {"dataplane": "openflow", "topology": topology, "openflow_listen": openflow}
    controller = RunningController(tmp_path, **settings)
    with ExitStack() as stack:
        stack.callback(controller.stop)
        controller.start("--wsapi-host=127.0.0.1", f"--wsapi-port={port}", "ryu.app.ofctl_rest")
        stack.enter_context(switch_farm(topology, openflow))
        wait_for(controller.all_in_step, "the switches")
        connection = controller.post(source="0", destination="1", bandwidth="1G").json()
        flows = requests.get(f"http://127.0.0.1:{port}/stats/flow/1", timeout=30).json()["1"]
    assert 0x5052 << 48 | connection["id"] in {flow["cookie"] for flow in flows}
    assert "Traceback" not in controller.log
    assert controller.process.returncode == 0


def test_the_method_loads_without_the_framework():
    probe = (
        "import inspect, sys, provisioner_app, provisioner_app.core.operations, "
        "provisioner_app.policies; inspect.getmembers(provisioner_app); "
        "print({'ryu', 'os_ken', 'eventlet'} & set(sys.modules))"
    )
    assert subprocess.check_output(["python", "-c", probe], text=True).strip() == "set()"
