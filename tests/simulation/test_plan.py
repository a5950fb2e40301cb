import base64
import json
import re
from pathlib import Path
from xml.etree import ElementTree

import pytest
from distributed import LocalCluster
from pytest import approx

from provisioner_app.cli.main import main
from provisioner_app.core.terms.revenue import GBIT, Curve
from provisioner_app.planning.blockages import NO_LINKS
from provisioner_app.planning.growth import Growth
from provisioner_app.planning.payback import paybacks
from provisioner_app.simulation.intervals import Estimate
from provisioner_app.simulation.runs.bound import shortfall
from provisioner_app.simulation.runs.jobs import Workload
from provisioner_app.simulation.workload.trace import Trace
from provisioner_app.simulation.workload.traffic import SCENARIOS, Traffic
from tests.support.networks import ask, topology_of

HEADER = "time_s,source,destination,bandwidth,min_bandwidth,price_per_gbit,duration_s,blocking_cost"
PORTS = Path(__file__).parents[1] / "data" / "ports.yaml"
# Together they ask for 9 Gbit/s, and the first can give up half of its 5.
NEARLY_FULL = ("0,A,B,5G,2.5G,1", "0,A,B,4G,4G,2")


@pytest.fixture
def case(tmp_path):
    """The options for links like "AB BC:4", and for requests that last 100 s with no penalty."""

    def options(links, *rows):
        topology = topology_of(links)
        document = {
            "nodes": [{"id": node} for node in topology.nodes],
            "links": [
                {"source": x.source, "target": x.target, "capacity": x.capacity_bps}
                for x in topology.links
            ],
        }
        (tmp_path / "net.json").write_text(json.dumps(document))
        (tmp_path / "t.csv").write_text("\n".join([HEADER, *(f"{row},100,0" for row in rows)]))
        return "--topology", tmp_path / "net.json", "--requests", tmp_path / "t.csv"

    return options


@pytest.fixture
def plan(json_of):
    return lambda *arguments: json_of("plan", "--add", "10G", *arguments)


@pytest.fixture
def printed(capsys):
    def run(*arguments):
        assert main(["plan", "--add", "10G", *map(str, arguments)]) == 0
        return capsys.readouterr().out

    return run


def refused(ends, gbps, price=1, at=0):
    """A request that fills a path of 10 Gbit/s at a high price, and one that is then refused."""
    pair = ",".join(ends)
    return f"{at},{pair},10G,10G,50", f"{at},{pair},{gbps}G,{gbps}G,{price}"


def gains(report):
    return [(each["link"], round(each["gain_per_day"], 6)) for each in report["upgrades"]]


def test_a_links_dual_price_is_that_of_the_cheapest_request_while_it_is_short():
    requests = [ask("AB", 8, price=2, term_s=10), ask("AC", 8, price=3, term_s=10, start_s=5)]
    prices = shortfall(topology_of("AB BC"), requests, range(1), step_s=0).link_prices
    assert prices == approx([2 * 5, 0])


def test_links_come_in_the_order_of_their_gain_and_a_full_one_may_gain_nothing(plan, case):
    rows = *refused("AB", 2), *refused("BC", 3, price=2), "0,C,D,10G,10G,99"
    report = plan(*case("AB BC CD", *rows), "--count", 9)
    assert gains(report) == [("B-C", 600), ("A-B", 200)]
    assert [each["total_gain_per_day"] for each in report["upgrades"]] == approx([600, 800])
    assert report["dual_prices"] == approx({"A-B": 100, "B-C": 200, "C-D": 0})
    assert "above the number of links, 3" in report["warnings"][0]


@pytest.mark.parametrize(
    ("policy", "gain"), [("baseline", 800), ("provisioner", 100), ("baseline@0.5x", 800)]
)
def test_the_gain_is_that_of_the_chosen_policy(plan, case, policy, gain):
    link = "AB:16" if "@" in policy else "AB:8"
    assert gains(plan(*case(link, *NEARLY_FULL), "--policy", policy)) == [("A-B", gain)]


def test_links_in_series_are_enlarged_together(plan, case):
    options = case("AB BC CD EF", *refused("AD", 9), *refused("EF", 2))
    report = plan(*options, "--count", 4)
    assert gains(report) == [("A-B", 300), ("B-C", 300), ("C-D", 300), ("E-F", 200)]
    assert [each["step"] for each in report["upgrades"]] == [1, 1, 1, 2]
    assert report["upgrades"][1]["together_with"] == ["A-B", "C-D"]

    too_few = plan(*options, "--count", 2)
    assert gains(too_few) == [("E-F", 200)]
    assert too_few["warnings"][-1] == "A-B + B-C + C-D may pay together; try --count 4."


