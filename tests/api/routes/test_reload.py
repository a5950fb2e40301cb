"""Reloads, maintenance and orders for a tenant, on a real controller with its files."""

import json
import os
import shlex
import signal
import threading
import time
from contextlib import suppress

import pytest
import requests

from provisioner_app.cli.main import main
from provisioner_app.client import Client
from tests.api.rest import Rest
from tests.support.controller import RunningController
from tests.support.waiting import wait_for

G = 10**9
NOC, ACME, ZENITH = (f"{name}-0123456789abcdef" for name in ("noc", "acme", "zenith"))
TOKENS = f"""tokens:
  - {{name: noc, role: operator, token: {NOC}}}
  - {{name: acme, role: tenant, token: {ACME}, max_bandwidth: 5G, nodes: [A, B]}}
  - {{name: zenith, role: tenant, token: {ZENITH}}}
"""
WITHOUT_ZENITH = TOKENS.rpartition("  - ")[0]
AT_NEW_PORT = "  - {name: new, role: tenant, token: new-0123456789abcdef, ports: ['C:new']}\n"


def topology(links="AB AC CB", ports=(), **capacities):
    ends = links.split()
    nodes = [{"id": node, "edge_port": 1} for node in sorted({*"".join(ends)})]
    nodes[2]["ports"] = [{"name": name} for name in ports]
    entries = [{"source": x[0], "target": x[1], "capacity": capacities.get(x, "10G")} for x in ends]
    return json.dumps({"nodes": nodes, "links": entries})


class Desk:
    def __init__(self, folder):
        self.folder = folder
        self.write_first_files()
        self.controller = RunningController(folder, topology="net.json", tokens="tokens.yaml")
        self.noc, self.acme, self.zenith = (Rest(self.controller, x) for x in (NOC, ACME, ZENITH))

    def start(self):
        self.controller.start("--config-file", "provisioner.conf")

    def write(self, name, text):
        (self.folder / "new").write_text(text)
        (self.folder / "new").replace(self.folder / name)

    def write_first_files(self):
        self.write("net.json", topology())
        self.write("tokens.yaml", TOKENS)
        self.write("provisioner.conf", "[provisioner]\n")

    def links(self):
        return {each["id"]: each["capacity_bps"] / G for each in self.noc.get("/v1/links")["links"]}

    def problems(self):
        return {each["kind"]: each["detail"] for each in self.noc.get("/v1/status")["problems"]}


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    desk = Desk(tmp_path_factory.mktemp("reload"))
    try:
        desk.start()
        yield desk
    finally:
        desk.controller.stop()


@pytest.fixture
def desk(running):
    yield running
    running.write_first_files()
    running.noc.clear()
    running.noc.expect(200, "POST", "/v1/reload")
    for window in running.noc.get("/v1/maintenance")["maintenance"]:
        running.noc.expect(204, "DELETE", f"/v1/maintenance/{window['id']}")
    assert (running.problems(), "Traceback" in running.controller.log) == ({}, False)


@pytest.fixture
def cli(desk, capsys):
    def run(line, code=0, token=NOC):
        found = main([*shlex.split(line), "--url", desk.controller.url, "--token", token])
        printed = "".join(capsys.readouterr())
        assert found == code, printed
        return " ".join(printed.split())

    return run


def test_the_files_and_their_settings_are_read_and_a_restart_is_named(desk, cli):
    desk.write("net.json", topology("AB AC CB CD", ports=["new"], AB="4G"))
    desk.write("tokens.yaml", TOKENS + AT_NEW_PORT)
    desk.write("classes.yaml", "gold: {min_share: 1, price_per_gbit: 3}")
    desk.write("provisioner.conf", "[provisioner]\nservice_classes = classes.yaml\npolicy = priced")
    desk.acme.expect(403, "POST", "/v1/reload")
    assert "A-B changed capacity from 10 Gbit/s to 4 Gbit/s" in cli("reload --dry-run")
    assert desk.links()["A-B"] == 10

    printed = cli("reload")
    for words in ("node D added", "port C:new added", "class gold added", "restart: POLICY"):
        assert words in printed
    assert desk.links() == {"A-B": 4, "A-C": 10, "C-B": 10, "C-D": 10}
    assert '"gold"' in desk.noc.send("GET", "/metrics").text
    assert desk.noc.request(destination="D", service_class="gold")["path"] == [*"ACD"]
    assert (
        Rest(desk.controller, "new-0123456789abcdef").get("/v1/ports")["ports"][0]["id"] == "C:new"
    )


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("net.json", topology("AB AC CB", AB="fast"), "net.json"),
        ("net.json", "", "empty"),
        ("net.json", topology().replace('"id": "A"', '"id": "A", "dpid": 2'), "dpid"),
        ("tokens.yaml", TOKENS + AT_NEW_PORT, "no port 'C:new'"),
        ("provisioner.conf", "[provisioner]\nservice_classes = gone.yaml", "gone.yaml"),
        ("provisioner.conf", "[provisioner]\nhorizon_s = soon", "HORIZON_S"),
    ],
)
def test_a_fault_in_any_file_applies_nothing(desk, name, text, words):
    desk.write("net.json", topology(AB="4G"))
    desk.write(name, text)
    assert words in desk.noc.expect(422, "POST", "/v1/reload")["detail"]
    assert desk.links()["A-B"] == 10
    assert "was refused" in desk.problems()["files_differ"]


