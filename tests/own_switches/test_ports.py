"""Customers on ports, and lending, with real packets on switches that were set up by the manual."""

import pytest

from tests.own_switches import port_traffic
from tests.own_switches.port_traffic import LINE, PORTS, connect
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
        assert [each for each in flows if "CONTROLLER" not in each] == []


def corrections(site):
    repairs = site.api.get("/v1/status").json()["repairs"]
    return {each["kind"]: each["count"] for each in repairs if each["action"] != "added"}


@pytest.mark.parametrize(
    "check",
    [
        port_traffic.a_vlan_comes_out_as_another_at_its_rate,
        port_traffic.a_whole_port_carries_every_frame_unchanged,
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


def test_a_port_that_is_down_is_named_and_takes_no_connection(site):
    site.switch["D"].sh("ip link set campus down")
    site.wait_for_problems(("port_down", "D:campus"))
    refused = site.ask("AD", destination_port="campus")
    assert (refused.status_code, "D:campus" in refused.json()["detail"]) == (503, True)
    assert site.ask("AD", destination_port="acme").status_code == 201
    site.switch["D"].sh("ip link set campus up")
    site.wait_for_problems()


def test_lending_changes_only_the_ceilings_of_what_is_throttled(site):
    connect(site, "A:acme", "D:acme", "4M", min_bandwidth="1M")
    connect(site, "A:acme", "D:acme", "3M", match={"protocol": "udp"}, price_per_gbit=1)
    site.restart_controller(lend_idle=True, **QUICKLY)
    assert corrections(site) == {"queue": 8}  # Each way, on three links and a port.
    site.release_all()

    port_traffic.what_is_idle_is_lent_and_taken_back(site)

    assert corrections(site) == {"queue": 8}
    wait_for(lambda: "link_borrowed" in site.api.get("/metrics").text, "the metric")
