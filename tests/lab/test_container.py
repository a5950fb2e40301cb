"""The lab with no more rights than the manual's `docker run` gives, and what it says with fewer."""

import os
import re
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.lab.confined import confined
from tests.support.lab import Lab, topology_of
from tests.support.waiting import wait_for

pytestmark = pytest.mark.lab

MANUAL = (Path(__file__).parents[2] / "docs" / "lab.md").read_text()
DOCKER_RUN = re.search("^docker run .*", MANUAL, re.MULTILINE)[0]
GRANTED = re.findall(r"--cap-add (\w+)", DOCKER_RUN)
WARNING = "cannot enlarge"


def without(capability):
    return [each for each in GRANTED if each != capability]


@contextmanager
def confined_lab(capabilities, **options):
    lab = Lab(topology_of("A-B"), **options)
    lab.command[:0] = confined(capabilities)
    with lab:
        if "userspace" not in lab.output():
            pytest.skip("the kernel datapath has no send buffer")
        yield lab


@contextmanager
def classify(lab, capabilities):
    """Gives a function that reads what it has printed."""
    log, environment = lab.scratch / "classify.log", os.environ | {"OVS_RUNDIR": str(lab.folder)}
    command = *confined(capabilities), "provisioner", "classify"
    with log.open("w") as file:
        process = lab.namespace.popen(*command, env=environment, stdout=file, stderr=file)
    wait_for(lambda: "Classifying" in log.read_text(), "the classifier")
    yield log.read_text
    process.terminate()
    assert process.wait(30) == 0


def send_a_packet(lab):
    """ovs-vswitchd opens its socket for the first one."""
    packet = f"in_port=controller packet={'02' * 60} actions=all"
    command = "ovs-ofctl", "-O", "OpenFlow13", "packet-out", "s1", packet
    wait_for(lambda: lab.run(*command, check=False).returncode == 0, "the switch")


def wait_for_a_large_buffer(lab):
    def is_large():
        sizes = re.findall(r"\btb(\d+)", lab.run("ss", "--packet", "--all", "--memory").stdout)
        return max(map(int, sizes), default=0) >= 256 << 20

    send_a_packet(lab)
    wait_for(is_large, "a large send buffer", 10)


@pytest.mark.parametrize("restarts", [1, pytest.param(15, marks=pytest.mark.soak)])
def test_the_manuals_rights_are_enough_and_a_restart_is_no_alarm(restarts):
    with confined_lab(GRANTED) as lab:
        wait_for_a_large_buffer(lab)
        assert os.getpriority(os.PRIO_PROCESS, lab.daemon_pid("ovs-vswitchd")) < 0
        for _ in range(restarts):
            lab.restart("ovs-vswitchd")
            wait_for_a_large_buffer(lab)
        assert lab.stop() == 0
        assert WARNING not in lab.output()
    assert "--cap-drop ALL" in DOCKER_RUN
    assert "--security-opt apparmor=unconfined" in DOCKER_RUN


def test_the_lab_says_once_that_it_needs_sys_ptrace():
    with confined_lab(without("SYS_PTRACE")) as lab:
        send_a_packet(lab)
        wait_for(lambda: WARNING in lab.output(), "the warning", 10)
        lab.restart("ovs-vswitchd")
        send_a_packet(lab)
        assert lab.stop() == 0
        (warning,) = (line for line in lab.output().splitlines() if WARNING in line)
        assert re.search("drop packets.*not permitted.*--cap-add SYS_PTRACE", warning)


def test_classify_names_the_right_that_it_lacks_and_needs_no_pid_file():
    with confined_lab(GRANTED, classifier=False) as lab:
        (lab.folder / "ovs-vswitchd.pid").unlink()
        send_a_packet(lab)
        for lacking in ("SYS_PTRACE", "NET_ADMIN"):
            with classify(lab, without(lacking)) as output:
                wait_for(lambda: WARNING in output(), "the warning", 10)
            assert re.findall(f"{WARNING}.*--cap-add (\\w+)", output()) == [lacking]
        with classify(lab, GRANTED) as output:
            wait_for_a_large_buffer(lab)
        assert WARNING not in output()
