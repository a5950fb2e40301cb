"""The simulator and the bound count a port's capacity."""

from pytest import approx

from provisioner_app.cli.main import main
from provisioner_app.formats.trace import read_trace
from tests.control.admission.test_ports import FILE

TRACE = """\
time_s,source,source_port,source_vlan,destination,bandwidth,min_bandwidth,price_per_gbit,duration_s
0,Oslo,acme,100.0,Bergen,8G,1G,1,100
50,Oslo,acme,auto,Voss,5G,,9,10
50,Oslo,campus,,Voss,50G,,1,10
"""


def test_a_full_port_costs_what_is_throttled_there_and_no_policy_loses_less(simulate, tmp_path):
    (trace := tmp_path / "trace.csv").write_text(TRACE)
    report = simulate("--topology", FILE, "--requests", trace, "--policy", "provisioner")
    [result] = report["results"]
    offered = 8 * 100 + 5 * 9 * 10 + 50 * 10
    assert (result["crunched"], result["blocked"]) == (1, 0)
    assert [result["profit"], report["bound"]["profit"]] == approx([offered - 3 * 10] * 2)
    assert report["baseline"]["profit"] == approx(offered - 5 * 9 * 10)


def test_a_scenario_ends_its_requests_on_ports_and_its_trace_reads_back(simulate, tmp_path, capsys):
    day, trace = ("--scenario", "A", "--days", 1, "--load", 0.1), tmp_path / "day.csv"
    drawn = simulate("--topology", FILE, *day, "--policy", "provisioner")["results"][0]
    assert main(["simulate", *map(str, ("--topology", FILE, *day, "--write-trace", trace))]) == 0
    ends = {port for row in read_trace(trace) for port in row.asked.order().ports}
    assert ends == {"Oslo:acme", "Oslo:campus", "Voss", "Bergen", "Bergen:acme", "Bergen:v6"}
    capsys.readouterr()
    again = simulate("--topology", FILE, "--requests", trace, "--policy", "provisioner")
    assert drawn["crunched"] and again["results"][0]["profit"] == approx(drawn["profit"])