@pytest.mark.parametrize(
    "text",
    [
        WITHOUT_ZENITH + AT_NEW_PORT,
        WITHOUT_ZENITH + "  - {name: x, rolle: tenant}",
        WITHOUT_ZENITH + f"# - {{name: zenith, role: tenant, token: {ZENITH}}}\n  - {{oops",
        TOKENS.replace("zenith, role: tenant", "zenith, role: read-only") + AT_NEW_PORT,
    ],
    ids=["unknown port", "unknown field", "bad syntax", "another role"],
)
def test_a_revocation_takes_effect_though_the_rest_of_the_edit_is_refused(desk, text):
    desk.zenith.get("/v1/status")
    desk.write("tokens.yaml", text)
    desk.zenith.expect(401, "GET", "/v1/status")
    desk.acme.get("/v1/status")
    Rest(desk.controller, "new-0123456789abcdef").expect(401, "GET", "/v1/status")
    assert "tokens.yaml" in desk.problems()["token_file"]


@pytest.mark.parametrize("entry", ["{name: x, token %s}", "{name: x, token: *%s}", "%s"])
def test_a_token_that_was_mistyped_into_the_file_is_shown_to_nobody(desk, entry):
    desk.write("tokens.yaml", f"{TOKENS}  - {entry % 'Secret0123456789abcdef'}")
    refused = desk.noc.send("POST", "/v1/reload")
    assert (refused.status_code, "tokens.yaml" in refused.text) == (422, True)
    assert "Secret" not in refused.text + str(desk.problems())


def test_a_broken_guarantee_is_refused_with_what_is_in_the_way(desk, cli):
    made = desk.acme.request(bandwidth="4G", name="payroll")
    events = Client(desk.controller.url, ACME).events()
    desk.write("net.json", topology(AB="1G", AC="1G"))
    refusal = desk.noc.expect(409, "POST", "/v1/reload?dry_run=true")
    assert [(each["id"], each["tenant"]) for each in refusal["dropped"]] == [(made["id"], "acme")]
    assert "payroll acme dropped A-B would be too small" in cli("reload", code=1)
    assert len(desk.acme.connections()) == 1
    cli("reload --force")
    assert next(events)["ended"] == "dropped"


def test_the_stored_network_starts_though_a_token_names_what_the_file_lacks(tmp_path):
    desk = Desk(tmp_path)
    desk.write("net.json", topology(ports=["new"]))
    desk.write("tokens.yaml", TOKENS + AT_NEW_PORT)
    with desk.controller:
        desk.noc.request()
    desk.write("net.json", topology())
    desk.controller.settings["reload_at_start"] = False
    with desk.controller:
        assert list(desk.problems()) == ["files_differ"]
        assert Rest(desk.controller, "new-0123456789abcdef").connections() == []


def test_a_hang_up_reloads(desk):
    desk.write("net.json", topology(AB="4G"))
    desk.controller.process.send_signal(signal.SIGHUP)
    wait_for(lambda: desk.links()["A-B"] == 4, "the new capacity")
    desk.write("net.json", "{")
    desk.controller.process.send_signal(signal.SIGHUP)
    wait_for(lambda: "net.json" in desk.problems().get("files_differ", ""), "the problem")
    desk.write("net.json", topology(AB="4G"))
    wait_for(lambda: not desk.problems(), "the problem to go with the edit")