def test_the_price_leads_to_a_bottleneck_that_another_hides(plan, case):
    # B-C is never full until A-B is enlarged, which alone lets in only one more request.
    rows = *["0,A,C,1G,1G,1"] * 20, *refused("DE", 3), *refused("FG", 3)
    report = plan(*case("AB BC:11 DE FG", *rows), "--count", 2)
    assert gains(report) == [("A-B", 500), ("B-C", 500)]


def test_the_best_single_link_gives_way_to_a_pair_that_gains_more(plan, case):
    options = case("AB BC DE", *refused("AC", 10), *refused("DE", 6))
    assert gains(plan(*options, "--count", 2)) == [("A-B", 500), ("B-C", 500)]
    assert gains(plan(*options, "--count", 3)) == [("D-E", 600), ("A-B", 500), ("B-C", 500)]


def test_a_link_is_found_though_the_bound_splits_the_request_and_loses_nothing(plan, case):
    report = plan(*case("XY AC CB AB", "0,A,B,15G,15G,1"), "--shortlist", 1)
    assert gains(report) == [("A-B", 1500)]
    assert not any(report["dual_prices"].values())


def test_a_link_that_only_a_failure_fills(plan, case):
    options = case("AB:20 AB", "0,A,B,15G,15G,1")
    assert gains(plan(*options, "--cut", "A-B,00:00,1h")) == [("A-B~2", 1500)]


def test_a_network_with_no_crunch_needs_nothing(plan, printed, case):
    options = case("AB", *NEARLY_FULL)
    assert plan(*options)["upgrades"] == []
    assert "loses nothing. No link was found" in printed(*options)


def test_a_full_port_is_named_but_not_enlarged(plan, tmp_path):
    trace = tmp_path / "t.csv"
    rows = [
        "time_s,source,source_port,destination,bandwidth,price_per_gbit",
        *["0,Oslo,acme,Voss,8G,1"] * 2,
    ]
    trace.write_text("\n".join(rows))
    report = plan("--topology", PORTS, "--requests", trace)
    assert report["upgrades"] == []
    assert re.match("Port Oslo:acme is a more expensive bottleneck", report["warnings"][-1])


def test_a_traces_interval_allows_for_the_choice_among_its_links(plan, printed, case):
    rows = [row for day in range(3) for row in refused("AB", day + 1, at=day * 86_400)]
    options = case("AB BC CD DE EF", *rows)
    report = plan(*options)
    [upgrade] = report["upgrades"]
    # 100, 200 and 300. Student's t for 2 degrees of freedom at 1 - 0.025 / 5 is 9.925.
    assert upgrade["gain_per_day"] == approx(200)
    assert upgrade["gain_per_day_ci95"] == approx(9.925 * 100 / 3**0.5, rel=1e-4)
    assert (upgrade["significant"], report["held_out"]) == (False, False)
    assert "cannot be told from zero without more days: A-B" in printed(*options)


def test_a_scenarios_gain_is_measured_on_the_days_after_those_that_chose(plan, simulate, case):
    traffic = *case("AB")[:2], "--load", 0.02
    report = plan(*traffic, "--days", 10, "--policy", "baseline", "--workers", 1)
    first, both = (
        simulate(*traffic, "--days", days, "--policy", "baseline@20G")["results"][0]["gain_per_day"]
        for days in (10, 20)
    )
    assert report["candidates"][0]["gain_per_day"] == approx(first)
    assert report["upgrades"][0]["gain_per_day"] == approx(2 * both - first)
    assert first != approx(both)


@pytest.mark.slow
@pytest.mark.soak
def test_the_plan_is_the_same_wherever_the_jobs_run(plan, case):
    options = *case("AB BC CA CD")[:2], "--load", 0.01, "--days", 11, "--count", 2
    options += "--random-cuts", "1,2h", "--shortlist", 2
    alone = plan(*options, "--workers", 1)
    assert len(alone["upgrades"]) == 2
    assert plan(*options, "--workers", 2) == alone
    where = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, **where) as cluster:
        assert plan(*options, "--scheduler", cluster.scheduler_address) == alone


