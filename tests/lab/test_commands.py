"""`provisioner lab exec`, `address`, and what `up` says when it cannot run."""

import json
import os
import shutil
import signal
import sys

import pytest

from tests.support.lab import Lab, topology_of
from tests.support.lab_namespace import Namespace

pytestmark = pytest.mark.lab

WITHOUT_SWITCHES = "PROVISIONER_DATAPLANE=none ryu-manager provisioner_app"


@pytest.fixture(scope="module")
def lab():
    topology = topology_of("A-B")
    prefixes = ["192.0.2.0/30", "2001:db8::/48"]
    for node in topology["nodes"]:
        node["ports"] = [{"name": "acme", "port": "eth9", "prefixes": prefixes}]
    with Lab(topology) as lab:
        yield lab


@pytest.fixture
def empty():
    namespace = Namespace()
    yield namespace
    namespace.close()


def command(place, *arguments, **options):
    return place.run("provisioner", "lab", *arguments, check=False, **options)


def complaint(done, code):
    assert done.returncode == code, done.stderr
    (line,) = done.stderr.splitlines()
    return line


def test_address(lab):
    assert command(lab, "address", "B").stdout == "10.0.2.1\n"
    as_json = json.loads(command(lab, "address", "A", "--json").stdout)
    assert as_json == {"node": "A", "address": "10.0.1.1"}


def test_each_port_has_a_host_and_two_on_one_prefix_reach_each_other(lab):
    assert command(lab, "address", "B", "--port", "acme").stdout == "192.0.2.2\n"
    assert command(lab, "address", "B", "--port", "acme", "-6").stdout == "2001:db8::2\n"
    assert "unknown port 'B:x'" in complaint(command(lab, "exec", "B", "--port=x", "true"), 2)
    controller = lab.start_controller()
    controller.connect("A", "B", "1G", source_port="acme", destination_port="acme")
    for address in ("192.0.2.2", "2001:db8::2"):
        ping = command(lab, "exec", "A", "--port", "acme", "--", "ping", "-c1", "-w30", address)
        assert ping.returncode == 0, ping.stdout + ping.stderr
    controller.kill()


@pytest.mark.parametrize("separator", [["--"], []])
def test_exec_runs_on_the_host(lab, separator):
    assert "10.0.2.1/24" in command(lab, "exec", "B", *separator, "ip", "-4", "address").stdout


def test_exec_passes_on_arguments_input_folder_and_exit_code(lab, tmp_path):
    script = 'cat; pwd; printf "<%s>" "$@"; exit 7'
    arguments = "sh", "-c", script, "sh", "a b", "$HOME", "--", "--help"

    done = command(lab, "exec", "A", "--", *arguments, input="in\n", cwd=tmp_path)

    assert (done.returncode, done.stdout) == (7, f"in\n{tmp_path}\n<a b><$HOME><--><--help>")


def test_exec_ends_as_a_shell_would(lab):
    assert command(lab, "exec", "A", "--", "no-such-program").returncode == 127
    assert command(lab, "exec", "A", "sh", "-c", "kill -PIPE $$").returncode == -signal.SIGPIPE


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["address", "Z"], "unknown node 'Z'; the lab has 'A', 'B'"),
        (["exec", "Z", "--", "true"], "unknown node 'Z'"),
        (["exec", "A", "--"], "COMMAND"),
        (["up", "--topology", "missing.json"], "missing.json"),
        (["up", "--capacity", "fast"], "--capacity"),
        (["up", "--extra-controller", "6654"], "IP:PORT"),
        (["up", "--demo", "--no-controller"], "--demo"),
    ],
)
def test_bad_input(lab, arguments, cause):
    assert cause in complaint(command(lab, *arguments), 2)


@pytest.mark.parametrize(("name", "value"), [("DATAPLANE", "none"), ("RATE_SCALE", "-1")])
def test_bad_settings(empty, name, value):
    done = command(empty, "up", env=os.environ | {f"PROVISIONER_{name}": value})
    assert f"setting {name}" in complaint(done, 2)


def test_without_a_lab(empty):
    assert "provisioner lab up" in complaint(command(empty, "address", "1"), 1)


def test_without_open_vswitch(empty):
    hide = f'mount --bind /dev/null "{shutil.which("ovs-vswitchd")}" && exec provisioner lab up'
    line = complaint(empty.run("unshare", "--mount", "sh", "-c", hide, check=False), 1)
    assert "apt install openvswitch-switch." in line
    assert line.endswith(WITHOUT_SWITCHES)


def test_without_either_datapath(empty):
    hide = 'mount --bind /bin/false "$0" && mount -t tmpfs none /dev/net && exec provisioner lab up'
    done = empty.run("unshare", "--mount", "sh", "-c", hide, shutil.which("ovs-dpctl"), check=False)
    assert "/dev/net/tun" in complaint(done, 1)


def test_without_the_right_to_make_namespaces(empty):
    done = empty.run(
        "setpriv", "--bounding-set=-sys_admin", "provisioner", "lab", "up", check=False
    )
    assert complaint(done, 1).endswith(WITHOUT_SWITCHES)


def test_without_root(empty):
    # It becomes nobody only after the imports: the checkout may be for root alone to read.
    script = (
        "import os, sys; from provisioner_app.cli import main;"
        "from provisioner_app.cli.setup import lab;"
        "os.setuid(65534); sys.exit(main.main(['lab', 'up']))"
    )
    line = complaint(empty.run(sys.executable, "-c", script, check=False), 1)
    assert "needs root" in line
    assert line.endswith(WITHOUT_SWITCHES)
