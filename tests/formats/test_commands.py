"""`provisioner check` and `provisioner decide`."""

import json
from pathlib import Path

import pytest

from mininet_topos.topo import NetworkTopo
from provisioner_app.cli.main import main
from tests.formats.samples import SAMPLES, sample

GBIT = 10**9
WORKED_EXAMPLE = Path(__file__).parents[1] / "data" / "worked-example.json"


@pytest.fixture
def run(capsys):
    def run_command(*arguments, code=0):
        assert main([str(each) for each in arguments]) == code
        out, err = capsys.readouterr()
        if code:
            assert (out, err.count("\n")) == ("", 1)
            return err
        return json.loads(out) if "--json" in arguments else out

    return run_command


def test_check_usnet(run):
    report = run("check", "usnet", "--json")
    assert (report["nodes"], report["links"], report["warnings"]) == (24, 42, [])
    assert report["capacity_bps"] == 42 * 100 * GBIT


def test_check_prints_names_capacities_and_warnings(run):
    lines = run("check", SAMPLES / "coast.xml").splitlines()
    assert lines[:5] == [
        "Topology  coast",
        "Nodes     4: Malmö, NO, Århus, Kiel",
        "Links     5, of 155 Mbit/s to 40 Gbit/s",
        "Delays    0.925 to 2.482 ms",
        "Demands   3",
    ]
    assert any(line.startswith("warning: Kept the parallel links") for line in lines[6:])


def test_check_asks_for_a_capacity_and_takes_it(run, saved):
    path = saved("a.json", sample("coast.json").replace('"155Mbps"', "null"))
    assert "--capacity" in run("check", path, code=2)
    assert "Gave 3 Gbit/s" in run("check", path, "--capacity", "3G", "--json")["warnings"][1]
    assert "--capacity: 'fast' is not a rate" in run("check", path, "--capacity", "fast", code=2)
    assert "no such file" in run("check", path.with_name("absent"), code=2)


def test_decide_gives_the_papers_answer(run):
    decision = run("decide", WORKED_EXAMPLE, "--json")
    assert (decision["outcome"], decision["crunched"], decision["method"]) == (
        "served",
        True,
        "cag",
    )
    assert (decision["path"], decision["bandwidth_bps"]) == (list("ABCDEF"), 5 * GBIT)
    assert (decision["gain_per_s"], decision["loss_per_s"]) == (30, 15)
    assert decision["throttled"] == [
        {"id": 1, "name": "C1", "from_bps": 20 * GBIT, "to_bps": 15 * GBIT}
    ]
    assert "C1 > E-F" in run("decide", WORKED_EXAMPLE)


def test_decide_shows_the_offer_that_the_shortest_path_refuses(run):
    decision = run("decide", WORKED_EXAMPLE, "--policy", "sp-k1", "--json")
    assert (decision["outcome"], decision["reason"]) == ("blocked", "unprofitable")
    assert len(decision["path"]) == 3
    assert decision["loss_per_s"] >= 50


def test_decide_with_the_midpoint_weight_picks_other_connections(run):
    decision = run("decide", WORKED_EXAMPLE, "--free-link-weight", "midpoint", "--json")
    assert {cut["name"] for cut in decision["throttled"]} == {"C4", "C6"}


STATE = """topology: coast.json
service_classes: {gold: {min_share: 1, price_per_gbit: 9}}
horizon_s: 60
connections:
  - {source: Århus, destination: Kiel, bandwidth: 300M, service_class: background,
     current_bandwidth: 155M}
request: {source: Århus, destination: Kiel, bandwidth: 5M, service_class: gold}
"""


def test_a_state_with_a_topology_file_classes_and_a_throttled_connection(run, saved):
    saved("coast.json", sample("coast.json"))
    decision = run("decide", saved("state.yaml", STATE), "--json")
    assert (decision["term_s"], decision["gain_per_s"]) == (60, pytest.approx(0.045))
    assert [(cut["from_bps"], cut["to_bps"]) for cut in decision["throttled"]] == [(155e6, 150e6)]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("155M", "156M", "line 5: connections.0: no path has room for 156 Mbit/s"),
        ("155M", "100M", "line 6: connections.0.current_bandwidth: it must lie between"),
        ("Kiel, bandwidth: 5M", "Bonn, bandwidth: 5M", "line 7: request.destination: unknown node"),
        ("min_share: 1", "min_share: 2", "line 2: service_classes.gold.min_share"),
        ("request:", "requets:", "line 7: requets: unknown field"),
        ("coast.json", "absent.json", "absent.json: no such file"),
        ("coast.json", "{nodes: [A], links: [{}]}", "line 1: topology.links.0.source"),
    ],
)
def test_a_bad_state_gets_one_line_that_says_where(run, saved, old, new, message):
    saved("coast.json", sample("coast.json"))
    assert message in run("decide", saved("state.yaml", STATE.replace(old, new)), code=2)


def test_an_unknown_policy(run):
    assert "policy" in run("decide", WORKED_EXAMPLE, "--policy", "greedy", code=2)


def test_check_and_the_lab_take_a_unit(run, saved):
    path = saved("a.csv", "from,to,capacity\nA,B,400")
    assert run("check", path, "--capacity-unit", "Mbps", "--json")["capacity_bps"] == 4e8
    assert "--capacity-unit: 'km' is not a unit" in run("check", path, "--capacity-unit=km", code=2)
    assert NetworkTopo(path, capacity_unit="Mbps").topology.links[0].capacity_bps == 4e8


def test_decide_takes_the_unit_of_its_topology(run, saved):
    saved("edges.csv", "from,to,capacity\nA,B,400")
    state = saved(
        "a.yaml", "topology: edges.csv\nrequest: {source: A, destination: B, bandwidth: 400M}"
    )
    assert run("decide", state, "--json")["outcome"] == "blocked"
    assert run("decide", state, "--capacity-unit", "Mbps", "--json")["outcome"] == "served"
