"""Quotes, quotas, protection and trouble, through the command and REST of a running controller."""

import json
import shlex
import time
from types import SimpleNamespace

import pytest
from prometheus_client.parser import text_string_to_metric_families

from provisioner_app.cli.main import main
from provisioner_app.cli.remote.watch import _line
from provisioner_app.client import Client
from provisioner_app.metrics.gauges import MAX_TENANTS
from tests.api.auth.test_access import token_of, write_tokens
from tests.api.rest import Rest
from tests.support.controller import RunningController
from tests.support.waiting import wait_for

G = 10**9
ODD = 'x"y\\'
GRANTS = {
    "noc": {"role": "operator"},
    "acme": {"role": "tenant", "max_bandwidth": "8G", "max_connections": 4},
    "zenith": {"role": "tenant"},
    ODD: {"role": "tenant", "max_bandwidth": "2G"},
    **{f"idle{n}": {"role": "tenant", "max_connections": 1} for n in range(MAX_TENANTS)},
}
TOPOLOGY = {
    "nodes": [
        {"id": "A", "ports": [{"name": "p"}]},
        "B",
        "C",
        {"id": "A:2", "ports": [{"name": "p"}]},
    ],
    "links": [
        {
            "source": "A",
            "target": "B",
            "capacity": "10G",
            "length_km": 200,
            "risk_groups": ["duct"],
        },
        {"source": "A", "target": "C", "capacity": "20G", "delay_ms": 2},
        {"source": "C", "target": "B", "capacity": "20G", "delay_ms": 3},
        {"source": "B", "target": "A:2", "capacity": "10G"},
    ],
}


