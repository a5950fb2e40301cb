"""Protected connections, with real packets on switches that were set up by the manual."""

import re
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from tests.own_switches import failover_traffic
from tests.own_switches.failover_traffic import (
    PORTS,
    RING,
    controller_stopped,
    cut,
    flooding,
    groups,
    protect,
    wait_for_floods,
    wait_until_at_rest,
)
from tests.own_switches.port_traffic import connect, pings
from tests.own_switches.site import Site
from tests.own_switches.small_tables import with_few_groups
from tests.own_switches.traffic import DROP_ALL, listener
from tests.support.waiting import wait_for

pytestmark = pytest.mark.lab

QUICKLY = {"stats_interval_s": 1, "reconcile_interval_s": 2}


@pytest.fixture(scope="module")
def ring():
    with Site(RING, ports=PORTS) as site:
        site.build()
        site.start_controller(site.topology(), **QUICKLY)
        yield site


@pytest.fixture
def site(ring):
    yield ring
    ring.release_all()
    wait_until_at_rest(ring)
    for node, switch in ring.switch.items():
        flows = switch.sh(f"ovs-ofctl -O OpenFlow13 --no-stats dump-flows br{node}").splitlines()
        assert [each for each in flows if not re.search("CONTROLLER|TABLE", each)] == []
        assert groups(ring, node) == []
        assert set(re.findall(r'connection="(\d+)"', switch.sh("ovs-vsctl list Queue"))) == {"0"}


def shown(site, connection):
    return site.api.get(f"/v1/connections/{connection['id']}").json()


def repairs(site):
    counts = site.api.get("/v1/status").json()["repairs"]
    return {(each["kind"], each["action"]): each["count"] for each in counts}


def wait_for_protection(site, connection, state):
    wait_for(lambda: shown(site, connection)["protection"] == state, f"protection to be {state}")


@pytest.mark.parametrize(
    "check",
    [
        failover_traffic.hosts_find_each_other_after_any_failure,
        failover_traffic.circuits_keep_their_tags_after_any_failure,
        failover_traffic.a_full_link_makes_room_for_a_backup,
    ],
    ids=lambda check: check.__name__,
)
def test_with_the_controller_stopped(site, check):
    check(site)


def test_the_controller_takes_over_from_the_switches_and_loses_no_packet(site):
    made = protect(site)
    with ExitStack() as stopped, ThreadPoolExecutor(1) as pool:
        stopped.enter_context(controller_stopped(site))
        with cut(site, made["path"][1:3]):
            assert pings(site, "A", site.address("D"))

            def take_over():
                stopped.close()
                wait_for_takeover(site, made)

            assert echoes_during(site, pool.submit(take_over)) > 0
    wait_for_protection(site, made, "ready")


def wait_for_takeover(site, made):
    wait_for(lambda: shown(site, made)["path"] == made["backup_path"], "the takeover", 60)
    wait_for(lambda: not groups(site, "A"), "the old groups to go")


@pytest.mark.soak
def test_a_controller_that_starts_beside_a_dead_switch_takes_over_and_protects_again(site):
    made = protect(site)
    _, dead, beyond, _ = made["path"]
    with ExitStack() as failures, ThreadPoolExecutor(1) as pool:
        site.controller.kill()
        site.controller.wait()
        failures.enter_context(cut(site, dead + "A", dead + beyond))
        site.switch[dead].sh("ip link set mgmt down")
        failures.callback(site.switch[dead].sh, "ip link set mgmt up")
        assert pings(site, "A", site.address("D"))

        def take_over():
            site.start_controller(**QUICKLY)
            wait_for_takeover(site, made)

        assert echoes_during(site, pool.submit(take_over)) > 0
        assert shown(site, made)["protection"] == "in_use"
    wait_for_protection(site, made, "ready")
    assert shown(site, made)["backup_path"] == made["path"]
    with controller_stopped(site), cut(site, made["backup_path"][1:3]):
        assert pings(site, "A", site.address("D"))


def echoes_during(site, work):
    """Datagrams go to D and back, one at a time, and none may be lost. Returns how many."""
    with (
        listener(site.host["D"], 5000) as inbox,
        site.host["A"].socket(socket.AF_INET, socket.SOCK_DGRAM) as caller,
    ):
        for each in (inbox, caller):
            each.settimeout(10)
        for count in range(20_000):
            if work.done():
                break
            caller.sendto(str(count).encode(), (site.address("D"), 5000))
            inbox.sendto(*inbox.recvfrom(64))
            assert caller.recv(64) == str(count).encode()
            time.sleep(0.005)
    work.result()
    return count


@pytest.mark.soak
def test_a_link_that_bfd_finds_dead_in_one_direction_is_left_in_both(site):
    made = protect(site)
    _, one, other, _ = made["path"]
    ends = {one: f"to{other}", other: f"to{one}"}

    def set_bfd(settings):
        for node, port in ends.items():
            site.switch[node].sh(f"ovs-vsctl set Interface {port} {settings}")

    def is_live():
        asked = "ovs-vsctl get Interface {} bfd_status:forwarding"
        return all("true" in site.switch[n].sh(asked.format(p), False) for n, p in ends.items())

    with controller_stopped(site), ExitStack() as undo:
        set_bfd("bfd:enable=true bfd:min_tx=300 bfd:min_rx=300")
        undo.callback(set_bfd, "bfd:enable=false")
        wait_for(is_live, "BFD")
        site.switch[one].sh(DROP_ALL.format(ends[one]))
        undo.callback(site.switch[one].sh, f"tc qdisc del dev {ends[one]} clsact")
        assert pings(site, "A", site.address("D"))


