"""Switches and databases that restart, hang, refuse, go away or are changed by hand."""

import contextlib
import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.resilience.network import (
    current,
    link,
    problems,
    status,
    wait_for_problems,
    wait_until_usable,
)
from tests.support.audit import discrepancies, wait_until_in_step
from tests.support.waiting import wait_for

pytestmark = pytest.mark.lab

CRUNCHED = {
    "source": "A",
    "destination": "D",
    "bandwidth": "10Gbps",
    "price_per_gbit": 9,
    "path": list("ABD"),
}


def fill_a_to_b(controller):
    return controller.connect("A", "B", "20Gbps", min_bandwidth="5Gbps", price_per_gbit=1)


@contextlib.contextmanager
def frozen(lab, daemon):
    pid = lab.daemon_pid(daemon)
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(pid, signal.SIGCONT)


def test_rules_return_after_each_daemon_restarts(shared):
    lab, controller = shared
    connection = controller.connect("A", "D", "10Gbps")
    flow = lab.flow("A", "D")

    lab.restart("ovs-vswitchd")
    wait_until_in_step(lab, controller)
    flow.wait_for_rate(10e6, window=1)

    with lab.without("ovsdb-server"):
        wait_for(lambda: "ovsdb_away" in dict(problems(controller)), "the loss to be seen")
        assert (
            controller.post("/v1/connections", CRUNCHED | {"source": "B", "path": None}).status_code
            == 503
        )
    wait_until_usable(controller)
    flow.wait_for_rate(10e6, window=1)

    assert current(controller, connection)["path"] == connection["path"]
    controller.connect("B", "C", "1Gbps")
    wait_until_in_step(lab, controller)


def test_a_switch_that_is_only_away_keeps_its_traffic_and_takes_none(shared):
    lab, controller = shared
    staying = controller.connect("A", "D", "20Gbps", min_bandwidth="1Gbps", price_per_gbit=1)
    leaving = controller.connect("C", "D", "1Gbps", path=list("CD"))
    assert staying["path"] == list("ABD")

    with lab.detached("B", "C"):
        wait_for_problems(controller, ("switch_away", "B"), ("switch_away", "C"))
        wait_for(lambda: not link(controller, "A-B")["reachable"], "A-B to be set aside")
        assert link(controller, "A-B")["up"]
        assert lab.can_ping("A", "D")

        around = controller.connect("A", "D", "5Gbps", match={"protocol": "udp"}, price_per_gbit=9)
        assert around["path"] == list("AEFD")
        refused = controller.post("/v1/connections", CRUNCHED | {"match": {"protocol": "tcp"}})
        assert refused.status_code == 503 and "B" in refused.json()["detail"]
        assert current(controller, staying)["bandwidth_bps"] == 20e9

        controller.release(leaving)
        assert not discrepancies(lab, controller.connections(), skip="C")
        assert discrepancies(lab, controller.connections())

    wait_until_in_step(lab, controller)
    assert not lab.can_ping("C", "D", timeout=1)


def test_a_refused_flow_undoes_its_request_throttles_included_and_no_other(lab):
    controller = lab.start_controller(switch_timeout_s=60)
    victim = fill_a_to_b(controller)
    lab.vsctl(
        *("--", "--id=@t", "create", "Flow_Table", f"flow_limit={len(lab.rules('D')) + 1}"),
        *(
            "overflow_policy=refuse",
            "--",
            "set",
            "Bridge",
            lab.topo.switch_of("D"),
            "flow_tables=0=@t",
        ),
    )

    with ThreadPoolExecutor() as pool:
        with frozen(lab, "ovs-vswitchd"):  # The first holds the writer, so that two share a batch.
            first = pool.submit(controller.connect, "E", "F", "1Gbps")
            wait_for(lambda: lab.queues()[lab.interfaces("E-F")[0]], "its install to begin")
            refused = pool.submit(controller.post, "/v1/connections", CRUNCHED)
            beside = pool.submit(controller.connect, "A", "C", "1Gbps")
            wait_for(lambda: "waiting_changes 2.0" in controller.get("/metrics").text, "both")
        served, answer = [victim, first.result(), beside.result()], refused.result()

    assert answer.status_code == 503 and "TABLE_FULL" in answer.json()["detail"]
    assert [(c["id"], c["bandwidth_bps"]) for c in controller.connections()] == [
        (each["id"], each["requested_bps"]) for each in served
    ]
    assert not discrepancies(lab, controller.connections())
    assert status(controller)["vlans_in_use"] == 3


@pytest.mark.parametrize("daemon", ["ovs-vswitchd", "ovsdb-server"])
def test_a_hang_in_mid_install_is_a_503_that_leaves_nothing(shared, daemon):
    lab, controller = shared
    victim = fill_a_to_b(controller)

    with frozen(lab, daemon):
        assert controller.post("/v1/connections", CRUNCHED).status_code == 503
        assert current(controller, victim)["bandwidth_bps"] == 20e9
        if daemon == "ovs-vswitchd":
            assert {n: q for n, q in lab.queues().items() if q} == {
                name: {victim["vlans"][0]: 20_000_000} for name in lab.interfaces("A-B")
            }

    wait_until_usable(controller)
    wait_until_in_step(lab, controller)
    assert controller.post("/v1/connections", CRUNCHED).status_code == 201
    assert lab.can_ping("A", "D")


