"""From bare machines to a throttle, with nothing but the commands in the guides."""

import json
import re
import shlex
import signal
import subprocess
import sys
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

import pytest
import yaml

from provisioner_app.switches.rules.lldp import SENDER
from tests.manual.blocks import agrees, block_with
from tests.own_switches.site import (
    CONTROLLER,
    GUIDE,
    Machine,
    Site,
    cable,
    from_manual,
    wait_for_mbps,
)
from tests.own_switches.traffic import arp_request, sending
from tests.support.lab_controller import Rest
from tests.support.needs import need_programs
from tests.support.waiting import wait_for

pytestmark = pytest.mark.lab

MININET = "guides/mininet.md"


def test_the_site_owes_nothing_to_the_lab():
    check = f"import sys, {__name__}; sys.exit('mininet_topos' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0


def flows(site):
    dump = "ovs-ofctl -O OpenFlow13 --no-stats dump-flows br"
    return {node: sorted(each.sh(dump + node).splitlines()) for node, each in site.switch.items()}


def test_a_looped_network_is_set_up_discovered_and_throttled():
    with Site("A-B B-C A-C") as site:
        site.build(bfd=True)
        claim = arp_request("10.0.255.1", "0.0.0.0")  # Made an answer, to a question never asked.
        claim = SENDER + claim[6:21] + b"\2" + claim[22:]
        with sending(site.host["A"], ("eth0", 0), claim, 20):
            site.office.follow("discover --listen")
        assert flows(site) == {"A": [], "B": [], "C": []}
        assert "#" not in (site.office.folder / "topology.yaml").read_text(), "it had to guess"
        api = site.start_controller()
        site.wait_for_problems()
        (start,) = block_with(GUIDE, "ryu-manager").steps
        assert agrees(f"{start.output}...", site.office.log("controller"))

        def wait_for_bfd():
            wait_for(lambda: all(k["up"] for k in api.get("/v1/links").json()["links"]), "BFD")

        wait_for_bfd()
        site.office.follow("provisioner status")
        wait_for(lambda: site.can_ping("AC"), "a ping")
        site.office.follow("provisioner release")
        wait_for(lambda: not site.can_ping("AC"), "the ping to stop")

        def run(words):
            return json.loads(site.office.sh(f"provisioner {words} --json"))

        def connect(words):
            wait_for_bfd()
            return run(f"request brA brC {words} --path brA,brC")

        hosts = site.host["A"], site.host["C"], site.address("C")
        connect("9992Mbps --match vlan:5")
        connect("8Mbps --min 2Mbps --price 1 --name backup")
        wait_for_mbps(8, *hosts)
        urgent = connect("5Mbps --price 9 --match tcp:5202")
        assert [cut["name"] for cut in urgent["decision"]["throttled"]] == ["backup"]
        wait_for_mbps(3, *hosts)
        wait_for_mbps(5, *hosts, port=5202)
        run(f"release {urgent['id']}")
        wait_for_mbps(8, *hosts)