def test_maintenance_and_the_calendar_as_an_operator_and_a_tenant_see_them(desk, cli):
    desk.acme.request(name="payroll", path=[*"AB"])
    desk.zenith.request(name="secret", bandwidth="2G", match={"vlan": 7})
    events = Client(desk.controller.url, ACME).events()
    asked = {"links": ["A-B"], "start_at": time.time() + 7200, "duration_s": 600, "name": "fibre"}
    desk.acme.expect(403, "POST", "/v1/maintenance", asked)
    preview = cli("maintenance --link A-B --start-at +2h --duration 10m --dry-run")
    assert "payroll acme stranded" in preview and "secret zenith moved to A-C-B" in preview
    assert cli("maintenance") == "No maintenance is planned."

    window = desk.noc.expect(201, "POST", "/v1/maintenance", asked)
    event = next(events)
    assert (event["type"], event["maintenance"]["name"]) == ("maintenance", "fibre")
    assert desk.acme.get("/v1/maintenance")["maintenance"] == [event["maintenance"]]
    overview = desk.acme.get("/v1/calendar/overview", period_s=5000, periods=3)
    row = overview["links"][0]
    assert (row["guaranteed_bps"], row["in_maintenance"]) == ([G] * 3, [False, True, False])
    assert row["at_risk"] == [0, 1, 0]
    assert "no way around maintenance window" in cli("show payroll")
    assert "secret" not in json.dumps(overview)
    shown = cli("calendar --hours 4")
    assert "M! 30%" in shown and "link A-B" in shown and "At risk" in shown and "A-C" not in shown
    assert "1 Gbit/s 0 bit/s" in cli("calendar A-B", token=ACME)

    desk.noc.request(destination="C", bandwidth="9G")
    wait_for(lambda: desk.zenith.connections()[0]["at_risk"], "the room for its move to be missed")

    cli(f"maintenance --cancel {window['id']}")
    assert next(events)["type"] == "maintenance_cancelled"
    cli(f"maintenance --cancel {window['id']}", code=5)
    cli("maintenance --link A-B", code=2)


def test_an_operators_order_for_a_tenant_is_the_tenants(desk, cli):
    cli("request A B 4G --tenant acme --price 2 --name gift")
    (own,) = desk.acme.connections()
    assert (own["tenant"], own["price_per_gbit"], desk.zenith.connections()) == ("acme", 2, [])
    assert own["id"] in [row["connection_id"] for row in desk.acme.get("/v1/usage")["usage"]]
    more = {"bandwidth": "2G", "match": {"vlan": 7}}
    assert desk.acme.request(409, **more)["reason"] == "quota"
    assert desk.noc.request(409, tenant="acme", **more)["reason"] == "quota"
    assert desk.noc.request(403, tenant="acme", destination="C")["field"] == "destination"
    for name in ("acne", "noc"):
        assert desk.noc.request(422, tenant=name)["field"] == "tenant"
        assert desk.zenith.request(403, tenant=name)["field"] == "tenant"
    assert desk.zenith.request(tenant="zenith", **more)["tenant"] == "zenith"
    desk.acme.expect(204, "DELETE", f"/v1/connections/{own['id']}")


@pytest.mark.parametrize("kills", [2, pytest.param(40, marks=pytest.mark.soak)])
def test_a_kill_during_reloads_leaves_one_network_whole(tmp_path, kills):
    desk = Desk(tmp_path)
    desk.controller.settings["reload_at_start"] = "false"  # So that a start shows what was stored.
    networks = {"A-B A-C C-B": topology(), "A-D D-B A-C": topology("AD DB AC")}
    done = []

    def reload_for_ever():
        with suppress(requests.RequestException):
            for text in [*networks.values()] * 500:
                desk.write("net.json", text)
                done.append(desk.noc.send("POST", "/v1/reload").status_code)

    try:
        desk.start()
        for vlan in range(1, 31):
            desk.noc.request(bandwidth="100M", match={"vlan": vlan})
        for number in range(kills):
            (reloading := threading.Thread(target=reload_for_ever)).start()
            enough = len(done) + 2 + number % 2
            wait_for(
                lambda enough=enough: len(done) >= enough,
                "some reloads",
                interval=0.003 * (1 + number % 7),
            )
            os.kill(desk.controller.process.pid, signal.SIGKILL)
            reloading.join()
            desk.controller.process.wait()
            desk.start()
            links = desk.links()
            assert " ".join(links) in networks
            paths = {tuple(each["links"]) for each in desk.noc.connections()}
            assert paths == {("A-B",) if "A-B" in links else ("A-D", "D-B")}
            assert len(desk.noc.connections()) == 30
    finally:
        desk.controller.stop()
    assert set(done) == {200}
