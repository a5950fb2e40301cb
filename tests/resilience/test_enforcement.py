"""Which packets belong to a connection, and whether its rate really holds."""

import pytest

from tests.resilience.network import LINKS, current, link, problems, wait_for_problems
from tests.support.lab import Lab, topology_of
from tests.support.lab_traffic import wait_for_rates
from tests.support.waiting import wait_for

pytestmark = pytest.mark.lab


def wait_for_measured(read, bps):
    wait_for(lambda: (read()["measured_bps"] or 0) == pytest.approx(bps, rel=0.15), "the rate", 60)


def test_the_more_specific_match_wins_and_rates_are_measured(shared):
    lab, controller = shared
    everything = controller.connect("A", "D", "2Gbps")
    controller.connect("D", "A", "4Gbps", match={"protocol": "tcp"})
    one_port = controller.connect("A", "D", "8Gbps", match={"protocol": "tcp", "port": 5201})

    flows = {
        lab.flow("A", "D", port=5201): 8e6,
        lab.flow("A", "D", port=5202): 4e6,
        lab.flow("A", "D", port=5203, udp_bps=3e6): 2e6,
    }

    wait_for_rates(flows)
    wait_for_measured(lambda: current(controller, one_port), 8e9)
    wait_for_measured(lambda: link(controller, "A-B"), 14e9)
    assert current(controller, everything)["enforced"] is True
    assert not problems(controller)


def test_a_vlan_is_carried_whole_and_nothing_else_is(shared):
    lab, controller = shared
    controller.connect("A", "D", "1Gbps", match={"vlan": 100})

    def trace(node, port, packet):
        bridge = lab.topo.switch_of(node)
        output = lab.run("ovs-appctl", "ofproto/trace", bridge, f"in_port={port},{packet}").stdout
        return output.split("Final flow: ")[1].splitlines()[0], "drop" not in output.splitlines()[
            -1
        ]

    connection = controller.connections()[0]
    first, last = connection["vlans"]
    assert f"dl_vlan={first}," in trace("A", 1, "dl_vlan=100,ipv6")[0]
    assert "dl_vlan=100," in trace("D", lab.topology.link("B-D").port_at("D"), f"dl_vlan={last}")[0]
    assert [trace("A", 1, each)[1] for each in ("dl_vlan=100", "dl_vlan=101", "ip")] == [
        True,
        False,
        False,
    ]
    assert not lab.can_ping("A", "D", timeout=1)


@pytest.mark.soak
def test_packets_that_bypass_their_queue_are_reported():
    with Lab(topology_of(LINKS), classifier=False) as lab:
        if "userspace datapath" not in lab.output():
            pytest.skip("on the kernel datapath queues work without the classifier")
        controller = lab.start_controller(stats_interval_s=0.5)
        busy, idle = controller.connect("A", "D", "2Gbps"), controller.connect("A", "B", "2Gbps")
        lab.flow("A", "D")

        warnings = (("no_classifier", node) for node in lab.topology.nodes)
        wait_for_problems(controller, ("not_enforced", str(busy["id"])), *warnings)

        assert current(controller, busy)["enforced"] is False
        assert current(controller, idle)["enforced"] is None
        assert f"connection {busy['id']} is not held to its rate" in controller.log()
        assert "provisioner_connections_not_enforced 1.0" in controller.get("/metrics").text


def test_meters_throttle_without_ovsdb(lab):
    controller = lab.start_controller(
        enforcement="meters", ovsdb="unix:/nowhere", stats_interval_s=1, reconcile_interval_s=1
    )
    victim = controller.connect("A", "B", "20Gbps", min_bandwidth="5Gbps", price_per_gbit=1)
    flow = lab.flow("A", "B", udp_bps=25e6)
    flow.wait_for_rate(20e6)

    new = controller.connect("A", "D", "12Gbps", price_per_gbit=9, path=list("ABD"))
    flow.wait_for_rate(8e6)
    wait_for_measured(lambda: current(controller, victim), 8e9)

    lab.ofctl("add-meter", "A", "meter=7,kbps,band=type=drop,rate=100")
    lab.ofctl("del-meter", "A", f"meter={4096 + victim['vlans'][0]}")
    controller.release(new)
    flow.wait_for_rate(20e6)
    assert not lab.rows("QoS")
    assert not problems(controller)

    controller.release(victim)
    meters = [lab.ofctl("dump-meters", node).count("meter=") for node in lab.topology.nodes]
    assert meters == [1, 0, 0, 0, 0, 0]