@pytest.mark.soak
def test_discovery_beside_a_running_controller_keeps_names_and_shows_what_differs():
    with Site("A-B B-C") as site:
        site.build()
        topology = site.topology()
        topology["nodes"][0] |= {"pos": [1, 2]}
        topology["nodes"].append({"id": "Far: away", "dpid": 7, "edge_port": 1})
        topology["links"].append({"source": "C", "target": "Far: away", "capacity": "1G"})
        topology["links"][-1] |= {"source_port": 99}
        api = site.start_controller(site.topology())
        api.connect("A", "C", "1Mbps")
        (site.office.folder / "old.yaml").write_text(json.dumps(topology))
        cable(site.switch["A"], "toC", site.switch["C"], "toA")
        for node, port in (("A", "toC"), ("C", "toA")):
            site.switch[node].sh(f"ip link set {port} up; ovs-vsctl add-port br{node} {port}")
        both = f"tcp:{CONTROLLER}:6653 tcp:{CONTROLLER}:6654"
        for node, switch in site.switch.items():
            switch.sh(f"ovs-vsctl set-controller br{node} {both}")
        wait_for(lambda: site.can_ping("AC"), "a ping")
        before = flows(site)

        ping = site.host["A"].start(f"ping -i 0.05 -q {site.address('C')}", "ping")
        command = re.sub(r"\w+\.yaml", "old.yaml", from_manual(":6654", "guides/change-network.md"))
        told = site.office.sh(f"{command.strip()} --switches 3 2>&1").splitlines()
        ping.send_signal(signal.SIGINT)
        ping.wait()

        sent, received = map(
            int, re.findall(r"(\d+) (?:packets|received)", site.host["A"].log("ping"))
        )
        assert received >= sent - 1 > 20, "all but the one in flight"
        assert (flows(site), site.problems()) == (before, [])
        assert [line[0] for line in told[2:]] == ["?", "+", "?"]
        assert {"A port toC", "C port toA"} == set(
            told[3].removeprefix("+ link from ").split(" to ")
        )
        new = yaml.safe_load((site.office.folder / "old.yaml").read_text())
        assert [node["id"] for node in new["nodes"]] == ["A", "B", "C", "Far: away"]
        assert (new["nodes"][0]["pos"], new["links"][0]["capacity"]) == ([1, 2], "10 Mbit/s")
        assert "4, of" in site.office.sh("provisioner check old.yaml")
        refused = site.office.sh("provisioner discover --output old.yaml 2>&1 || echo $?")
        assert refused.endswith("name it in --topology too\n2\n")


class MininetHost:
    def __init__(self, machine, pid):
        self._machine, self._inside = machine, f"mnexec -a {pid} "

    def sh(self, command, **options):
        return self._machine.sh(self._inside + command, **options)

    def start(self, command, name):
        return self._machine.start(self._inside + command, name)


@pytest.mark.soak
def test_a_stock_mininet_torus():
    need_programs("mn")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="mn-")))
        machine = stack.enter_context(closing(Machine(folder / "pc")))
        machine.install_openvswitch()
        machine.sh("mkfifo prompt")
        # Mininet raises the whole machine's limits, which a read-only /proc/sys keeps it from.
        shield = "mount --bind /proc/sys /proc/sys; mount -o remount,ro,bind /proc/sys"
        mn = f"{shield}; exec {from_manual('^mn --topo', MININET).strip()} <>prompt"
        mininet = machine.start(
            f"exec unshare --mount bash -ec {shlex.quote(mn)}", "mn", PYTHONUNBUFFERED="1"
        )
        pids = "py 'pids %d %d' % (net['h1x1'].pid, net['h2x2'].pid)\n"
        (machine.folder / "prompt").write_text(from_manual("^py ", MININET) + pids)
        stack.callback(mininet.wait, 120)
        stack.callback((machine.folder / "prompt").write_text, "exit\n")
        found = wait_for(lambda: re.search(r"pids (\d+) (\d+)", machine.log("mn")), "Mininet", 120)
        hosts = *(MininetHost(machine, pid) for pid in found.groups()), "10.0.0.5"

        machine.start(from_manual("torus.yaml", MININET), "terminal")
        api = Rest(machine)
        wait_for(lambda: api.answers("/readyz"), "the controller", 120)
        topology = api.get("/v1/topology").json()
        assert (len(topology["nodes"]), len(topology["links"])) == (9, 18)
        assert api.get("/v1/status").json()["problems"] == []

        path = {"path": ["s1x1", "s1x2", "s2x2"]}
        machine.follow("provisioner request", MININET)
        wait_for_mbps(10, *hosts)
        tcp = {"protocol": "tcp", "port": 5202}
        api.connect("s1x1", "s2x2", "6Gbps", price_per_gbit=9, match=tcp, **path)
        wait_for_mbps(4, *hosts)
        wait_for_mbps(6, *hosts, port=5202)
