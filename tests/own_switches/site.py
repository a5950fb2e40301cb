"""Switches as an operator has them: a machine each, set up by the commands in the manual.

Nothing here comes from the lab. A machine is a network namespace with an Open vSwitch of its own,
and a cable is a veth pair. The controller's machine reaches each over a separate network.
"""

import json
import os
import re
import shutil
import signal
import socket
import tempfile
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

from tests.manual.blocks import agrees, block_with
from tests.support.lab_controller import Rest
from tests.support.lab_namespace import Namespace
from tests.support.needs import need_programs
from tests.support.waiting import wait_for

GUIDE = "guides/switches.md"
CONTROLLER = "192.0.2.1"


def from_manual(words, page=GUIDE):
    """The commands of the one block that has these words."""
    return block_with(page, words).script


class Machine(Namespace):
    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        folder.mkdir()
        self.environment = os.environ | {"OVS_RUNDIR": str(folder)}

    def sh(self, script, check=True, **variables):
        options = {"env": self.environment | variables, "cwd": self.folder, "check": check}
        return self.run("bash", "-ec", script, **options).stdout

    def follow(self, words, page=GUIDE):
        """Run the block that has these words. Each command must print what the page shows."""
        for command, shown in block_with(page, words).steps:
            printed = self.sh(f"{command} 2>&1")
            assert agrees(shown, printed), f"$ {command}\n{printed}"

    def start(self, script, name, **variables):
        """In the background, until the machine goes. Its output is `log(name)`."""
        with (self.folder / f"{name}.out").open("a") as log:
            options = {"env": self.environment | variables, "cwd": self.folder}
            return self.popen("bash", "-ec", script, stdout=log, stderr=log, **options)

    def log(self, name):
        return (self.folder / f"{name}.out").read_text()

    def install_openvswitch(self):
        """What the package's service does at boot."""
        self.sh("ovsdb-tool create conf.db")
        remotes = f"--remote=punix:{self.folder}/db.sock"
        remotes += " --remote=db:Open_vSwitch,Open_vSwitch,manager_options"
        self.start(f"ovsdb-server conf.db {remotes} --pidfile -vsyslog:off", "ovsdb-server")
        self.sh("ovs-vsctl --retry --timeout=60 --no-wait init")
        self.start("nice -n -10 ovs-vswitchd --pidfile -vsyslog:off", "ovs-vswitchd")

    def socket(self, *kind):
        with self.entered():
            return socket.socket(*kind)

    def close(self):
        def is_empty():
            pids = [pid for pid in self.pids() if pid != os.getpid()]
            for pid in pids:
                with suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
            return not pids

        wait_for(is_empty, "its processes to end")
        super().close()


def cable(one, port, other, far_port):
    one.sh(f"ip link add name {port} type veth peer name {far_port} netns {other.path}")


