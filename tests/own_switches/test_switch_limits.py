"""A switch with small tables is a problem of that switch alone."""

import re
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.own_switches.site import Site
from tests.own_switches.small_tables import with_few_meters
from tests.support.waiting import wait_for

pytestmark = pytest.mark.lab

SHORT, LONG = list("ABC"), list("ADEC")
WIDE = {"name": "wide", "prefixes": [f"172.16.{n}.0/24" for n in range(16)]}


@pytest.fixture(scope="module")
def ring():
    with Site("A-B B-C A-D D-E E-C", ports={"B": [{"name": "local"}], "C": [WIDE]}) as site:
        site.build()
        site.start_controller(site.topology())
        yield site


@pytest.fixture
def site(ring):
    yield ring
    ring.release_all()
    ring.switch["B"].sh("ovs-vsctl clear Bridge brB flow_tables")
    ring.wait_for_problems()
    wait_for(lambda: all(k["up"] for k in ring.api.get("/v1/links").json()["links"]), "links")
    assert "Traceback" not in ring.office.log("controller")


def limit_flows(site, limit, policy="refuse"):
    table = f"--id=@t create Flow_Table flow_limit={limit} overflow_policy={policy}"
    site.switch["B"].sh(f"ovs-vsctl -- {table} -- set Bridge brB flow_tables:0=@t")


def tcp(site, port, ends="AC", **terms):
    return site.api.connect(*ends, "100k", match={"protocol": "tcp", "port": port}, **terms)


def test_new_connections_go_round_a_full_flow_table_until_it_has_room(site):
    limit_flows(site, 10)
    first = site.api.connect("A", "C", "9M", min_bandwidth="1M", price_per_gbit=1)
    paths = [tcp(site, port)["path"] for port in (1, 2, 3)]

    assert [first["path"], *paths] == [SHORT, LONG, LONG, LONG]
    (problem,) = site.wait_for_problems(("table_full", "B"))
    assert (problem["severity"], "holds 7 of 10 flows" in problem["detail"]) == ("error", True)
    refused = site.ask("AB", blocking_cost=5)
    assert (refused.status_code, "flow table 0" in refused.json()["detail"]) == (503, True)
    assert site.api.get("/v1/status").json()["earnings"]["penalties"] == 0
    wait_for(lambda: site.can_ping("AC"), "a ping through the full switch")

    site.api.release(first)
    assert tcp(site, 4)["path"] == SHORT
    assert tcp(site, 5)["path"] == LONG
    site.switch["B"].sh(re.search("`(.*?)`", problem["detail"])[1])
    site.wait_for_problems()
    assert tcp(site, 6)["path"] == SHORT


def test_a_request_too_large_for_a_table_closes_it_to_nobody_else(site):
    limit_flows(site, 40)
    with ThreadPoolExecutor() as pool:
        large = pool.submit(site.ask, "BC", destination_port="wide", match={"protocol": "udp"})
        paths = [each["path"] for each in pool.map(lambda port: tcp(site, port), range(1, 4))]
    assert (large.result().status_code, paths) == (503, [SHORT] * 3)
    assert "no room for more flows" in large.result().json()["detail"]
    site.wait_for_problems()


def test_recovery_and_bookings_go_round_a_switch_that_cannot_take_them(site):
    limit_flows(site, 10)
    for port in (1, 2):
        tcp(site, port, start_at=time.time() + 1.5, duration_s=600)
    wait_for(lambda: all(c["state"] == "active" for c in site.api.connections()), "their start")
    assert LONG in [each["path"] for each in site.api.connections()]

    site.switch["D"].sh("ip link set toE down")
    wait_for(lambda: "waiting" in [c["state"] for c in site.api.connections()], "one to wait")
    assert site.ask("AD").status_code == 201
    site.switch["D"].sh("ip link set toE up")
    wait_for(lambda: all(c["state"] == "active" for c in site.api.connections()), "its return")


def test_a_table_that_evicts_is_a_warning(site):
    limit_flows(site, 100, "evict")
    (problem,) = site.wait_for_problems(("bridge_setup", "B"))
    site.switch["B"].sh(re.search("`(.*?)`", problem["detail"])[1])
    site.wait_for_problems()


def test_a_switch_that_runs_out_of_meters_still_passes_connections_on(site):
    with with_few_meters(site, "B", count=2):
        wait_for(lambda: site.ask("AB").status_code == 201, "the switch")
        refused = site.ask("BC")
        assert (refused.status_code, "no room for more meters" in refused.text) == (503, True)
        (problem,) = site.wait_for_problems(("table_full", "B"))
        assert "holds 2 of 2 meters" in problem["detail"]
        assert tcp(site, 1)["path"] == SHORT


@pytest.mark.parametrize("enforcement", ["queues", "meters"])
def test_a_switch_whose_meter_ids_are_too_few_says_so(site, enforcement):
    if enforcement == "meters":
        site.restart_controller(enforcement=enforcement)
    with with_few_meters(site, "B", highest_id=1000):
        expected = [("no_meter", "B"), *[("no_meter", "B:local")] * (enforcement == "meters")]
        problem = site.wait_for_problems(*expected)[0]
        assert "its meter ids end at 1000" in problem["detail"]
        assert site.ask("AB").status_code == (201 if enforcement == "queues" else 503)
        refused = site.ask("BB", destination_port="local", source_vlan=5, destination_vlan=5)
        assert (refused.status_code, "end at 1000" in refused.json()["detail"]) == (503, True)
        assert site.ask("AC").json()["path"] == SHORT
        wait_for(lambda: site.can_ping("AC"), "a ping")
        site.release_all()
