"""Connections to switches: reconnects, long solves, TLS, and a database for each switch."""

import json
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from tests.resilience.network import LINKS, SETTINGS, problems, wait_until_usable
from tests.support.audit import wait_until_in_step
from tests.support.certificates import Authority
from tests.support.lab import Lab, topology_of
from tests.support.waiting import wait_for

pytestmark = pytest.mark.lab

# The controller collects garbage seldom, and until then the framework's cycles look like a leak.
COLLECTS_ON_A_SIGNAL = (
    "import gc, signal; from provisioner_app.switches import manager;"
    "signal.signal(signal.SIGUSR1, lambda *_: print('collected', gc.collect(), flush=True));"
    "manager.main()"
)


@pytest.mark.parametrize("rounds", [3, pytest.param(34, marks=pytest.mark.soak)])
def test_reconnects_leak_nothing(lab, rounds):
    # A socket for the controller alone. Cut off too, ovs-vswitchd would spin for up to 8 s a round.
    database = f"unix:{lab.folder}/controller.sock"

    def remote(action):
        lab.run("ovs-appctl", "-t", "ovsdb-server", f"ovsdb-server/{action}-remote", f"p{database}")

    remote("add")
    command = sys.executable, "-c", COLLECTS_ON_A_SIGNAL
    controller = lab.start_controller(command=command, ovsdb=database, **SETTINGS)
    controller.connect("A", "D", "10Gbps")
    process, switches = psutil.Process(controller.process.pid), len(lab.topology.nodes)

    def reconnect_everything():
        losses = controller.log().count("disconnected") + switches
        remote("remove")
        wait_for(lambda: ("ovsdb_away", database) in problems(controller), "the database to go")
        remote("add")
        with lab.detached(*lab.topology.nodes):
            wait_for(lambda: controller.log().count("disconnected") >= losses, "the disconnects")
        wait_for(lambda: not problems(controller), "the switches to return")
        wait_until_usable(controller)
        collections = controller.log().count("collected")
        process.send_signal(signal.SIGUSR1)
        wait_for(lambda: controller.log().count("collected") > collections, "a collection")

    reconnect_everything()
    descriptors, memory = process.num_fds(), process.memory_info().rss
    for _ in range(rounds):
        reconnect_everything()

    wait_for(lambda: process.num_fds() <= descriptors, "descriptors to be closed")
    growth = process.memory_info().rss - memory
    print(f"{rounds * switches} reconnects: {descriptors} descriptors, {growth / 1e6:+.1f} MB")
    assert growth < 3e6
    wait_until_in_step(lab, controller)


@pytest.mark.soak
def test_echoes_are_answered_during_a_long_solve():
    with Lab() as lab, ThreadPoolExecutor() as pool:
        controller = lab.start_controller(policy="lp-k1000")
        for port, neighbour in enumerate(("2", "6"), 1):  # All ways out of node 1.
            match = {"protocol": "tcp", "port": port}
            terms = {"min_bandwidth": "1Gbps", "price_per_gbit": 1, "path": ["1", neighbour]}
            controller.connect("1", neighbour, "100Gbps", match=match, **terms)
        asked = {"source": "1", "destination": "24", "bandwidth": "5Gbps", "price_per_gbit": 9}

        solving = pool.submit(controller.post, "/v1/connections?dry_run=true", asked)
        echoes = 0
        while not solving.done():
            lab.run("ovs-ofctl", "-OOpenFlow13", "probe", "tcp:127.0.0.1:6653")
            echoes += 1

        assert solving.result().json()["decision"]["method"] == "lp"
        # A solve that held the hub would let one through before it and one after.
        assert echoes >= 4
        assert "disconnected" not in controller.log()


def test_tls_on_both_channels_and_a_database_for_each_switch(lab):
    authority = Authority(lab.scratch)
    (cert, key), ca = authority.issue("network"), authority.path
    tls = f"--private-key={key}", f"--certificate={cert}", f"--ca-cert={ca}"
    # Relays are servers of their own, in front of the lab's one.
    for number, remote in enumerate(("pssl:6640:127.0.0.1", "ptcp:6641:127.0.0.1")):
        lab.namespace.popen(
            *("ovsdb-server", f"--remote={remote}", f"--unixctl={lab.scratch}/{number}.ctl", *tls),
            f"relay:Open_vSwitch:unix:{lab.folder}/db.sock",
        )
    topology = topology_of(LINKS)
    topology["nodes"][0]["ovsdb"] = "ssl:127.0.0.1:6640"
    topology["nodes"][1]["ovsdb"] = "tcp:127.0.0.1:6641"
    (lab.scratch / "own.json").write_text(json.dumps(topology))
    lab.vsctl("set-ssl", key, cert, ca)
    for uuid in lab.rows("Controller"):
        lab.vsctl("set", "Controller", uuid, 'target="ssl:127.0.0.1:6653"')

    controller = lab.start_controller(
        topology=lab.scratch / "own.json",
        switch_tls_cert=cert,
        switch_tls_key=key,
        switch_tls_ca=ca,
    )
    controller.connect("A", "D", "10Gbps")

    assert lab.can_ping("A", "D")
    wait_until_in_step(lab, controller)
    (lab.scratch / "other").mkdir()
    other_cert, other_key = Authority(lab.scratch / "other").issue("stranger")
    probe = "ovs-ofctl", "-OOpenFlow13", "--timeout=20", "probe"
    as_stranger = f"--private-key={other_key}", f"--certificate={other_cert}", f"--ca-cert={ca}"
    assert lab.run(*probe, *tls, "ssl:127.0.0.1:6653", check=False).returncode == 0
    assert lab.run(*probe, *as_stranger, "ssl:127.0.0.1:6653", check=False).returncode != 0
    assert lab.run(*probe, "tcp:127.0.0.1:6653", check=False).returncode != 0
    assert not problems(controller)


def test_rest_and_openflow_listen_on_loopback_unless_told_otherwise(lab):
    controller = lab.start_controller(listen="", openflow_listen="")
    listening = lab.run("ss", "-Hltn").stdout
    assert sorted(line.split()[3] for line in listening.splitlines()) == [
        "127.0.0.1:6653",
        "127.0.0.1:8080",
    ]
    second = lab.start_controller(1, wait=False, openflow_listen="127.0.0.1:6653")
    assert second.process.wait(90) == 2
    assert "cannot listen for switches on 127.0.0.1:6653" in second.log()
    assert controller.answers("/readyz")