class Site(ExitStack):
    """`links` are as "A-B B-C". On switch A, `toB` leads to B, and `edge` to its host 10.0.1.1.

    `ports` are more, as in a topology file, by node. Each has a host such as "A:acme", on an
    interface of that name, with no address.
    """

    def __init__(self, links, datapath="netdev", ports=None):
        super().__init__()
        need_programs("ovs-vswitchd", "iperf3", "ethtool", "ping")
        self.links, self.datapath = [link.split("-") for link in links.split()], datapath
        self.nodes = list(dict.fromkeys(end for link in self.links for end in link))
        self.folder = Path(tempfile.mkdtemp(prefix="site-"))  # A short name, for the sockets.
        self.callback(shutil.rmtree, self.folder)
        self.office = self.machine("office")
        self.api = Rest(self.office)
        self.switch = {node: self.machine(node) for node in self.nodes}
        self.host = {node: self.machine(f"host{node}") for node in self.nodes}
        self.ports = {node: (ports or {}).get(node, []) for node in self.nodes}

    def machine(self, name):
        machine = Machine(self.folder / name)
        self.callback(machine.close)
        return machine

    def address(self, node):
        return f"10.0.{self.nodes.index(node) + 1}.1"

    def link_ports(self, node):
        return " ".join(f"to{b if a == node else a}" for a, b in self.links if node in (a, b))

    def build(self, bfd=False):
        """BFD is left out unless it is the subject: on a busy machine it finds false faults."""
        for one, other in self.links:
            cable(self.switch[one], f"to{other}", self.switch[other], f"to{one}")
        for number, node in enumerate(self.nodes, 11):
            switch, host, own = self.switch[node], self.host[node], f"192.0.2.{number}"
            cable(switch, "edge", host, "eth0")
            host.sh(f"ip link set eth0 up; ip address add {self.address(node)}/16 dev eth0")
            hosts, edges = [host], [port["name"] for port in self.ports[node]]
            for name in edges:
                hosts.append(self.host.setdefault(f"{node}:{name}", self.machine(node + name)))
                cable(switch, name, hosts[-1], "eth0")
                hosts[-1].sh("ip link set eth0 up")
            cable(self.office, f"to{node}", switch, "mgmt")
            self.office.sh(
                f"ip link set to{node} up; ip address add {CONTROLLER} peer {own} dev to{node}"
            )
            switch.sh(f"ip link set mgmt up; ip address add {own} peer {CONTROLLER} dev mgmt")
            switch.install_openvswitch()
            steps = from_manual("add-br")
            switch.sh(
                steps if bfd else re.sub(r"ovs-vsctl .*bfd:enable.*\n.*", ":", steps),
                BRIDGE=f"br{node}",
                LINKS=self.link_ports(node),
                EDGE=" ".join(["edge", *edges]),
                CONTROLLER=CONTROLLER,
                DATAPATH=self.datapath,
            )
            if self.datapath == "netdev":
                switch.classify = switch.start(from_manual("^provisioner classify$"), "classify")
                for each in hosts:
                    each.sh(from_manual("INTERFACE tx off"), INTERFACE="eth0")
        for switch in self.switch.values() if self.datapath == "netdev" else ():
            wait_for(lambda each=switch: "Classifying" in each.log("classify"), "the classifier")
        return self

    def topology(self, capacity="10Mbps"):
        """The document that describes it."""
        nodes = [
            {
                "id": node,
                "dpid": json.loads(
                    self.switch[node].sh(f"ovs-vsctl get Bridge br{node} datapath_id")
                ),
                "edge_port": "edge",
                "ovsdb": f"tcp:192.0.2.{number}:6640",
                "ports": [port | {"port": port["name"]} for port in self.ports[node]],
            }
            for number, node in enumerate(self.nodes, 11)
        ]
        links = [
            {
                "source": a,
                "target": b,
                "source_port": f"to{b}",
                "target_port": f"to{a}",
                "capacity": capacity,
            }
            for a, b in self.links
        ]
        return {"nodes": nodes, "links": links}

    def start_controller(self, topology=None, timeout=90, **settings):
        """On `topology`, or else on the topology.yaml that is there."""
        if topology:
            (self.office.folder / "topology.yaml").write_text(json.dumps(topology))
        settings = {"switch_timeout_s": 30, "link_hold_s": 0.5} | settings
        variables = {f"PROVISIONER_{name.upper()}": str(v) for name, v in settings.items()}
        self.controller = self.office.start(
            from_manual("TOPOLOGY=topology.yaml"), "controller", **variables
        )
        wait_for(
            lambda: "the web page are at" in self.office.log("controller"), "its start", timeout
        )

        def is_ready():
            assert "Traceback" not in (log := self.office.log("controller")), log[-3000:]
            return self.api.answers("/readyz")

        wait_for(is_ready, "the switches", timeout)
        return self.api

    def restart_controller(self, **settings):
        self.controller.terminate()
        self.controller.wait()
        self.start_controller(**settings)

    def release_all(self):
        for connection in self.api.connections():
            self.api.release(connection)

    def problems(self):
        return self.api.get("/v1/status").json()["problems"]

    def wait_for_problems(self, *expected):
        """Until exactly these (kind, subject) are shown, and the switches are in sync again."""
        status = {}

        def shown():
            status.update(self.api.get("/v1/status").json())
            kinds = {(each["kind"], each["subject"]) for each in status["problems"]}
            return kinds == set(expected) and all(each["in_step"] for each in status["switches"])

        try:
            wait_for(shown, f"the problems {expected}", 60)
        except AssertionError as error:
            raise AssertionError(f"{error}: {status['problems']}") from None
        return status["problems"]

    def wait_for_classifiers(self):
        """They replace a new queue's buffer, which loses the frames that wait in it."""
        classes = "for PORT in $(ovs-vsctl list-ports $BRIDGE); do tc class show dev $PORT; done"

        def is_done(node):
            lines = self.switch[node].sh(classes, BRIDGE=f"br{node}").splitlines()
            return all(" leaf " in line for line in lines if " parent " in line)

        for node in self.nodes if self.datapath == "netdev" else ():
            wait_for(partial(is_done, node), f"the classifier of {node}")

    def ask(self, ends, bandwidth="1Mbps", **terms):
        asked = {"source": ends[0], "destination": ends[1], "bandwidth": bandwidth, **terms}
        return self.api.post("/v1/connections", asked)

    def can_ping(self, ends, options=""):
        ping = f"ping -c 1 -W 1 {options} {self.address(ends[1])} >/dev/null && echo yes"
        return bool(self.host[ends[0]].sh(ping, check=False))

    def __exit__(self, failure, *others):
        with suppress(OSError):
            print(self.office.log("controller")[-4000:] if failure else "")
        return super().__exit__(failure, *others)


def wait_for_mbps(expected, source, destination, address, port=5201):
    """Until iperf3 delivers this over 2 s, in frames, between two machines."""
    seen, payload = [], 1428 if ":" in address else 1448
    server = destination.start(f"iperf3 --server --port {port}", "iperf3")
    client = f"iperf3 -c {address} -p {port} --time 2 --omit 1 --json --connect-timeout 3000"

    def holds():
        received = json.loads(source.sh(client, check=False))["end"].get("sum_received", {})
        seen.append(received.get("bits_per_second", 0) * 1514 / payload / 1e6)
        return abs(seen[-1] - expected) <= 0.1 * expected

    try:
        wait_for(holds, f"{expected} Mbit/s", 60)
    except AssertionError as error:
        raise AssertionError(f"{error}: measured {seen}") from None
    finally:
        server.kill()
        server.wait()
    print(f"wanted {expected} Mbit/s, measured {seen[-1]:.2f}")
