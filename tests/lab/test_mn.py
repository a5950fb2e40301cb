"""The lab under `mn --custom`."""

import json
import re
import shutil
import sys
from pathlib import Path

import pytest

import mininet_topos
from tests.support.lab import topology_of
from tests.support.lab_namespace import Namespace
from tests.support.needs import need_programs

pytestmark = pytest.mark.lab

CUSTOM = Path(mininet_topos.__file__).with_name("custom.py")
# Should mn ever clean up in its own way, by killing names, it can reach nothing but this test.
APART = "unshare", "--pid", "--fork", "--kill-child", "--mount-proc"


@pytest.fixture
def namespace():
    need_programs("mnexec", "ovs-vswitchd", "iperf3", "curl")
    namespace = Namespace()
    yield namespace
    assert namespace.interfaces() == {"lo"}
    namespace.close()


def run_mn(namespace, mn, *options, typed):
    command = *APART, mn, "--custom", CUSTOM, *options
    done = namespace.run(*command, input="".join(f"{line}\n" for line in typed), timeout=250)
    return done.stdout + done.stderr


@pytest.mark.soak
def test_a_file_runs_with_the_controller_and_working_queues(namespace, tmp_path):
    topology = topology_of("A-B B-C")
    del topology["links"][0]["capacity"]
    (tmp_path / "line.json").write_text(json.dumps(topology))
    request = json.dumps({"source": "A", "destination": "C", "bandwidth": "4Gbps"})
    post = "curl -s --noproxy '*' 127.0.0.1:8080/v1/connections -H 'Content-Type: application/json'"

    output = run_mn(
        namespace,
        "mn",
        f"--topo=file,{tmp_path / 'line.json'},capacity=10Gbps",
        typed=[
            f"sh {post} -d '{request}'",
            "h3 iperf3 --server --one-off --daemon",
            "h3 timeout 60 sh -c 'until ss -ltn | grep -q 5201; do sleep 0.1; done'",
            "sh provisioner lab exec A -- iperf3 --client 10.0.3.1 --time 2 --format m",
        ],
    )

    received = re.search(r"([\d.]+) Mbits/sec +receiver", output)
    assert received, output
    assert 2 < float(received[1]) < 4.4


def test_the_systems_mn_runs_usnet_for_a_remote_controller(namespace):
    system_mn = shutil.which("mn", path="/usr/local/bin:/usr/bin")
    if Path(sys.prefix) != CUSTOM.parents[1] / ".venv":
        system_mn = "mn"  # It would not find an environment that is anywhere else.

    output = run_mn(
        namespace,
        system_mn,
        *("--topo", "usnet", "--controller", "remote,ip=127.0.0.1,port=6699"),
        typed=["sh ovs-vsctl get-controller s24", "py len(net.hosts), len(net.links)"],
    )

    assert re.findall(r"tcp:[\d.:]+", output) == ["tcp:127.0.0.1:6699"]
    assert "(24, 66)" in output


def test_an_error_kills_nothing_by_name(namespace):
    script = 'ping -qc 300 127.0.0.1 & mn --custom "$0" --topo tree; echo "mn: $?"; kill $!'

    done = namespace.run(*APART, "sh", "-c", script, CUSTOM)

    assert "choose --topo usnet" in done.stderr
    assert "mn: 1" in done.stdout
    assert "Removing" not in done.stderr
