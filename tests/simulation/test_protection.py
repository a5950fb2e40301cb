"""Protected requests, limits on delay, and failures of nodes and risk groups."""

import json

import pytest
from pytest import approx

from benchmarks.protection_cost import IdleBackups
from provisioner_app.core.operations import admit, release
from provisioner_app.policies import policy_named
from provisioner_app.simulation.study import Study
from provisioner_app.simulator import simulate
from tests.support.networks import ask, connect, network_of, rates_gbps

# A-B is direct. A-C-B is the first way round, and shares a duct with it. A-D-B is long.
LINKS = [("AB", 1, ["duct"]), ("AC", 1, ["duct"]), ("CB", 1, []), ("AD", 5, []), ("DB", 5, [])]
TOPOLOGY = {
    "nodes": list("ABCD"),
    "links": [
        {"source": a, "target": b, "capacity": "10G", "delay_ms": ms, "risk_groups": groups}
        for (a, b), ms, groups in LINKS
    ],
}
CLASSES = {"interactive": {"min_share": 1, "price_per_gbit": 1, "protection_share": 0.5}}
HEADER = "time_s,duration_s,source,destination,bandwidth,service_class,protected,max_delay_ms\n"


@pytest.fixture
def files(tmp_path):
    def written(*rows):
        (tmp_path / "net.json").write_text(json.dumps(TOPOLOGY))
        (tmp_path / "classes.json").write_text(json.dumps(CLASSES))
        (tmp_path / "trace.csv").write_text(HEADER + "\n".join(rows))
        options = {"topology": tmp_path / "net.json", "service_classes": tmp_path / "classes.json"}
        return options | ({"requests": tmp_path / "trace.csv"} if rows else {})

    return written


ONE_HOUR = "0,3600,A,B,2G,interactive,true,"  # It earns 2/s, and 1/s for its protection.


@pytest.mark.parametrize(
    ("cuts", "profit", "failovers", "lost_path", "unprotected_s"),
    [
        ([], 3 * 3600, 0, 0, 0),
        (["duct,00:10,10m"], 3 * 3600, 1, 0, 600),  # A backup that is in use is paid for.
        (["node:D,00:10,10m"], 3 * 3600 - 600, 0, 0, 600),  # One that is lost is not.
        (["D,00:10,30m", "A-B,00:20,10m"], 3 * 3600 - 1800, 0, 1, 1800),
        (["B,00:10,10m"], 3 * 3000, 0, 1, 600),  # No backup survives the failure of an end.
    ],
)
def test_by_hand(files, cuts, profit, failovers, lost_path, unprotected_s):
    _, ours, bound = simulate(**files(ONE_HOUR), cut=cuts, movable=True)
    assert ours["profit"] == approx(profit)
    assert (ours["failovers"], ours["protected_lost_path"]) == (failovers, lost_path)
    assert ours["unprotected_s"] == approx(unprotected_s)
    assert ours["unprotected_share"] == approx(unprotected_s / 3600)
    assert profit <= round(bound["profit"]) <= 3 * 3600


def test_the_bound_counts_protection_only_for_what_can_be_carried(files):
    *_, bound = simulate(**files(ONE_HOUR), cut="B,00:10,10m")
    assert bound["profit"] == approx(3 * 3000)


@pytest.mark.filterwarnings("ignore:Kept")
def test_the_bound_leaves_out_requests_that_have_no_path_or_no_second(files):
    options = files("0,60,A,D,1G,interactive,,4", "0,60,A,D,1G,interactive,,5", ONE_HOUR)
    _, ours, bound = simulate(**options)
    assert [bound["profit"], ours["profit"]] == approx([60 + 3 * 3600] * 2)
    options["topology"].write_text(json.dumps(TOPOLOGY | {"links": TOPOLOGY["links"][::3]}))
    _, ours, bound = simulate(**options)
    assert [bound["profit"], ours["profit"]] == approx([60] * 2)


def test_a_limit_on_delay_holds_for_the_backup_too(files):
    rows = ["0,60,A,B,1G,interactive,true,9", "0,60,A,B,1G,interactive,true,10ms"]
    _, ours, _ = simulate(**files(*rows, "0,60,A,D,1G,interactive,,4"))
    assert (ours["protected_served"], ours["protected_blocked"], ours["blocked"]) == (1, 1, 2)


