"""`provisioner lab up` in a network namespace of its own, and ways to poke at it.

    with Lab(topology_of("A-B B-C")) as lab:
        controller = lab.start_controller()
        controller.connect("A", "C", "10Gbps")
        lab.flow("A", "C").wait_for_rate(10e6)

Rates on the wire are a thousandth of those in the ledger. Leaving the block ends everything that
was started through the lab.
"""

import contextlib
import json
import os
import re
import signal
import subprocess
import tempfile
from pathlib import Path

from mininet_topos.folder import find_host, folder_path
from mininet_topos.machine import inside
from mininet_topos.topo import NetworkTopo
from tests.support.lab_controller import LabController
from tests.support.lab_namespace import Namespace
from tests.support.lab_switches import Switches
from tests.support.lab_traffic import Flow
from tests.support.needs import need_programs
from tests.support.waiting import wait_for


def topology_of(links, capacity="20Gbps"):
    """A topology document from links written as "A-B B-C"."""
    pairs = [link.split("-") for link in links.split()]
    return {
        "nodes": [{"id": node} for node in dict.fromkeys(end for pair in pairs for end in pair)],
        "links": [{"source": one, "target": other, "capacity": capacity} for one, other in pairs],
    }


class Lab(Switches):
    """`topology` is a document, a file or "usnet". No controller runs until `start_controller`.

    The switches connect to `controllers` OpenFlow ports, 6653 and up. `options` replace
    `--no-controller` on the command line, and `program` the `provisioner` that is run.
    """

    def __init__(
        self,
        topology="usnet",
        *,
        controllers=1,
        classifier=True,
        options=("--no-controller",),
        environment=None,
        program="provisioner",
        start_timeout=200,
    ):
        need_programs("mnexec", "ovs-vswitchd", "ethtool", "iperf3", "ping")
        self.namespace = Namespace()
        self._temporary = tempfile.TemporaryDirectory(prefix="lab-")
        self.scratch = Path(self._temporary.name)
        if isinstance(topology, dict):
            (self.scratch / "topology.json").write_text(json.dumps(topology))
            topology = self.scratch / "topology.json"
        self.command = [program, "lab", "up", "--topology", str(topology), *options]
        self.command += [f"--extra-controller=127.0.0.1:{6653 + n}" for n in range(1, controllers)]
        self.command += [] if classifier else ["--no-classifier"]
        self.classifier = classifier
        self.environment = os.environ | (environment or {})
        self.start_timeout = start_timeout
        self.process = None
        self.controllers = []
        self._flows = []
        with self.namespace.entered():
            self.folder = folder_path()

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, failure, *_):
        if failure:
            print(self.logs())
        self.close()

    @contextlib.contextmanager
    def unstarted(self):
        """As `with lab:`, for a test that calls `launch` or `start` itself."""
        try:
            yield self
        finally:
            self.close()

    def launch(self):
        """Run `lab up` without waiting for it."""
        with (self.scratch / "lab.log").open("w") as log:
            self.process = self.namespace.popen(
                *self.command, stdout=log, stderr=log, env=self.environment, cwd=self.scratch
            )

    def start(self):
        self.launch()
        self.wait_for_output("The lab is ready")
        self.topo = NetworkTopo(self.folder / "topology.json")
        self.topology = self.topo.topology

    def output(self):
        return (self.scratch / "lab.log").read_text()

    def logs(self):
        """Its output, and the last of each controller's."""
        return "\n".join([self.output(), *(each.log()[-4000:] for each in self.controllers)])

    def wait_for_output(self, pattern):
        def found():
            ended = self.process.poll() is not None
            match = re.search(pattern, self.output())
            assert match or not ended, f"the lab ended:\n{self.output()}"
            return match

        return wait_for(found, f"the lab to print {pattern!r}", self.start_timeout)

    def stop(self, number=signal.SIGTERM):
        """Signal the lab, and return its exit code."""
        self.process.send_signal(signal.SIGCONT)
        self.process.send_signal(number)
        return self.process.wait(120)

    def close(self):
        for controller in self.controllers:
            controller.kill()
        self.stop_flows()
        try:
            if self.process:
                self.stop()
        finally:
            self.namespace.close()
            self._temporary.cleanup()

    def start_controller(self, number=0, wait=True, command=("ryu-manager",), **settings):
        """Run a controller with REST on port 8080 + `number` and OpenFlow on 6653 + `number`.

        `settings` are named as in `Settings`. Each number has a store of its own by default.
        """
        controller = LabController(self, number, command, settings)
        self.controllers.append(controller)
        if wait and len(self.controllers) == 1:
            # Until its first connection a switch ignores max_backoff, and retries up to 8 s apart.
            with self.detached(*self.topology.nodes):
                controller.start(wait=False)
                controller.wait_for_answer("/healthz")
        else:
            controller.start(wait=False)
        if wait:
            controller.wait_ready()
        return controller

    def run(self, *command, **options):
        """Run a command beside the switches. See `Namespace.run`."""
        environment = os.environ | {"OVS_RUNDIR": str(self.folder)}
        return self.namespace.run(*command, **{"env": environment} | options)

    def host(self, node):
        with self.namespace.entered():
            return find_host(node)

    def on_host(self, node, *command):
        """The command line that runs a command on a node's host, for `run` or `popen`."""
        return inside(self.host(node).pid, *command)

    def address(self, node):
        return self.host(node).address

    def can_ping(self, source, destination, timeout=2):
        """Whether an echo comes back within `timeout` seconds."""
        ping = "ping", "-c1", "-i0.2", f"-w{timeout}", self.address(destination)
        answered = self.run(*self.on_host(source, *ping), check=False).returncode == 0
        # An ARP request that is left unanswered would fail the host's next attempt too.
        self.run(*self.on_host(source, "ip", "neighbour", "flush", "nud", "incomplete"))
        return answered

    def flow(self, source, destination, port=5201, udp_bps=None):
        """Start an iperf3 flow: TCP, or UDP sent at `udp_bps`. See `Flow`."""
        self._flows.append(Flow(self, source, destination, port, udp_bps))
        return self._flows[-1]

    def stop_flows(self):
        """On the userspace datapath, any traffic keeps ovs-vswitchd busy."""
        while self._flows:
            self._flows.pop().stop()

    def daemon_pid(self, name):
        return int((self.folder / f"{name}.pid").read_text())

    @contextlib.contextmanager
    def without(self, name):
        """Kill "ovs-vswitchd" or "ovsdb-server" with -9, and let it return after the block."""
        pid = self.daemon_pid(name)
        self.process.send_signal(signal.SIGSTOP)  # The lab would start it again at once.
        try:
            os.kill(pid, signal.SIGKILL)
            wait_for(lambda: not Path(f"/proc/{pid}/ns/net").exists(), f"{name} to die")
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

        def is_back():
            with contextlib.suppress(OSError, ValueError, subprocess.TimeoutExpired):
                answer = self.run("ovs-appctl", "-t", name, "version", check=False)
                return answer.returncode == 0 and self.daemon_pid(name) != pid

        wait_for(is_back, f"{name} to return", 60)

    def restart(self, name):
        with self.without(name):
            pass
