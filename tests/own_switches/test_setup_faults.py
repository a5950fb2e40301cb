"""Each way to set a switch up wrongly is named, and the command in the problem fixes it."""

import re

import pytest

from tests.own_switches.site import Site, cable, from_manual, wait_for_mbps
from tests.own_switches.traffic import DROP_ALL
from tests.support.waiting import wait_for

pytestmark = pytest.mark.lab

UDP = {"protocol": "udp"}


@pytest.fixture(scope="module")
def triangle():
    with Site("A-B B-C A-C") as site:
        site.build()
        site.start_controller(site.topology(), stats_interval_s=0.5)
        yield site


@pytest.fixture
def site(triangle):
    """With a connection from A to B, which no check may disturb."""
    triangle.wait_for_problems()
    wait_for(lambda: all(k["up"] for k in triangle.api.get("/v1/links").json()["links"]), "links")
    triangle.running = triangle.api.connect("A", "B", "1Mbps")
    yield triangle
    for connection in triangle.api.connections():
        triangle.api.release(connection)
    assert "Traceback" not in triangle.office.log("controller")


def is_undisturbed(site):
    now = site.api.get(f"/v1/connections/{site.running['id']}").json()
    return (now["path"], now["vlans"], now["state"]) == (
        ["A", "B"],
        site.running["vlans"],
        "active",
    )


def run_fix(site, node, problem):
    site.switch[node].sh(re.search("`(.*?)`", problem["detail"])[1])
    site.wait_for_problems()


@pytest.mark.parametrize(
    ("spoil", "kind", "subject"),
    [
        ("remove Bridge brA other_config disable-in-band", "bridge_setup", "A"),
        ("set Interface toB ingress_policing_rate=5000", "port_setup", "A-B"),
    ],
)
def test_a_risk_is_a_warning_and_requests_are_served(site, spoil, kind, subject):
    site.switch["A"].sh(f"ovs-vsctl {spoil}")
    (problem,) = site.wait_for_problems((kind, subject))
    assert problem["severity"] == "warning"
    assert f'provisioner_problems{{kind="{kind}"}} 1.0' in site.api.get("/metrics").text
    assert site.ask("AB", match=UDP).json()["path"] == ["A", "B"]
    assert kind in site.office.sh("provisioner status"), "and its exit code is 0"
    run_fix(site, "A", problem)


def test_a_fail_mode_that_floods_is_a_warning(site):
    site.switch["C"].sh("ovs-vsctl del-fail-mode brC")
    run_fix(site, "C", *site.wait_for_problems(("bridge_setup", "C")))


def test_bfd_at_one_end_only_takes_no_link_down(site):
    site.switch["A"].sh("ovs-vsctl set Interface toB bfd:enable=true")
    (problem,) = site.wait_for_problems(("port_setup", "A-B"))
    assert "(toA) of B lacks the BFD" in problem["detail"]
    assert is_undisturbed(site) and site.can_ping("AB")

    site.switch["B"].sh(re.search("`(.*?)`", problem["detail"])[1])
    advice = wait_for(lambda: [p for p in site.problems() if "takes all BFD" in p["detail"]])
    run_fix(site, "A", *advice)
    for node, far in ("AB", "BA"):
        site.switch[node].sh(f"ovs-vsctl clear Interface to{far} bfd")


def test_a_link_that_works_one_way_only_is_named(site):
    site.switch["B"].sh(DROP_ALL.format("toA"))
    (problem,) = site.wait_for_problems(("one_way_link", "A-B"))
    assert "from A to B, but not from B to A" in problem["detail"]
    site.switch["B"].sh("tc qdisc del dev toA clsact")


