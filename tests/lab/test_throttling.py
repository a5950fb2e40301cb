"""Real traffic on USNet. Rates on the wire are a thousandth of those in the ledger."""

import time

import pytest

from tests.support.lab import Lab, topology_of
from tests.support.lab_traffic import wait_for_rates
from tests.support.waiting import wait_for

pytestmark = pytest.mark.lab

PATH = ["1", "6", "9", "12"]
M = 1_000_000
# All of USNet that these tests cross. Each further port makes every packet slower to forward.
CORNER = topology_of("1-2 1-6 2-6 6-9 9-12", "100Gbps")


@pytest.fixture(
    scope="module",
    params=[CORNER, pytest.param("usnet", marks=pytest.mark.soak)],
    ids=["corner", "whole"],
)
def lab(request):
    with Lab(request.param) as lab:
        lab.start_controller(switch_timeout_s=30)
        yield lab


@pytest.fixture
def controller(lab):
    (controller,) = lab.controllers
    yield controller
    for connection in controller.connections():
        controller.release(connection)


def tcp(port):
    return {"protocol": "tcp", "port": port}


def leave_no_room(controller):
    """Fill both of node 1's links with connections that are idle and cannot be throttled."""
    for link in controller.get("/v1/links").json()["links"]:
        ends = [link["source"], link["target"]]
        if "1" in ends:
            room = link["capacity_bps"] - link["allocated_bps"]
            controller.connect(*ends, room, path=ends, match={"protocol": "icmp"})


def throttled(connection):
    return {cut["name"]: cut["to_bps"] for cut in connection["decision"]["throttled"]}


def test_only_a_connections_traffic_passes(lab, controller):
    assert not lab.can_ping("1", "12")

    web = controller.connect("1", "12", "10Gbps", match=tcp(5201))
    with lab.flow("1", "12", 5201) as flow:
        flow.wait_for_rate(10 * M)
        assert not lab.can_ping("1", "12")

    everything = controller.connect("1", "12", "6Gbps")
    wait_for(lambda: lab.can_ping("1", "12"), "a ping")
    assert not lab.can_ping("1", "9"), "a node on the way is not an end"
    with lab.flow("12", "1", 5202) as backward:
        backward.wait_for_rate(6 * M)

    controller.release(everything)
    controller.release(web)
    assert not lab.can_ping("1", "12")


def test_the_cag_throttles_a_running_flow_until_a_delete(lab, controller):
    terms = {"path": PATH, "min_bandwidth": "5Gbps"}
    controller.connect("1", "12", "20Gbps", name="cheap", price_per_gbit=1, **terms)
    controller.connect("1", "12", "10Gbps", price_per_gbit=5, match=tcp(5202), **terms)
    leave_no_room(controller)
    with lab.flow("1", "12", 5201) as cheap, lab.flow("1", "12", 5202) as bystander:
        wait_for_rates({cheap: 20 * M, bystander: 10 * M})

        dear = controller.connect("1", "12", "12Gbps", price_per_gbit=9, match=tcp(5203))
        assert (dear["decision"]["crunched"], dear["decision"]["method"]) == (True, "cag")
        assert throttled(dear) == {"cheap": 8_000 * M}
        with lab.flow("1", "12", 5203) as new:
            wait_for_rates({cheap: 8 * M, new: 12 * M, bystander: 10 * M})

        controller.release(dear)
        wait_for_rates({cheap: 20 * M, bystander: 10 * M})


def test_a_throttled_sender_that_floods_hurts_nobody(lab, controller):
    controller.connect("1", "12", "20Gbps", path=PATH, min_bandwidth="5Gbps", price_per_gbit=1)
    controller.connect("1", "12", "10Gbps", path=PATH, match=tcp(5202))
    leave_no_room(controller)
    with lab.flow("1", "12", 5201, udp_bps=40 * M) as flood, lab.flow("1", "12", 5202) as bystander:
        wait_for_rates({flood: 20 * M, bystander: 10 * M})

        controller.connect("1", "12", "12Gbps", price_per_gbit=9, match=tcp(5203))
        with lab.flow("1", "12", 5203) as new:
            wait_for_rates({flood: 8 * M, new: 12 * M, bystander: 10 * M})


def test_the_lp_throttles_two_running_flows_until_an_expiry(lab, controller):
    """Neither can give 10 Gbit/s alone, and a path in the CAG takes one connection a link."""
    for name, price, port in (("cheapest", 1, 5201), ("cheap", 2, 5202)):
        terms = {"min_bandwidth": "6Gbps", "price_per_gbit": price, "match": tcp(port)}
        controller.connect("1", "12", "12Gbps", name=name, path=PATH, **terms)
    controller.connect("1", "12", "5Gbps", path=PATH, match=tcp(5203))
    leave_no_room(controller)
    with (
        lab.flow("1", "12", 5201) as cheapest,
        lab.flow("1", "12", 5202) as cheap,
        lab.flow("1", "12", 5203) as bystander,
    ):
        in_full = {cheapest: 12 * M, cheap: 12 * M, bystander: 5 * M}
        wait_for_rates(in_full)

        terms = {"price_per_gbit": 9, "match": tcp(5204), "duration_s": 600}
        dear = controller.connect("1", "12", "10Gbps", **terms)
        assert dear["decision"]["method"] == "lp"
        assert throttled(dear) == {"cheapest": 6_000 * M, "cheap": 8_000 * M}
        with lab.flow("1", "12", 5204) as new:
            wait_for_rates({cheapest: 6 * M, cheap: 8 * M, new: 10 * M, bystander: 5 * M})

            # The end is set only now, so that a slow measurement cannot run into it.
            ending = {"duration_s": time.time() - dear["created_at"] + 5}
            assert controller.patch(f"/v1/connections/{dear['id']}", ending).ok
            wait_for_rates(in_full | {new: 0})
        assert controller.get(f"/v1/connections/{dear['id']}").status_code == 404
