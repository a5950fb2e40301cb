"""The files in deploy/ are accepted by the programs that they are for, and agree together."""

import hashlib
import json
import re
import runpy
import shlex
import subprocess

import pytest
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.cog.plugins import register_default_plugins
from grafana_foundation_sdk.models.dashboard import Dashboard

from provisioner_app.core.decide.plan import CRUNCH_SHARE
from provisioner_app.settings import load_settings
from tests.monitoring.deployment import DEPLOY, alerts, dashboards, read_yaml
from tests.support.controller import RunningController
from tests.support.needs import need_programs


@pytest.mark.parametrize("command", ["check config prometheus.yml", "test rules alerts.test.yml"])
def test_promtool(command):
    need_programs("promtool")
    subprocess.run(["promtool", *command.split()], cwd=DEPLOY / "prometheus", check=True)


def test_each_alert_is_tested_both_firing_and_quiet():
    tests = read_yaml("prometheus/alerts.test.yml")["tests"]
    cases = {(c["alertname"], "exp_alerts" in c) for test in tests for c in test["alert_rule_test"]}

    assert cases == {(name, fires) for name in alerts() for fires in (True, False)}
    assert alerts()["ProvisionerResourceCrunch"].endswith(f"> {CRUNCH_SHARE}")


def test_the_dashboards_are_what_the_sdk_builds(tmp_path):
    runpy.run_path(str(DEPLOY / "grafana" / "build.py"))["write_dashboards"](tmp_path)

    assert {path.name: json.loads(path.read_text()) for path in tmp_path.iterdir()} == dashboards()


@pytest.mark.parametrize("name", dashboards())
def test_grafanas_models_know_every_field_of_a_dashboard(name):
    """The models drop a field that their schema lacks."""
    register_default_plugins()
    written = dashboards()[name]
    model = Dashboard.from_json(written)

    assert json.loads(JSONEncoder().encode(model)) == written
    for panel in model.panels:
        assert type(panel.options).__module__.endswith(f"models.{panel.type_val}")
        assert all(type(each).__module__.endswith("models.prometheus") for each in panel.targets)


def test_compose_mounts_the_files_where_they_are_looked_for():
    services = read_yaml("compose.yaml")["services"]

    def source_of(service, path):
        for source, target, *_ in (mount.split(":") for mount in services[service]["volumes"]):
            if path.startswith(target):
                return DEPLOY / (source + path.removeprefix(target))
        raise AssertionError(f"{path} is not mounted")

    flags = dict(flag.split("=") for flag in services["prometheus"]["command"])
    (provider,) = read_yaml("grafana/provisioning/dashboards/provisioner.yaml")["providers"]
    (source,) = read_yaml("grafana/provisioning/datasources/prometheus.yaml")["datasources"]
    home = services["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]
    assert source_of("prometheus", flags["--config.file"]).is_file()
    assert source_of("grafana", home).parent == source_of("grafana", provider["options"]["path"])
    assert source_of("grafana", home).is_file()
    assert source["url"] == f"http://{flags['--web.listen-address']}"


def test_no_compose_command_needs_a_variable():
    """Compose fills them in for `ps`, `logs` and `down` too, and stops at a required one."""
    services = json.dumps(read_yaml("compose.yaml")["services"]).replace("$$", "")
    assert re.findall(r"\$[^\s\"]+", services) == ["${GRAFANA_PASSWORD:-}"]


@pytest.mark.parametrize(
    ("password", "starts"), [("", False), (" ", False), ("admin", False), ("a $b' \"*", True)]
)
def test_grafana_starts_only_with_a_password_of_its_own(password, starts):
    grafana = read_yaml("compose.yaml")["services"]["grafana"]
    (name,) = (key for key, value in grafana["environment"].items() if "GRAFANA_PASSWORD" in value)
    command = [
        each.replace("$$", "$").replace("/run.sh", "/usr/bin/env") for each in grafana["entrypoint"]
    ]
    done = subprocess.run(command, env={name: password}, capture_output=True, text=True)

    assert (done.returncode == 0) == starts
    assert (f"GF_SECURITY_ADMIN_PASSWORD={password}\n" in done.stdout) == starts
    assert ("GRAFANA_PASSWORD" in done.stderr) != starts


def test_the_units_command_runs_on_the_sample_config_and_tokens(tmp_path):
    unit = (DEPLOY / "provisioner.service").read_text()
    for name in ("provisioner.conf", "tokens.yaml"):
        text = (DEPLOY / name).read_text()
        (tmp_path / name).write_text(text.replace("/etc/provisioner", str(tmp_path)))
    stored = load_settings([tmp_path / "provisioner.conf"], {}).store
    assert stored.startswith("/var/lib/" + re.search("StateDirectory=(.*)", unit)[1] + "/")
    tokens, operator = tmp_path / "tokens.yaml", read_yaml("tokens.yaml")["tokens"][0]
    digest = hashlib.sha256(b"our own token").hexdigest()
    tokens.write_text(tokens.read_text().replace(operator["sha256"], digest))
    command = re.search("ExecStart=(.*)", unit)[1].replace("/etc/provisioner", str(tmp_path))
    program, *arguments, app = shlex.split(command)
    assert (program.rpartition("/")[2], app) == ("ryu-manager", "provisioner_app")

    controller = RunningController(tmp_path)
    try:
        controller.start(*arguments)
        assert controller.call("GET", "/v1/status").status_code == 401
        status = controller.get("/v1/status", headers={"Authorization": "Bearer our own token"})
        assert status["caller"]["name"] == operator["name"]
    finally:
        controller.stop()