def test_a_switch_lost_in_mid_install_leaves_nothing(shared):
    lab, controller = shared
    fill_a_to_b(controller)

    with ThreadPoolExecutor() as pool:
        os.kill(lab.daemon_pid("ovs-vswitchd"), signal.SIGSTOP)
        answer = pool.submit(controller.post, "/v1/connections", CRUNCHED)
        wait_for(lambda: lab.queues()[lab.interfaces("B-D")[0]], "the install to begin")
        lab.restart("ovs-vswitchd")
        assert answer.result().status_code == 503

    wait_until_in_step(lab, controller)
    assert [each["bandwidth_bps"] for each in controller.connections()] == [20e9]
    assert lab.can_ping("A", "B")


def test_changes_by_hand_are_repaired_and_the_rest_is_left_alone(lab):
    controller = lab.start_controller(reconcile_interval_s=1)
    connection = controller.connect("A", "D", "10Gbps")
    untouched = controller.connect("E", "F", "1Gbps")
    lab.ofctl("add-flow", "B", "cookie=7,priority=9,udp,actions=drop")
    foreign_queue = lab.vsctl("create", "Queue", "other_config:max-rate=5000000")
    ages = lab.rule_ages("E")
    ours = next(
        uuid
        for uuid, row in lab.rows("Queue").items()
        if row["external_ids"].get("provisioner-connection") == str(connection["id"])
    )

    lab.vsctl("set", "Queue", ours, "other_config:max-rate=99000000")
    lab.vsctl("clear", "Port", lab.interfaces("C-D")[0], "qos")
    lab.vsctl("create", "Queue", f'external_ids:provisioner-switch="{1:016x}"')
    lab.ofctl("add-flow", "C", f"cookie={0x5052 << 48 | 999},in_port=2,dl_vlan=77,actions=output:3")
    lab.ofctl("mod-flows", "B", f"in_port=2,dl_vlan={connection['vlans'][0]},actions=output:1")

    wait_until_in_step(lab, controller)
    assert lab.can_ping("A", "D")
    assert foreign_queue in lab.rows("Queue")
    assert len(lab.rows("QoS")) == 2 * len(lab.topology.links)
    assert [rule.cookie for rule in lab.rules("B") if rule.priority == 9] == [7]
    assert all(age > ages[rule] for rule, age in lab.rule_ages("E").items())
    assert current(controller, untouched)["vlans"] == untouched["vlans"]
    metrics = controller.get("/metrics").text
    for kind, count in (("flow", 2), ("queue", 1)):  # A tag has a second flow, for its ARP.
        assert f'provisioner_repairs_total{{action="corrected",kind="{kind}"}} {count}.0' in metrics
    assert "switch B: 2 flow corrected" in controller.log()


@pytest.mark.soak
def test_the_switches_that_a_request_needs_are_compared_out_of_turn(lab, controller):
    earlier = controller.connect("A", "D", "10Gbps", path=list("ABD"))
    controller.kill()
    lab.ofctl("del-flows", "B")
    never_their_turn = (
        "from provisioner_app.switches import manager;"
        "from provisioner_app.switches.fleet import repair_schedule as schedule;"
        "schedule.URGENT_SWITCHES = schedule.ROUTINE_SWITCHES = 0; manager.main()"
    )
    controller.command = [sys.executable, "-c", never_their_turn]
    controller.start(wait=False)
    wait_for(lambda: controller.log().count("have connected") == 2, "the switches", 60)

    assert controller.connect("A", "B", "1Gbps")["path"] == ["A", "B"]

    assert [each["node"] for each in status(controller)["switches"] if each["in_step"]] == [*"AB"]
    assert not discrepancies(lab, controller.connections())
    controller.release(earlier)
    assert not discrepancies(lab, controller.connections(), skip="D")


def test_a_deleted_flow_comes_back_without_waiting_for_the_next_round(lab):
    controller = lab.start_controller(reconcile_interval_s=3600)
    controller.connect("A", "D", "10Gbps")
    lab.ofctl("del-flows", "B")
    wait_until_in_step(lab, controller)
    assert lab.can_ping("A", "D")


def test_someone_elses_qos_is_reported_and_not_replaced(lab):
    port = lab.interfaces("E-F")[0]
    theirs = lab.vsctl(
        "--", "set", "Port", port, "qos=@q", "--", "--id=@q", "create", "QoS", "type=linux-sfq"
    )
    controller = lab.start_controller(wait=False)
    wait_for(lambda: controller.answers("/healthz"), "the controller", 60)

    wait_for_problems(controller, ("out_of_step", "E"))
    assert f"ovs-vsctl clear port {port} qos" in status(controller)["problems"][0]["detail"]
    assert lab.vsctl("get", "Port", port, "qos") == theirs

    lab.vsctl("clear", "Port", port, "qos")
    wait_for_problems(controller)


def test_unknown_and_duplicate_switches_are_reported_and_left_alone(shared):
    lab, controller = shared
    datapath = lab.vsctl("get", "Bridge", lab.topo.switch_of("A"), "datapath_type")
    for bridge, dpid in (("stranger", 0xABC), ("twin", lab.topology.nodes["F"].dpid)):
        lab.vsctl(
            *("add-br", bridge, "--", "set", "Bridge", bridge, f"datapath_type={datapath}"),
            *("fail_mode=secure", "protocols=OpenFlow13", f"other_config:datapath-id={dpid:016x}"),
            *("--", "set-controller", bridge, "tcp:127.0.0.1:6653"),
        )

    wait_for_problems(controller, ("unknown_switch", f"{0xABC:016x}"), ("duplicate_dpid", "F"))
    controller.connect("E", "D", "1Gbps", path=list("EFD"))
    assert lab.can_ping("E", "D")
    for bridge in ("stranger", "twin"):
        assert "actions" not in lab.run("ovs-ofctl", "-OOpenFlow13", "dump-flows", bridge).stdout
        lab.vsctl("del-br", bridge)
    wait_for_problems(controller)