def test_a_scenario_is_its_trace_and_an_own_policy_protects_as_a_built_in_one(files, json_of):
    options = files()
    trace, own = (options["topology"].with_name(name) for name in ("day.csv", "own.py"))
    own.write_text("def decide(network, request): return network.plan_by('provisioner', request)")
    shared = [
        *("--topology", options["topology"], "--service-classes", options["service_classes"]),
        *("--random-cuts", "9,1h", "--random-cuts", "9,1h,node", "--cut", "duct,12:00,1h"),
        *("--policy", "provisioner", own, "--workers", 1, "--movable"),
    ]
    made = ["--days", 1, "--load", 0.04, "--protect", "interactive", "--max-delay", "elastic,5ms"]
    scenario = json_of("simulate", *shared, *made, "--write-trace", trace)
    ours, theirs = scenario["results"]
    assert ours["failovers"] > 0
    assert ours["profit"] < scenario["bound"]["profit"]
    assert theirs | {"policy": "provisioner", "methods": ours["methods"]} == ours
    assert trace.read_text().count(",5\n") + trace.read_text().count(",5,") > 10
    assert json_of("simulate", *shared, "--requests", trace)["results"][0] == ours


def test_each_kind_of_random_failure_leaves_the_others_as_they_were(files):
    def outages(*random_cuts):
        study = Study(str(files()["topology"]), random_cuts=random_cuts)
        return set(study.workload().outages(range(20)))

    links, groups = outages("2,1h"), outages("2,1h,risk-groups")
    assert outages("2,1h,link", "2,1h,risk_group") == links | groups
    assert {each.link for each in groups} == {0, 1}
    assert len({each.start_s for each in groups}) * 2 == len(groups)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"protect": "gold"}, "classes are interactive, elastic, background, not 'gold'"),
        ({"protect": "background", "as_transfers": 2}, "a transfer cannot be protected"),
        ({"max_delay": "20ms"}, "write it like interactive,20ms"),
        ({"max_delay": "elastic,0"}, "must be from 0.001"),
        ({"cut": "E,11:00,1h"}, "a link is 'A-B', a node is 'A', a risk group is 'duct'"),
        ({"random_cuts": "1,1h,switch"}, "one of link, node, risk_group, not 'switch'"),
        ({"random_cuts": "1,1h,risk_group", "topology": "usnet"}, "has no risk group"),
    ],
)
def test_what_cannot_work_is_refused(files, options, message):
    with pytest.raises(ValueError, match=message):
        simulate(**files() | options)


def test_a_state_files_backups_claim_their_room(tmp_path, json_of, refusal):
    def state(connections, **request):
        asked = {"source": "A", "destination": "D", "bandwidth": "5G", "price_per_gbit": 1}
        document = {"topology": TOPOLOGY, "connections": connections, "request": asked | request}
        (tmp_path / "state.json").write_text(json.dumps(document))
        return tmp_path / "state.json"

    protected = {"source": "A", "destination": "B", "bandwidth": "6G", "protected": True}
    decision = json_of("decide", state([], protected=True))
    assert (decision["path"], decision["backup_path"]) == (["A", "D"], ["A", "B", "D"])
    assert json_of("decide", state([], max_delay_ms=4))["obstacle"]["kind"] == "delay"
    for each in (protected, protected | {"start_at": 60}):
        assert json_of("decide", state([each]))["outcome"] == "blocked"
        assert "connections.1" in refusal("decide", state([each, each]))


@pytest.mark.parametrize(("price", "rates"), [(9, {1: 6, 2: 4}), (0.5, {1: 10})])
def test_the_benchmarks_idle_backup_takes_its_room_if_that_pays(price, rates):
    network, policy = network_of("AB AC CB"), IdleBackups.under(policy_named("provisioner"))
    connect(network, "AC", 10, least=2, price=1)
    admit(network, policy, 2, ask("AB", 4, price=price, protected=True))
    assert rates_gbps(network) == rates
    release(network, policy, rates.keys() - {1})
    assert rates_gbps(network) == {1: 10}