def test_throttling_puts_an_upgrade_off(plan, printed, case):
    # At f times the traffic, blocking loses 800 f once 9 f > 10, and throttling 100 (9 f - 10).
    # These reach 300 at f = 1.111 and f = 1.444, which 30% a year brings in 4.8 and 16.8 months.
    options = *case("AB", *NEARLY_FULL), "--cost", "300/day", "--growth", "30%"
    [upgrade] = plan(*options)["upgrades"]
    assert (upgrade["baseline_payback"]["month"], upgrade["payback"]["month"]) == (5, 17)
    assert (upgrade["months_put_off"], upgrade["gain_per_day"]) == (12, 0)
    assert re.search(r"^A-B +17 +5 +12 months$", printed(*options), re.MULTILINE)
    sooner = printed(*options, "--months", 12)
    assert re.search(r"^A-B +after 12 +5 +over 7 months$", sooner, re.MULTILINE)


def test_a_cost_without_growth_is_judged_on_todays_traffic(printed, case):
    table = printed(*case("AB:8", *NEARLY_FULL), "--cost", 9125)  # 300 a day.
    assert "cost of 300.0 a day" in table
    assert re.search(r"^A-B +not now +now +–$", table, re.MULTILINE)


def test_the_months_in_which_a_gain_and_its_interval_reach_the_cost():
    def measure(month, changes):
        return [Estimate(10.0 * month, 25.0)]

    [payback] = paybacks([(NO_LINKS, frozenset({0}))], measure, 100, range(0, 60, 8))
    assert (payback.earliest_month, payback.month, payback.latest_month) == (8, 10, 13)
    assert [each.month for each in payback.gains] == [0, 8, 9, 10, 12, 16]


def test_a_scenario_grows_by_adding_to_the_requests_of_earlier_months(usnet):
    days = range(2)
    workload = Workload(usnet, Traffic(usnet, SCENARIOS["A"], load=0.5), days)
    now, soon, later = (
        [
            (each.start_s, each.requested_bps)
            for each in Growth(0.5, 36).applied_to(workload, month).source.requests(days)
        ]
        for month in (0, 12, 36)
    )
    assert set(now) < set(soon) < set(later)
    assert [len(soon), len(later)] == approx([1.5 * len(now), 1.5**3 * len(now)], rel=0.05)
    assert later == sorted(later)


def test_a_traces_requests_grow_with_their_curves_and_penalties(tmp_path):
    path, topology = tmp_path / "t.jsonl", topology_of("AB")
    terms = {"bandwidth": "2G", "min_bandwidth": "1G", "blocking_cost": 7}
    terms["revenue_curve"] = [["1G", 4], ["2G", 5]]
    path.write_text(json.dumps({"time_s": 0, "source": "A", "destination": "B", **terms}))
    workload = Workload(topology, Trace(path, topology), range(1))
    [grown] = Growth(1.0, 12).applied_to(workload, 12).source.requests(range(1))
    assert (grown.requested_bps, grown.min_bps, grown.blocking_cost) == (4 * GBIT, 2 * GBIT, 14)
    assert grown.revenue == Curve(((0, 0), (2 * GBIT, 8), (4 * GBIT, 10)))


def test_the_report_has_every_plot_and_keeps_names_as_text(printed, case, tmp_path):
    options, name = case("AB:8 BC BC", *NEARLY_FULL), "<b>$x^$&"
    for path in options[1::2]:
        path.write_text(re.sub(r"\bA\b", name, path.read_text()))
    printed(*options, "--cost", "300/day", "--growth", "30%", "--html", tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    assert "&lt;b&gt;$x^$&amp;-B" in page
    assert "<td>+100.0</td>" in page
    assert not re.search("<b>|<script|<link|https?:", page)
    plots = [base64.b64decode(each) for each in re.findall('base64,([^"]+)', page)]
    texts = ["".join(ElementTree.fromstring(each).itertext()) for each in plots]
    assert [name in text for text in texts] == [True] * 4


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--add 100", "--add: '100' needs a unit"),
        ("--add -5G", "--add"),
        ("--count 0", "--count"),
        ("--policy best", "unknown policy"),
        ("--cost 0", "--cost"),
        ("--cost nan", "--cost"),
        ("--cost 5/week", "per day, month or year"),
        ("--growth 30%", "needs --cost"),
        ("--cost 5 --growth 30", "--growth"),
        ("--cost 5 --months 12", "needs --growth"),
        ("--cost 5 --growth 100% --months 120", "by month 120: the load"),
        ("--html nowhere/r.html", "not a folder"),
    ],
)
def test_bad_input_is_refused_before_any_run(refusal, arguments, cause):
    assert cause in refusal("plan", "--add", "10G", *arguments.split())
