"""Customers on ports, and lending, with real packets on switches that were set up by the manual."""

import re

import pytest

from tests.own_switches import port_traffic
from tests.own_switches.port_traffic import LINE, PORTS, connect, frame, wait_for_flood
from tests.own_switches.site import Site
from tests.support.waiting import wait_for

pytestmark = pytest.mark.lab

QUICKLY = {"stats_interval_s": 1, "reconcile_interval_s": 2}


@pytest.fixture(scope="module")
def line():
    with Site(LINE, ports=PORTS) as site:
        site.build()
        port_traffic.give_addresses(site)
        site.start_controller(site.topology(), **QUICKLY)
        yield site


@pytest.fixture
def site(line):
    yield line
    problems = line.problems()
    line.release_all()
    assert problems == []
    for node, switch in line.switch.items():
        flows = switch.sh(f"ovs-ofctl -O OpenFlow13 --no-stats dump-flows br{node}").splitlines()
        assert [each for each in flows if not re.search("CONTROLLER|TABLE", each)] == []


def corrections(site):
    repairs = site.api.get("/v1/status").json()["repairs"]
    return {each["kind"]: each["count"] for each in repairs if each["action"] != "added"}


@pytest.mark.parametrize(
    "check",
    [
        port_traffic.a_vlan_comes_out_as_another_at_its_rate,
        port_traffic.a_whole_port_carries_every_frame_unchanged,
        port_traffic.a_port_can_ask_for_802_1ad_tags,
        port_traffic.a_priority_tag_counts_as_untagged,
        port_traffic.what_looks_like_arp_or_an_icmp_error_is_held_to_the_booked_rate,
        port_traffic.an_address_that_moves_is_heard_by_the_ports_peers_and_nobody_else,
        port_traffic.ipv6_is_throttled_by_a_crunch_on_a_port_and_restored,
        port_traffic.a_router_finds_its_neighbours_from_a_link_local_address,
        port_traffic.routers_peer_on_a_30_and_on_link_local_addresses,
        port_traffic.ip_within_one_switch_is_held_to_its_rate,
    ],
    ids=lambda check: check.__name__,
)
def test_with_packets(site, check):
    check(site)
    assert corrections(site) == {}, "it reads its rules back"


def test_a_port_that_is_down_is_named_takes_no_connection_and_tells_those_it_has(site):
    on_it, _ = (
        connect(site, "A:campus", end, vlans=(n, n)) for n, end in ((5, "D:campus"), (6, "D"))
    )
    site.office.start("provisioner watch", "watch")
    wait_for(lambda: "Watching" in site.office.log("watch"), "the stream")
    site.switch["D"].sh("ip link set campus down")
    wait_for(lambda: "port_down" in site.office.log("watch"), "the event")
    assert [each["ports_down"] for each in site.api.connections()] == [["D:campus"], []]
    assert "active, port down" in site.office.sh("provisioner list")
    site.wait_for_problems(("port_down", "D:campus"))
    refused = site.ask("AD", destination_port="campus")
    assert (refused.status_code, "D:campus" in refused.json()["detail"]) == (503, True)
    assert site.ask("AD", destination_port="acme").status_code == 201
    site.switch["D"].sh("ip link set campus up")
    site.wait_for_problems()
    wait_for(lambda: "port_up" in site.office.log("watch"), "the event")
    assert re.findall("port_.*", site.office.log("watch")) == [
        f"port_down  connection {on_it['id']}: the port at D:campus is down",
        f"port_up    connection {on_it['id']}: both its ports are up",
    ]
    assert [each["ports_down"] for each in site.api.connections()] == [[], [], []]


def test_lending_changes_only_the_ceilings_of_what_is_throttled(site):
    connect(site, "A:acme", "D:acme", "4M", min_bandwidth="1M")
    connect(site, "A:acme", "D:acme", "3M", match={"protocol": "udp"}, price_per_gbit=1)
    site.restart_controller(lend_idle=True, **QUICKLY)
    assert corrections(site) == {"queue": 8}  # Each way, on three links and a port.
    site.release_all()

    port_traffic.what_is_idle_is_lent_and_taken_back(site)

    assert corrections(site) == {"queue": 8}
    wait_for(lambda: "link_borrowed" in site.api.get("/metrics").text, "the metric")


def test_the_overhead_of_each_frame_can_be_counted(site):
    def counted():
        return "overhead 24" in site.switch["B"].sh("tc -details qdisc show dev toC root")

    site.restart_controller(frame_overhead=24, **QUICKLY)
    connect(site, "A:campus", "D:campus", "176k", (5, 5))
    small = frame(5, size=46)
    wait_for_flood(site, "A:campus", small, "D:campus", small, 0.176 * 64 / (64 + 24))
    assert counted()

    site.switch["B"].sh("ovs-vsctl clear Port toC qos")  # As after a boot.
    wait_for(counted, "the new qdisc to count it")
    site.restart_controller(**QUICKLY)
    wait_for(lambda: not counted(), "it to stop")