def test_groups_are_repaired_and_those_of_others_are_left_alone(site):
    made = protect(site)
    node, spare = made["path"][1], made["backup_path"][1]
    ofctl = "ovs-ofctl -O OpenFlow13 {} br" + node + " {}"
    site.switch[node].sh(ofctl.format("add-group", "group_id=7,type=select,bucket=output:1"))
    right, before = groups(site, node), repairs(site)
    ids = [int(re.match(r"group_id=(\d+)", each)[1]) for each in right]
    for command, group in (
        ("del-groups", f"group_id={ids[0]}"),
        ("mod-group", f"group_id={ids[2]},type=all,bucket=output:1"),
        ("add-group", f"group_id={ids[0] + 100},type=ff"),
    ):
        site.switch[node].sh(ofctl.format(command, group))
    cookie = f"cookie={0x5052 << 48 | made['id']}/-1"
    site.switch[spare].sh(f"ovs-ofctl -O OpenFlow13 del-flows br{spare} {cookie}")

    def since():
        now = repairs(site)
        return {key: n - before.get(key, 0) for key, n in now.items() if n != before.get(key)}

    expected = {("group", action): 1 for action in ("added", "corrected", "removed")}
    wait_for(lambda: since() == expected | {("flow", "added"): 1 + 4}, "the repairs")
    assert groups(site, node) == right
    with controller_stopped(site), cut(site, made["path"][1:3]):
        assert pings(site, "A", site.address("D"))
    site.switch[node].sh(ofctl.format("del-groups", "group_id=7"))


def test_a_switch_without_groups_or_room_for_them_still_takes_other_connections(site):
    with with_few_groups(site, "A", count=3):
        wait_for(lambda: site.ask("AD", protected=True).status_code == 201, "the switch")
        refused = site.ask("AC", protected=True)
        assert (refused.status_code, "no room for more groups" in refused.text) == (503, True)
        (problem,) = site.wait_for_problems(("table_full", "A"))
        assert "holds 2 of 3 groups" in problem["detail"]
        assert [len(groups(site, node)) for node in "AD"] == [2, 2]
        assert "can protect no more" in site.ask("AC", protected=True).text
        assert site.ask("AC").status_code == 201
        assert site.api.connections()[0]["protection"] == "ready"
        site.release_all()


@pytest.mark.soak
def test_a_switch_that_has_no_groups_is_named_and_protects_nothing(site):
    with with_few_groups(site, "A", count=0):
        (problem,) = site.wait_for_problems(("bridge_setup", "A"))
        assert "no fast-failover groups" in problem["detail"]
        refused = site.ask("AD", protected=True)
        assert (refused.status_code, "can protect no more" in refused.text) == (503, True)
        assert site.ask("AD").status_code == 201


@pytest.mark.soak
def test_what_is_lent_never_comes_out_of_a_booked_rate_or_a_backups_minimum(site):
    site.restart_controller(lend_idle=True, **QUICKLY)
    safe = protect(site, bandwidth="3M")
    _, one, other, _ = safe["backup_path"]
    for port, terms in (
        (5002, {"bandwidth": "8M", "min_bandwidth": "1M", "price_per_gbit": 9}),
        (5001, {"bandwidth": "10M", "min_bandwidth": "2M", "price_per_gbit": 0.001}),
    ):
        connect(
            site, one, other, path=[one, other], match={"protocol": "udp", "port": port}, **terms
        )
    assert [each["bandwidth_bps"] for each in site.api.connections()] == [3e6, 8e6, 2e6]
    with flooding(site, one, other, 12, 5001) as borrower:
        wait_for_floods({borrower: 10})
        with flooding(site, one, other, 10, 5002) as owner:
            wait_for_floods({borrower: 2, owner: 8})
            with (
                controller_stopped(site),
                cut(site, safe["path"][1:3]),
                flooding(site, "A", "D", 4) as protected,
            ):
                wait_for_floods({borrower: 2, owner: 5, protected: 3})
    site.restart_controller(**QUICKLY)


@pytest.mark.soak
def test_traffic_is_measured_and_a_bypassed_queue_is_noticed_behind_a_group(site):
    made = protect(site, bandwidth="2M")
    with flooding(site, "A", "D", 3):
        wait_for(lambda: shown(site, made)["measured_bps"] == pytest.approx(2e6, rel=0.1), "2M")
        assert shown(site, made)["enforced"] is True
        site.switch["A"].sh(f"tc filter del dev to{made['path'][1]} parent 1:")
        site.wait_for_problems(("not_enforced", str(made["id"])))
    site.switch["A"].sh(f"ovs-vsctl clear Port to{made['path'][1]} qos")


@pytest.mark.soak
def test_meters_refuse_protection_and_show_what_had_it_as_lost(site):
    made = protect(site)
    site.restart_controller(enforcement="meters", **QUICKLY)
    refused = site.ask("AC", protected=True)
    assert (refused.status_code, "ENFORCEMENT=queues" in refused.text) == (422, True)
    wait_for_protection(site, made, "lost")
    assert pings(site, "A", site.address("D"))
    assert [each for node in site.nodes for each in groups(site, node)] == []
    site.restart_controller(**QUICKLY)
    wait_for_protection(site, made, "ready")