def test_the_advice_brings_back_interfaces_that_were_deleted_and_made_again(site):
    a, b, host = site.switch["A"], site.switch["B"], site.host["B"]
    site.api.release(site.running)
    site.api.connect("A", "B", "1Mbps", path=["A", "B"])
    a.sh("ovs-vsctl set Interface toB mtu_request=1600 'other_config:note=\"a b, $HOME\"'")
    settings = "ovs-vsctl get Interface toB ofport mtu_request other_config"
    before = a.sh(settings)

    a.sh("ip link del toB")
    cable(a, "toB", b, "toA")
    b.sh("ip link del edge")
    cable(b, "edge", host, "eth0")
    host.sh(f"ip link set eth0 up; ip address add {site.address('B')}/16 dev eth0")
    host.sh(from_manual("INTERFACE tx off"), INTERFACE="eth0")
    site.host["A"].sh("ip neighbour flush all")

    wait_for(lambda: [p for p in site.problems() if "was deleted" in p["detail"]][2:])
    wait_for(lambda: site.api.connections()[0]["ports_down"] == ["B"], "its connection to show it")
    for problem in site.wait_for_problems(("unusable_port", "A-B"), ("unusable_port", "B")):
        node, command = re.search(r"\) of (\w).*`(.*)`", problem["detail"]).groups()
        site.switch[node].sh(command)
    site.wait_for_problems()
    wait_for(lambda: site.can_ping("AB"), "a ping")
    assert a.sh(settings) == before
    a.sh("ovs-vsctl set Interface toB mtu_request=1500")


def test_a_stopped_classifier_is_a_warning(site):
    switch = site.switch["C"]
    switch.classify.terminate()
    (problem,) = site.wait_for_problems(("no_classifier", "C"))
    switch.classify = switch.start(re.search("`(.*?)`", problem["detail"])[1], "classify")


@pytest.mark.parametrize(
    ("spoil", "kind"),
    [
        ("ovs-vsctl set Interface toB mtu_request=1496", "mtu"),
        ("tc qdisc del dev toB root", "no_queue"),
    ],
)
def test_a_link_that_would_lie_takes_nothing_new(site, spoil, kind):
    site.switch["A"].sh(spoil)
    (problem,) = site.wait_for_problems((kind, "A-B"))

    assert problem["severity"] == "error"
    refused = site.ask("AB", match=UDP, path=["A", "B"], blocking_cost=5)
    assert (refused.status_code, problem["detail"] in refused.json()["detail"]) == (503, True)
    assert site.api.get("/v1/status").json()["earnings"]["penalties"] == 0
    assert site.ask("AB", "4Mbps", match={"protocol": "tcp"}).json()["path"] == ["A", "C", "B"]
    wait_for_mbps(4, site.host["A"], site.host["B"], site.address("B"))
    assert is_undisturbed(site)
    run_fix(site, "A", problem)
    assert site.ask("AB", match=UDP).json()["path"] == ["A", "B"]


def test_jumbo_edges_keep_off_plain_links_and_others_do_not(site):
    def edges(mtu):
        for node in "AC":
            site.switch[node].sh(f"ovs-vsctl set Interface edge mtu_request={mtu}")

    edges(9000)
    site.wait_for_problems(("mtu", "A-B"), ("mtu", "B-C"), ("mtu", "A-C"))
    assert "mtu_request=9000" in site.ask("AC").json()["detail"]
    assert site.ask("BC").status_code == 201
    edges(1500)


def test_an_edge_port_that_is_down_or_gone_gets_no_201_and_is_followed_by_name(site):
    switch = site.switch["B"]
    switch.sh("ip link set edge down")
    (problem,) = site.wait_for_problems(("port_down", "B"))
    assert "(edge) of B is down" in site.ask("CB").json()["detail"]
    run_fix(site, "B", problem)

    switch.sh("ovs-vsctl del-port edge")
    site.wait_for_problems(("missing_port", "B"))
    assert "B has no edge port edge" in site.ask("BC").json()["detail"]
    assert is_undisturbed(site) and site.ask("AC").status_code == 201

    switch.sh("ovs-vsctl add-port brB edge -- set Interface edge ofport_request=48")
    switch.sh("ovs-vsctl set Interface toA ofport_request=49")
    wait_for(lambda: site.api.get("/v1/topology").json()["links"][0]["target_port"] == 49)
    wait_for(lambda: site.can_ping("AB"), "its connection to follow")
    assert site.api.get("/v1/topology").json()["nodes"][1]["edge_port"] == 48


