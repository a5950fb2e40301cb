import signal
import subprocess
import time
from pathlib import Path

import pytest

from provisioner_app.core.schedule.obstacle import obstacle_to
from provisioner_app.formats.decision import describe
from provisioner_app.formats.trace import write_trace
from provisioner_app.policies import policy_named
from provisioner_app.simulation.runs.runner import run
from provisioner_app.simulation.workload.trace import Trace, trace_rows
from provisioner_app.simulation.workload.traffic import SCENARIOS, Traffic
from tests.support.controller import RunningController
from tests.support.waiting import wait_for

HEADER = "time_s,source,destination,bandwidth,duration_s,match\n"


@pytest.fixture(scope="module")
def controller(tmp_path_factory):
    with RunningController(tmp_path_factory.mktemp("controller")) as running:
        yield running


@pytest.fixture
def replay(json_of):
    def send(controller, trace, speed="inf"):
        return json_of("replay", trace, "--url", controller.url, "--speed", speed)

    return send


@pytest.fixture
def trace_of(tmp_path):
    def write(*rows):
        (tmp_path / "trace.csv").write_text(HEADER + "\n".join(rows))
        return tmp_path / "trace.csv"

    return write


def live(controller):
    return controller.get("/v1/connections")["connections"]


def essentials(decision):
    """All but ids, which the controller gives only to those that it serves."""
    cuts = [(each["name"], each["from_bps"], each["to_bps"]) for each in decision["throttled"]]
    same = ("outcome", "reason", "crunched", "method", "links", "bandwidth_bps", "gain_per_s")
    return [*(decision[key] for key in (*same, "loss_per_s", "term_s", "explanation")), cuts]


def check_same_decisions(controller, policy, traffic, path: Path, replay):
    """Replays the day's requests and gives the decisions, which must be the simulator's."""
    rows = [row for row in trace_rows(traffic, range(1)) if row.asked.duration_s > 60]
    for number, row in enumerate(rows):
        rows[number] = row._replace(asked=row.asked.model_copy(update={"name": f"r{number}"}))
    write_trace(path, rows)
    simulated = []

    def observe(network, request, plan):
        obstacle = None if plan.served else obstacle_to(network, request, plan)
        simulated.append(describe(network, request, plan, obstacle).model_dump())

    requests = Trace(path, traffic.topology).requests()
    run(traffic.topology, policy_named(policy), requests, range(1), observe=observe)
    answer = replay(controller, path)
    assert list(map(essentials, answer["decisions"])) == list(map(essentials, simulated))
    assert answer["requests"] == answer["served"] + answer["blocked"] == len(rows)
    assert answer["crunched"] == sum(each["crunched"] for each in simulated)
    assert not answer["ended_early"]
    assert not live(controller)
    return simulated


def test_rest_decides_as_the_simulator_does(controller, usnet, tmp_path, replay):
    traffic = Traffic(usnet, SCENARIOS["B"], load=0.2, size_scale=8)
    made = check_same_decisions(controller, "provisioner", traffic, tmp_path / "t.csv", replay)
    assert {each["method"] for each in made if each["throttled"]} == {"cag", "lp"}
    assert {each["outcome"] for each in made} == {"served", "blocked"}


@pytest.mark.soak
@pytest.mark.parametrize(
    "policy", ["baseline", "provisioner", "provisioner-k1", "lp-k10", "sp-k10"]
)
def test_a_whole_day_decides_alike_under_each_policy(usnet, tmp_path, replay, policy):
    with RunningController(tmp_path, policy=policy) as own:
        traffic = Traffic(usnet, SCENARIOS["B"])
        made = check_same_decisions(own, policy, traffic, tmp_path / "t.csv", replay)
    assert sum(each["crunched"] for each in made) > 10


def test_it_keeps_the_traces_pace_from_its_first_row(controller, trace_of, replay):
    began = time.monotonic()
    answer = replay(controller, trace_of("1700000000,1,2,1G,100,", "1700000200,1,2,1G,100,"), "600")
    assert time.monotonic() - began >= 0.5
    assert answer["served"] == 2


def test_rows_get_ports_that_nothing_else_has(controller, trace_of, replay):
    ends = {"source": "1", "destination": "2", "bandwidth": "1G"}
    other = controller.post(**ends, match={"protocol": "udp", "port": 20001}).json()
    stated = '"{""protocol"": ""udp"", ""port"": 20000}"'
    rows = ["0,1,2,1G,,", "1,1,2,1G,900,", f"2,1,2,1G,900,{stated}", f"3,1,2,1G,900,{stated}"]
    answer = replay(controller, trace_of(*rows))
    assert [each["reason"] for each in answer["decisions"]] == [None, None, None, "conflict"]
    assert [each["id"] for each in live(controller)] == [other["id"]]
    controller.call("DELETE", f"/v1/connections/{other['id']}").raise_for_status()


@pytest.mark.parametrize(
    ("row", "cause"),
    [("1,1,2,fast,9,", "line 3: bandwidth"), ("1,1,99,1G,9,", "line 3: destination")],
)
def test_a_bad_row_is_named_and_leaves_nothing_behind(controller, trace_of, refusal, row, cause):
    trace = trace_of("0,1,2,1G,900,", row)
    assert cause in refusal("replay", trace, "--url", controller.url)
    assert not live(controller)


@pytest.mark.parametrize("speed", ["0", "0.5", "nan"])
def test_it_cannot_run_slower_than_life(controller, trace_of, refusal, speed):
    trace = trace_of("0,1,2,1G,9,")
    assert "--speed" in refusal("replay", trace, "--url", controller.url, "--speed", speed)


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_stopping_it_releases_what_it_made(controller, trace_of, how):
    trace = trace_of("0,1,2,1G,,", "0,3,4,1G,900,")
    command = ["provisioner", "replay", trace, "--url", controller.url, "--speed", "1"]
    with subprocess.Popen(command) as process:
        try:
            wait_for(lambda: len(live(controller)) == 2, "both connections")
            process.send_signal(how)
            assert process.wait(60) == 130
        finally:
            process.kill()
    assert not live(controller)
