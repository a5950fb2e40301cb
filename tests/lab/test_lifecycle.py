"""However a lab ends, it leaves nothing behind, and touches nothing that is not its own."""

import signal
import socket
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from mininet_topos import machine
from mininet_topos.machine import network_namespace
from tests.support.lab import Lab, topology_of
from tests.support.lab_controller import Rest
from tests.support.lab_namespace import Namespace
from tests.support.waiting import wait_for

pytestmark = pytest.mark.lab

PAIR = topology_of("A-B")


def assert_nothing_left(lab, but=()):
    assert lab.namespace.interfaces() == {"lo", *but}
    assert not lab.folder.exists()
    assert not lab.namespace.pids()


def start_stray_process(lab):
    """One that has left its parent and its session, as daemons do."""
    script = "setsid sleep 600 >/dev/null 2>&1 & echo $!"
    return int(lab.run(*lab.on_host("A", "sh", "-c", script)).stdout)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_stops_it_cleanly(number):
    with Lab(PAIR) as lab:
        pids = [child.pid for child in psutil.Process(lab.process.pid).children()]
        pids.append(start_stray_process(lab))

        assert lab.stop(number) == 0

        assert not any(map(network_namespace, pids))
        assert_nothing_left(lab)


@pytest.mark.parametrize(
    "interface", ["s1-eth1", pytest.param("ovs-netdev", marks=pytest.mark.soak)]
)
def test_ctrl_c_pressed_again_and_again_during_the_start(interface):
    with Lab("usnet").unstarted() as lab:
        lab.launch()
        names = {interface, interface.replace("netdev", "system")}

        def under_way():
            assert lab.process.poll() is None, lab.output()
            return names & lab.namespace.interfaces()

        wait_for(under_way, interface, 120, interval=0.005)

        def press():
            lab.process.send_signal(signal.SIGINT)
            return lab.process.poll() is not None

        wait_for(press, "the lab to stop", 120)
        assert "Traceback" not in lab.output()
        assert_nothing_left(lab)


def test_a_namespace_keeps_its_number_until_the_last_look_for_its_processes(monkeypatch):
    """Or a lab that starts just then could get that number, and be killed."""
    namespace = Namespace()
    host = namespace.popen("sleep", "600")
    held = []

    def wait_and_look(condition, timeout):
        wait_for(condition, "the host to end", timeout)
        files = Path("/proc/self/fd").iterdir()
        held.extend(each for each in files if each.exists() and each.stat().st_ino == inode)

    inode = namespace.inode
    monkeypatch.setattr(machine, "wait_until", wait_and_look)
    try:
        machine.kill_with_namespaces([host.pid])
        assert host.wait(10) == -signal.SIGKILL
    finally:
        namespace.close()
    assert len(held) == 2  # The test's own handle, and the lab's.


@pytest.mark.soak
def test_a_start_after_kill_9_recovers():
    with Lab(topology_of("A-B B-C"), options=()) as lab:
        Rest(lab.namespace).connect("A", "C", "1Gbps")
        lab.stop(signal.SIGKILL)
        wait_for(lambda: not lab.namespace.pids(), "its servers to die with it")
        assert "s3-eth2" in lab.namespace.interfaces()
        stale = lab.run("provisioner", "lab", "exec", "A", "--", "true", check=False)
        assert (stale.returncode, "no lab is ready" in stale.stderr) == (1, True)

        lab.start()

        assert Rest(lab.namespace).connections() == []
        assert lab.stop() == 0
        assert_nothing_left(lab)


def test_a_controller_that_cannot_start_is_explained():
    with Lab(PAIR, options=(), environment={"PROVISIONER_POLICY": "nonesuch"}).unstarted() as lab:
        lab.launch()

        assert lab.process.wait(200) == 2
        assert "nonesuch" in lab.output().splitlines()[-1]
        assert_nothing_left(lab)


@pytest.mark.parametrize(("port", "setting"), [(8080, "LISTEN"), (6653, "OPENFLOW_LISTEN")])
def test_a_port_in_use_is_explained(port, setting):
    with Lab(PAIR, options=()).unstarted() as lab:
        with lab.namespace.entered(), socket.create_server(("127.0.0.1", port)):
            lab.launch()
            assert lab.process.wait(200) == 1

        assert f"PROVISIONER_{setting}=" in lab.output()
        assert_nothing_left(lab)


@pytest.mark.parametrize("was_a_killed_labs", [False, True])
def test_someone_elses_interface_is_left_alone(was_a_killed_labs):
    with Lab(PAIR).unstarted() as lab:
        if was_a_killed_labs:
            lab.start()
            lab.stop(signal.SIGKILL)
            wait_for(lambda: lab.namespace.interfaces().isdisjoint({"s1-eth1", "s2-eth1"}))
        theirs = lab.namespace.interfaces() - {"s1-eth2", "s2-eth2"} | {"s2-eth1", "theirs"}
        lab.run("ip", "link", "add", "s2-eth1", "type", "veth", "peer", "name", "theirs")
        lab.launch()

        assert lab.process.wait(200) == 1
        assert "exists already" in lab.output()
        assert_nothing_left(lab, but=theirs)


@pytest.mark.soak
def test_one_lab_to_a_namespace_and_any_number_of_namespaces():
    with Lab(PAIR) as lab, Lab(topology_of("B-A")) as neighbour:
        second = lab.run("provisioner", "lab", "up", check=False)
        assert (second.returncode, "already running" in second.stderr) == (1, True)
        assert (lab.address("A"), neighbour.address("A")) == ("10.0.1.1", "10.0.2.1")

        neighbour.stop()

        for node in "AB":
            lab.ofctl("add-flow", node, "actions=flood")
        wait_for(lambda: lab.can_ping("A", "B"), "a ping")


def test_sysctls_stay_as_they_were():
    # Mininet sets these two outright, and each namespace has its own copy.
    def buffers(lab):
        with lab.namespace.entered():
            return [Path(f"/proc/sys/net/ipv4/tcp_{way}mem").read_text() for way in "rw"]

    with Lab(PAIR).unstarted() as lab:
        before = buffers(lab)
        lab.start()

        assert buffers(lab) == before
        assert "resource limits" not in lab.output()


def is_the_controller(process):
    with suppress(psutil.NoSuchProcess):
        return "provisioner_app" in process.cmdline()


@pytest.mark.soak
def test_servers_that_die_come_back_with_their_connections():
    with Lab(PAIR, options=()) as lab:
        controller = Rest(lab.namespace)
        controller.connect("A", "B", "5Gbps")
        children = psutil.Process(lab.process.pid).children()
        # Passing children, such as tc, may be gone by the time that they are looked at.
        (manager,) = filter(is_the_controller, children)

        manager.kill()
        lab.restart("ovs-vswitchd")

        lab.wait_for_output("controller stopped, and was started again")
        wait_for(lambda: lab.can_ping("A", "B"), "a ping", 120)
        lab.flow("A", "B").wait_for_rate(5e6)