def test_protected_ports_and_a_bond_are_not_used(site):
    switch = site.switch["C"]
    switch.sh("ovs-vsctl set Port toA protected=true -- set Port edge protected=true")
    found = site.wait_for_problems(("unusable_port", "C"), ("unusable_port", "A-C"))
    run_fix(site, "C", found[0])

    cable(switch, "spare", site.switch["B"], "spare")
    switch.sh("ovs-vsctl del-port toB -- add-bond brC pair toB spare")
    (problem,) = site.wait_for_problems(("unusable_port", "B-C"))
    assert "del-port pair" in problem["detail"]
    assert site.ask("BC").json()["path"] == ["B", "A", "C"]
    switch.sh("ovs-vsctl del-port pair -- add-port brC toB")


def test_a_queue_that_is_not_made_gets_no_201_even_before_any_check_sees_it():
    with Site("A-B") as site:
        site.build()
        site.start_controller(site.topology(), stats_interval_s=600, reconcile_interval_s=600)
        site.api.release(site.api.connect("A", "B", "1Mbps"))
        site.switch["B"].sh("tc qdisc del dev toA root")
        refused = site.ask("AB")
        assert (refused.status_code, site.api.connections()) == (503, [])
        assert "queue" in refused.json()["detail"]
        site.wait_for_problems(("no_queue", "A-B"))


def test_a_mistyped_port_a_wrapping_rate_and_a_slow_port():
    with Site("A-B B-C C-D") as site:
        site.build()
        topology = site.topology("10Gbps")
        topology["nodes"][3]["edge_port"] = 48
        topology["links"][0]["capacity"] = "40Gbps"
        topology["links"][1] |= {"capacity": "25Gbps", "source_port": "nic"}
        # A macvlan passes on the speed of what it sits on, under a driver that is believed.
        site.switch["B"].sh(
            "ovs-vsctl del-port toC; ip link add link toC name nic up type macvlan mode passthru;"
            "ovs-vsctl add-port brB nic; ovs-vsctl set Open_vSwitch . ovs_version=3.2.0"
        )
        site.start_controller(topology)

        expected = ("missing_port", "D"), ("rate_too_high", "A-B"), ("slow_port", "B-C")
        details = [each["detail"] for each in site.wait_for_problems(*expected)]
        assert len(details) == 3, "B says that it is 3.2"
        assert "D has no edge port 48" in details[0]
        assert "on A cannot hold 40 Gbit/s" in details[1]
        assert "runs at 10 Gbit/s" in details[2]
        assert [site.ask(ends).status_code for ends in ("AB", "BC", "CD")] == [503] * 3


@pytest.mark.parametrize("enforcement", ["queues", "meters"])
@pytest.mark.soak
def test_a_tunnel_has_no_queues_but_works_with_meters(enforcement):
    with Site("A-B") as site:
        site.build()
        for node, far, own, other in (("A", "B", 1, 2), ("B", "A", 2, 1)):
            site.switch[node].sh(
                f"ovs-vsctl del-port to{far} -- add-br under -- add-port under to{far}"
                " -- set Bridge under datapath_type=netdev"
                f" -- set Interface to{far} mtu_request=1600;"
                f"ip link set under up; ip address add 198.51.100.{own}/24 dev under;"
                f"ovs-vsctl add-port br{node} tunnel"
                f" -- set Interface tunnel type=vxlan options:remote_ip=198.51.100.{other}"
            )
        topology = site.topology()
        topology["links"][0] |= {"source_port": "tunnel", "target_port": "tunnel"}
        site.start_controller(topology, enforcement=enforcement)
        if enforcement == "queues":
            site.wait_for_problems(("no_queue", "A-B"))
            refused = site.ask("AB", "2Mbps")
            assert (refused.status_code, "ENFORCEMENT=meters" in refused.text) == (503, True)
        else:
            site.api.connect("A", "B", "2Mbps")
            wait_for_mbps(2, site.host["A"], site.host["B"], site.address("B"))


@pytest.mark.soak
def test_an_ovsdb_server_may_go_by_name():
    with Site("A-B") as site:
        site.build()
        topology = site.topology()
        topology["nodes"][0]["ovsdb"] = "tcp:localhost:6640"
        database = f"unix:{site.switch['A'].folder}/db.sock"
        site.office.start(
            f"ovsdb-server --remote=ptcp:6640:127.0.0.1 relay:Open_vSwitch:{database}", "relay"
        )
        site.start_controller(topology)
        site.api.connect("A", "B", "1Mbps")
        wait_for(lambda: site.can_ping("AB"), "a ping")