@pytest.fixture(scope="module")
def controller(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trouble")
    (folder / "net.json").write_text(json.dumps(TOPOLOGY))
    (folder / "classes.json").write_text('{"elastic": {"protection_share": 0.5}}')
    files = {"topology": "net.json", "service_classes": "classes.json"}
    with RunningController(folder, tokens=write_tokens(folder / "t.json", GRANTS), **files) as it:
        yield it


@pytest.fixture
def as_(controller):
    callers = {name: Rest(controller, token_of(name)) for name in ("noc", "acme", "zenith")}
    yield SimpleNamespace(**callers)
    callers["noc"].clear()
    for window in callers["noc"].get("/v1/maintenance")["maintenance"]:
        callers["noc"].expect(204, "DELETE", f"/v1/maintenance/{window['id']}")
    assert "Traceback" not in controller.log


@pytest.fixture
def cli(controller, as_, capsys):
    """Gives what a command prints, with single spaces, or its JSON."""

    def run(line, who="noc", code=0):
        found = main([*shlex.split(line), "--url", controller.url, "--token", token_of(who)])
        printed = "".join(capsys.readouterr())
        assert found == code, printed
        return json.loads(printed) if "--json" in line else " ".join(printed.split())

    return run


def metric(as_, name):
    families = text_string_to_metric_families(as_.noc.send("GET", "/metrics").text)
    samples = (each for family in families for each in family.samples)
    return {(*x.labels.values(),): x.value for x in samples if x.name == f"provisioner_{name}"}


def troubles(rest):
    return {each["kind"]: each["subjects"] for each in rest.get("/v1/status")["attention"]}


def test_a_tenants_real_bills_lie_within_their_quotes(as_):
    now = time.time()
    orders = [
        {"service_class": "interactive", "duration_s": 1.5},
        {"service_class": "elastic", "duration_s": 1.2, "start_at": now + 0.8, "protected": True},
        {"service_class": "background", "volume": "1Gbit", "deadline": now + 60},
    ]
    made = [as_.acme.request(match={"vlan": n}, **each) for n, each in enumerate(orders, 1)]
    wait_for(lambda: not as_.acme.connections(), "their ends")

    for each in made:
        quote, bill = each["decision"]["quote"], as_.acme.get(f"/v1/usage/{each['id']}")
        assert 0 < quote["min_total"] <= bill["revenue"] <= quote["max_total"]
        assert (
            as_.acme.get("/v1/decisions", connection=each["id"])["decisions"][-1]["decision"][
                "quote"
            ]
            == quote
        )


def test_the_command_prints_a_quote(cli):
    asked = "request A B 3G --class elastic"
    preview = cli(f"{asked} --start-at +1h --duration 1h --dry-run", "acme")
    assert "It costs 0.12 to 0.18 a second, and 431.9 to 648 in all." in preview
    assert "It costs 0.12 to 0.18 a second, until it is released." in cli(
        f"{asked} --name q", "acme"
    )
    assert "0.18 to 0.24 a second, and" in cli("change q --protected --duration 1h", "acme")
    assert "for the rest of its term" in cli("decisions q", "acme")
    assert "Billed 0.24/s" in cli("status", "acme")
    assert "costs" not in cli("request A C 1G")


def test_a_quotas_use_is_what_the_next_request_is_held_to(as_, cli):
    later = {"start_at": time.time() + 600, "duration_s": 60}
    as_.acme.request(bandwidth="3G")
    as_.acme.request(bandwidth="4G", match={"vlan": 1}, **later)
    as_.noc.request(destination="C", tenant=ODD)

    [own] = as_.acme.get("/v1/quotas")["quotas"]
    assert own == {
        **{"tenant": "acme", "max_bandwidth": 8 * G, "max_connections": 4, "bookings": 1},
        **{"requested_bps": 3 * G, "connections": 1},
        **{"peak_requested_bps": 7 * G, "peak_connections": 2},
    }
    every = as_.noc.get("/v1/quotas")["quotas"]
    assert (every[0], len(every)) == (own, len(GRANTS) - 1)
    assert "acme 3 Gbit/s of 8 Gbit/s 7 Gbit/s 1 of 4 2 1" in cli("quotas --tenant acme")
    shares = metric(as_, "tenant_quota_used_ratio")
    assert (shares["max_bandwidth", "acme"], shares["max_bandwidth", ODD]) == (3 / 8, 0.5)
    assert len({tenant for _, tenant in shares}) == MAX_TENANTS
    left = own["max_bandwidth"] - own["peak_requested_bps"]
    assert as_.acme.request(409, bandwidth=left + 1, match={"vlan": 2})["reason"] == "quota"
    as_.acme.request(bandwidth=left, match={"vlan": 2})


def test_a_misspelt_tenant_is_an_error_and_a_former_one_is_not(controller, as_, cli):
    for command in ("usage", "usage --csv", "quotas"):
        assert "there is no such tenant: 'acmee'" in cli(f"{command} --tenant acmee", code=5)
    for name in ("acme", "acmee"):  # A tenant cannot tell the two apart.
        assert "no such tenant" in cli(f"quotas --tenant {name}", "zenith", code=5)
    assert cli("usage --tenant idle1") == "No usage."

    tokens = controller.folder / "t.json"
    write_tokens(tokens, GRANTS | {"gone": {"role": "tenant"}})
    key = as_.noc.request(tenant="gone", price_per_gbit=1)["id"]
    write_tokens(tokens, GRANTS)
    assert "gone 1 Gbit/s" in cli("quotas")
    cli(f"release {key}")
    assert cli("usage --tenant gone --json")["usage"][0]["revenue"] > 0
    assert cli("usage --tenant gone --month 2001-01") == "No usage."


def test_an_end_is_a_node_or_a_node_and_a_port(cli):
    def ends(line):
        made = cli(f"{line} --json")
        return [made[f"{end}{part}"] for end in ("source", "destination") for part in ("", "_port")]

    assert ends("request A:p A:2 1G --name e") == ["A", "p", "A:2", None]
    assert ends("change e --destination A:2:p") == ["A", "p", "A:2", "p"]
    assert cli("availability A:p A:2:p --json")["path"] == ["A", "B", "A:2"]
    assert "node 'A' has no port 'q'" in cli("request A:q B 1G", code=2)
    assert "unknown node 'Z'" in cli("request Z:p B 1G", code=2)
    assert "leave --source-port out" in cli("request A:p B 1G --source-port q", code=2)


def test_delays_and_claims_are_shown_and_limit_what_is_available(as_, cli):
    def available(options=""):
        return cli(f"availability A B {options} --json")["bandwidth_bps"] / G

    assert (available(), available("--max-delay-ms 4")) == (20, 10)
    cli("availability A B --max-delay-ms 0.5", code=1)
    refused = as_.noc.expect(422, "GET", "/v1/availability?source=A&destination=B&protected=true")
    assert refused["field"] == "protected"

    made = cli("request A B 3G --class elastic --protected --max-delay-ms 9 --name safe", "acme")
    assert "Its backup is on A-C-B. Its delay is 1 ms, and 5 ms on its backup." in made
    assert available() == 18
    shown = cli("show safe", "acme")
    assert "Delay 1 ms Protection ready, with a backup on A-C-B (5 ms)" in shown
    assert "0.24/s, at 0.06 per Gbit and 0.06/s for protection" in shown
    assert cli("list").endswith("A-B 1 ms A-C-B")
    for link in (as_.acme.get("/v1/topology")["links"][0], as_.acme.get("/v1/links/A-B")):
        assert (link["delay_ms"], link["length_km"], link["risk_groups"]) == (1, 200, ["duct"])
    for rest, backups, claimed in ((as_.noc, 1, 2 * G), (as_.acme, 1, None), (as_.zenith, 0, None)):
        link, [step] = rest.get("/v1/links/A-C"), rest.get("/v1/calendar", link="A-C")["steps"]
        assert (link["backups"], link["backup_bps"], link["in_use"]) == (backups, claimed, backups)
        row = rest.get("/v1/calendar/overview", periods=1)["links"][1]
        assert (
            row["guaranteed_bps"] == row["backup_bps"] == [step["backup_bps"]] == [backups * 2 * G]
        )
    assert metric(as_, "link_backup_bytes_per_second")["A-C",] == 2 * G / 8
    assert "risk group duct 0 - 1 1" in cli("risks")
    assert "safe acme moved to its backup, A-C-B" in cli("risks duct")
    cli("risks", "acme", code=4)
    cli("change safe --bandwidth 1G", "acme")
    hurried = cli("risks --wait 0.000001")
    assert "link A-B it carries 1, which earn 0.08/s" in hurried
    assert "There was time to assess only 0 of 9 failures" in hurried


def test_a_reload_that_would_end_protection_says_so(controller, cli):
    cli("request A B 1G --protected --name safe")
    file = controller.folder / "net.json"
    file.write_text(json.dumps(TOPOLOGY | {"links": TOPOLOGY["links"][::3]}))
    try:
        report = cli("reload --dry-run", code=1)
    finally:
        file.write_text(json.dumps(TOPOLOGY))
    assert report.startswith("Refused: it would drop backups.")
    assert "safe unprotected on A-B, with no backup" in report


def test_summaries_lead_with_trouble(controller, as_, cli):
    events = Client(controller.url, token_of("noc")).events()
    safe = [
        as_.noc.request(bandwidth="1M", protected=True, match={"vlan": n}) for n in range(1, 13)
    ]
    booked = as_.acme.request(start_at=time.time() + 600, destination="A:2")
    assert _line(next(events)).endswith("on A-B, with a backup on A-C-B")
    assert (troubles(as_.noc), cli("status")[:10]) == ({}, "Controller")

    assert "still has 12 backups" in cli("drain A-C", code=1)
    cli("drain B-A:2")
    own = {"booking_at_risk": [str(booked["id"])]}
    assert (troubles(as_.acme), troubles(as_.zenith)) == (own, {})
    assert troubles(as_.noc) == own | {"drained_in_use": ["A-C"]}
    assert "A-C drained, in use" in cli("links")

    assert cli("maintenance --link A-C --duration 1h").count("unprotected") == 12
    wait_for(lambda: "unprotected" in troubles(as_.noc), "the backups to be lost")
    for summary in (cli("status", code=1), cli("list"), cli("links")):
        assert summary.startswith(
            f"Attention 1 booking is at risk: {booked['id']} "
            f"Attention 12 protected connections have no backup: {safe[0]['id']}, "
        )
    assert [each["kind"] for each in as_.noc.get("/v1/status")["problems"]] == [
        "unprotected",
        "at_risk",
    ]
    assert len(cli("list --unprotected --json")["connections"]) == 12
    assert "Protection lost" in cli(f"show {safe[0]['id']}")
    assert metric(as_, "protected_connections") == {("ready",): 0, ("in_use",): 0, ("lost",): 12}
    assert metric(as_, "attention")["unprotected",] == 12
