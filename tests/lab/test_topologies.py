"""The user's own topology, in the lab."""

import json
import socket

import pytest
import topohub

from tests.support.lab import Lab, topology_of
from tests.support.lab_controller import Rest
from tests.support.lab_traffic import wait_for_rates
from tests.support.waiting import wait_for

pytestmark = pytest.mark.lab


@pytest.mark.soak
def test_geant2012_runs(tmp_path):
    path = tmp_path / "Geant2012.json"
    path.write_text(json.dumps(topohub.get("topozoo/Geant2012")))
    with Lab(path, options=["--capacity", "10Gbps"]) as lab:
        controller = Rest(lab.namespace)
        assert len(controller.get("/v1/topology").json()["nodes"]) == 37
        cheap = controller.connect("PT", "FI", "10Gbps", min_bandwidth="2Gbps", price_per_gbit=1)
        assert len(cheap["path"]) > 4
        old = lab.flow("PT", "FI", 5201)
        old.wait_for_rate(10e6)

        match = {"protocol": "tcp", "port": 5202}
        controller.connect("PT", "FI", "6Gbps", price_per_gbit=9, match=match, path=cheap["path"])

        wait_for_rates({old: 4e6, lab.flow("PT", "FI", 5202): 6e6})


def test_a_files_own_names_and_wiring_are_followed():
    far, odd = "São Paulo, a name too long for an interface", "$(touch x); 'odd'"
    topology = {
        "nodes": [
            {"id": far, "dpid": "0xfedcba9876543210", "edge_port": 48, "prefix": "10.9.0.0/16"},
            {"id": odd, "prefix": "10.200.0.7/32", "ovsdb": "tcp:127.0.0.1:6640"},
            {"id": "island"},
        ],
        "links": [
            {"source": far, "target": odd, "capacity": "8Gbps", "source_port": 65279},
            {"source": far, "target": odd, "capacity": "8Gbps", "target_port": 1},
        ],
    }
    settings = {"PROVISIONER_RATE_SCALE": "0.0005", "PROVISIONER_LISTEN": "127.0.0.1:9000"}
    with Lab(topology, options=(), environment=settings).unstarted() as lab:
        with lab.namespace.entered():
            real_switch = socket.create_server(("127.0.0.1", 6640))
        lab.start()
        controller = Rest(lab.namespace, 9000)
        assert (lab.address(far), lab.address(odd)) == ("10.9.0.1", "10.200.0.7")

        for port in (5201, 5202):  # One on each of the parallel links.
            controller.connect(far, odd, "8Gbps", match={"protocol": "tcp", "port": port})

        wait_for_rates({lab.flow(far, odd, 5201): 4e6, lab.flow(far, odd, 5202): 4e6})
        assert "http://127.0.0.1:9000/" in lab.output()
        with real_switch, pytest.raises(BlockingIOError):
            real_switch.setblocking(False)
            real_switch.accept()


@pytest.mark.soak
def test_many_floods_do_not_starve_a_bystander():
    with Lab(topology_of("A-B B-C", "100Gbps")) as lab:
        controller = lab.start_controller(switch_timeout_s=30)
        controller.connect("B", "C", "10Gbps")
        expected = {lab.flow("B", "C"): 10e6}
        controller.connect("A", "B", "1Gbps")  # For iperf3's own connections.
        for port in range(6000, 6008):
            controller.connect("A", "B", "1Gbps", match={"protocol": "udp", "port": port})
            expected[lab.flow("A", "B", port, udp_bps=2e6)] = 1e6

        wait_for_rates(expected)


def test_the_classifier_returns_whenever_a_qdisc_does():
    add_qos = "set Port s1-eth2 qos=@new -- --id=@new create QoS type=linux-htb"
    add_qos += " external_ids:provisioner-switch=1"
    with Lab(topology_of("A-B")) as lab:
        if "kernel datapath" in lab.output():
            pytest.skip("the kernel datapath has no classifier")
        for _ in range(2):
            lab.vsctl(*add_qos.split())
            wait_for(lambda: "bpf" in lab.run("tc", "filter", "show", "dev", "s1-eth2").stdout)
            lab.vsctl("clear", "Port", "s1-eth2", "qos")
            assert "htb" not in lab.run("tc", "qdisc", "show", "dev", "s1-eth2").stdout

        # Also if the database is out of the classifier's reach just then.
        usual, moved = lab.folder / "db.sock", lab.folder / "moved.sock"
        usual.rename(moved)
        with socket.socket(socket.AF_UNIX) as mute:
            mute.bind(str(usual))
            mute.listen()
            lab.vsctl(f"--db=unix:{moved}", *add_qos.replace("s1-", "s2-").split())
            mute.accept()[0].close()
        moved.rename(usual)
        wait_for(lambda: "bpf" in lab.run("tc", "filter", "show", "dev", "s2-eth2").stdout)


def test_the_machine_does_not_answer_the_hosts():
    """Its own address may well lie in a node's prefix."""
    with Lab(topology_of("A-B")) as lab:
        lab.run("ip", "address", "add", lab.address("B"), "dev", "lo")
        lab.run("ip", "route", "add", lab.address("A"), "dev", "s1-eth1")

        assert not lab.can_ping("A", "B")
        assert "lladdr" not in lab.run(*lab.on_host("A", "ip", "-4", "neighbour")).stdout
