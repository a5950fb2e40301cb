"""Links that fail, flap, are drained or are cabled wrongly."""

import re

import pytest

from tests.resilience.network import (
    current,
    link,
    wait_for_path,
    wait_for_problems,
    wait_until_usable,
)
from tests.support.audit import wait_until_in_step
from tests.support.lab_traffic import wait_for_rates
from tests.support.waiting import wait_for

pytestmark = pytest.mark.lab


def tcp(port):
    return {"protocol": "tcp", "port": port}


def is_down(lab, link_id):
    found = lab.topology.link(link_id)
    ports = lab.ofctl("dump-ports-desc", found.source)
    return "LINK_DOWN" in re.search(rf"\n {found.source_port}\(.*?state:(.*?)\n", ports, re.S)[1]


def test_a_cut_link_moves_its_connection_and_throttles_a_cheaper_one(shared):
    lab, controller = shared
    dear = controller.connect("A", "D", "10Gbps", price_per_gbit=5, match=tcp(5201))
    cheap = controller.connect("A", "C", "20Gbps", min_bandwidth="5Gbps", price_per_gbit=1)
    controller.connect("E", "F", "20Gbps")
    flow, other = lab.flow("A", "D"), lab.flow("A", "C", port=5202)
    flow.wait_for_rate(10e6, window=1)

    lab.cut("A-B")

    wait_for_path(controller, dear, "ACD")
    assert current(controller, cheap)["bandwidth_bps"] == 10e9
    assert not link(controller, "A-B")["up"]
    wait_for_rates({flow: 10e6, other: 10e6})
    wait_until_in_step(lab, controller)
    last = controller.get("/v1/decisions").json()["decisions"][0]
    assert (last["trigger"], last["connection_id"]) == ("recovery", dear["id"])


def test_two_cuts_at_once_serve_the_most_valuable_and_the_other_waits(shared):
    lab, controller = shared
    cheap = controller.connect("A", "D", "15Gbps", price_per_gbit=1, match={"protocol": "udp"})
    dear = controller.connect("A", "D", "15Gbps", price_per_gbit=5)
    assert (cheap["path"], dear["path"]) == (list("ABD"), list("ACD"))

    controller.pause()  # So that it learns of both cuts together.
    lab.cut("A-B")
    lab.cut("C-D")
    wait_for(lambda: is_down(lab, "A-B") and is_down(lab, "C-D"), "the switches to notice")
    controller.resume()

    wait_for_path(controller, dear, "AEFD")
    wait_for_path(controller, cheap, "")
    waiting = current(controller, cheap)
    assert (waiting["state"], waiting["revenue_per_s"]) == ("waiting", 0)
    assert lab.can_ping("A", "D")
    wait_until_in_step(lab, controller)

    lab.restore("A-B")
    wait_for_path(controller, cheap, "ABD")
    wait_until_in_step(lab, controller)


def test_one_that_a_cut_left_throttled_moves_back_under_traffic(shared):
    lab, controller = shared
    controller.connect("A", "C", "9Gbps")
    controller.connect("E", "F", "20Gbps")
    moved = controller.connect("A", "D", "20Gbps", min_bandwidth="5Gbps", price_per_gbit=1)
    flow = lab.flow("A", "D")

    lab.cut("A-B")
    wait_for_path(controller, moved, "ACD")
    flow.wait_for_rate(11e6, window=1)
    lab.restore("A-B")

    wait_for_path(controller, moved, "ABD")
    flow.wait_for_rate(20e6, window=1)
    wait_until_in_step(lab, controller)


def test_a_flapping_link_is_left_alone_until_it_is_steady(lab):
    controller = lab.start_controller(link_hold_s=6)
    free = controller.connect("A", "D", "5Gbps")
    pinned = controller.connect("A", "B", "5Gbps", path=["A", "B"])

    for _ in range(6):
        lab.cut("A-B")
        wait_for(lambda: is_down(lab, "A-B"), "the port to go down")
        lab.restore("A-B")
        wait_for(lambda: not is_down(lab, "A-B"), "it to come up")

    wait_for_path(controller, free, "ACD")
    wait_until_usable(controller)
    wait_for_path(controller, pinned, "AB")
    history = controller.get("/v1/decisions", params={"connection": pinned["id"]}).json()
    outcomes = [each["decision"]["outcome"] for each in history["decisions"]]
    assert outcomes == ["served", "blocked", "served"]
    assert lab.can_ping("A", "D") and lab.can_ping("A", "B")
    wait_until_in_step(lab, controller)


def test_a_tcp_flow_survives_a_drain_and_a_move(shared):
    lab, controller = shared
    moved = controller.connect("A", "D", "15Gbps", movable=True, price_per_gbit=1)
    flow = lab.flow("A", "D")
    flow.wait_for_rate(15e6, window=1)
    before = len(flow.samples())

    pinned = controller.connect("A", "B", "20Gbps", path=["A", "B"], price_per_gbit=1)
    assert [each["id"] for each in pinned["decision"]["moved"]] == [moved["id"]]
    assert current(controller, moved)["path"] == list("ACD")
    flow.wait_for_rate(15e6, window=1)

    assert controller.patch("/v1/links/C-D", {"drained": True}).json()["connections"] == 0
    assert current(controller, moved)["path"] == list("AEFD")
    flow.wait_for_rate(15e6, window=1)

    assert all(rate > 0 for _, rate in flow.samples()[before:])
    wait_until_in_step(lab, controller)


def test_vlan_ids_that_run_out_in_mid_path_are_routed_around(lab):
    controller = lab.start_controller(vlans="10-11")
    hogs = [controller.connect("B", "D", "1Gbps", match=tcp(port)) for port in (1, 2)]

    assert controller.connect("A", "D", "1Gbps")["path"] == list("ACD")
    pinned = {"source": "A", "destination": "D", "bandwidth": "1G", "path": list("ABD")}
    refused = controller.post("/v1/connections", pinned | {"match": tcp(3)})
    assert (refused.status_code, refused.json()["reason"]) == (409, "no_capacity")
    assert lab.can_ping("A", "D")
    wait_until_in_step(lab, controller)

    controller.release(hogs[0])
    assert controller.post("/v1/connections", pinned | {"match": tcp(3)}).status_code == 201
    wait_until_in_step(lab, controller)


def test_swapped_cables_are_reported_and_avoided(shared):
    lab, controller = shared
    connection = controller.connect("A", "D", "1Gbps")
    to_b, to_c = lab.interfaces("A-B")[0], lab.interfaces("A-C")[0]

    def renumber(first, second):
        lab.vsctl(
            *("set", "Interface", to_b, f"ofport_request={first}", "--"),
            *("set", "Interface", to_c, f"ofport_request={second}"),
        )

    renumber(3, 2)
    wait_for_problems(controller, ("miswired", "A-B"), ("miswired", "A-C"))
    assert (
        "port 2 of B is cabled to port 3 of A, but the topology says port 2 of A"
        in controller.log()
    )
    wait_for_path(controller, connection, "AEFD")
    assert lab.can_ping("A", "D")

    renumber(2, 3)
    wait_for_problems(controller)
    wait_until_usable(controller)
    wait_until_in_step(lab, controller)


def test_a_link_that_carries_nothing_is_reported(lab):
    controller = lab.start_controller(stats_interval_s=0.3)
    for node in "EF":
        port = lab.topology.link("E-F").port_at(node)
        lab.ofctl("add-flow", node, f"priority=60000,in_port={port},actions=drop")
    wait_for_problems(controller, ("silent_link", "E-F"))
