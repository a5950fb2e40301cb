"""A Mininet network that brings its own Open vSwitch, and leaves nothing behind."""

import contextlib
import functools
import itertools
import os
import resource
import shlex
import signal
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from mininet.net import Mininet
from mininet.node import OVSSwitch, RemoteController

from mininet_topos.daemon import Daemon
from mininet_topos.folder import Folder, HostRecord
from mininet_topos.interfaces import delete_reserved, mac_address, reserve
from mininet_topos.machine import (
    LabError,
    check_machine,
    inside,
    kill_with_namespaces,
    raising_lab_errors,
)
from mininet_topos.openvswitch import DATAPATH_INTERFACES, OpenVSwitch, choose_datapath
from mininet_topos.topo import NetworkTopo
from provisioner_app.classifier.commands import run
from provisioner_app.classifier.qdiscs import QdiscThread
from provisioner_app.classifier.service import STOP_SIGNALS, classifying

# Linux's default of 1,000 is 2.4 s of delay at 5 Mbit/s.
_QUEUE_PACKETS = 30
_LINK_MTU = 1504  # Room for our tag on top of a customer's.


class _Endpoint(RemoteController):  # type: ignore[misc]
    """An address that the switches connect to, whether or not a controller is there yet."""

    def __init__(self, name: str, host: str, port: int) -> None:
        super().__init__(name, port=port)
        self.ip = f"[{host}]" if ":" in host else host

    def checkListening(self) -> None:
        """Mininet would warn that nobody is listening."""


class _Switch(OVSSwitch):  # type: ignore[misc]
    @classmethod
    def batchStartup(cls, switches: Any, **_: Any) -> Any:
        """Mininet's way to run ovs-vsctl ignores a failure, and leaves it running on a signal."""
        return super().batchStartup(switches, run=lambda line, **_: run(*shlex.split(line)))


class LabNetwork(Mininet):  # type: ignore[misc]
    """Switches and hosts for a `NetworkTopo`. Call `start`, and then `stop` even if that fails.

    `controllers` are OpenFlow addresses, as (host, port). Other arguments go to `Mininet`.
    """

    def __init__(
        self,
        topo: NetworkTopo,
        controllers: Sequence[tuple[str, int]],
        classifier: bool = True,
        **params: Any,
    ) -> None:
        check_machine()
        if topo.delayed and not Path("/dev/net/tun").exists():
            raise LabError("delays need /dev/net/tun: try `modprobe tun`")
        # Otherwise Mininet would permanently raise the whole machine's sysctls.
        Mininet.inited = True
        self.daemons: list[Daemon] = []
        self._addresses = controllers
        self._wants_classifier = classifier
        self._qdisc_thread: QdiscThread | None = None
        self._mac_numbers = itertools.count(1)
        self._undo = contextlib.ExitStack()
        super().__init__(topo, controller=None, build=False, **params)

    @raising_lab_errors()
    def build(self) -> None:
        """Start Open vSwitch, and make the hosts and links."""
        self._claim_folder()
        self._start_openvswitch()
        self._make_nodes()
        self._silence_ports()
        if self.topo.delayed:
            self._start_delay_line()
        if self.datapath == "user":
            self._set_up_userspace_datapath()

    @raising_lab_errors()
    def start(self) -> None:
        """Make the switches, and return once the network is ready for use."""
        super().start()
        self._check_ports()
        self.wait_for_controller()
        if self._qdisc_thread:
            self._qdisc_thread.catch_up()
        hosts = {}
        for port in self.topo.topology.ports.values():
            addresses = [str(each.ip) for each in self.topo.addresses[port.id]]
            pid = self[self.topo.host_of(port.node, port.name)].pid
            hosts[port.id] = HostRecord(pid, addresses[0], addresses)
        self.folder.publish(hosts)

    def wait_for_controller(self) -> None:
        """A subclass that runs a controller waits here until the controller is ready."""

    @raising_lab_errors()
    def stop(self) -> None:
        """Undo as much as `build` and `start` got done."""
        with _stop_signals_ignored(), self._undo:
            while self.daemons:
                self.daemons.pop().stop()

    def randMac(self) -> str:
        """Mininet calls this for each end of a new link."""
        return mac_address(next(self._mac_numbers))

    def _claim_folder(self) -> None:
        self.folder = Folder()
        self._undo.callback(self.folder.remove)
        listing = self.folder.path / "interfaces"
        delete_reserved(listing)  # A lab that was killed leaves its interfaces behind.
        self.folder.empty()
        self.datapath = choose_datapath()
        reserve(
            [DATAPATH_INTERFACES[self.datapath], *self.topo.switches(), *self._ports()], listing
        )
        self._undo.callback(delete_reserved, listing)

    def _start_openvswitch(self) -> None:
        # Each node and port costs descriptors, here and in ovs-vswitchd.
        _, most_descriptors = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_descriptors, 65536), most_descriptors))
        run("ip", "link", "set", "lo", "up")  # Loopback is down in a new namespace.
        self.openvswitch = OpenVSwitch(self.folder.path, self.datapath)
        self.daemons += [self.openvswitch.server, self.openvswitch.switch]
        self.openvswitch.start()

    def _make_nodes(self) -> None:
        self._undo.callback(self._kill_nodes)
        self.switch = functools.partial(
            _Switch, datapath=self.datapath, protocols="OpenFlow13", batch=True
        )
        self.listenPort = None  # An open OpenFlow port on each switch would let anyone program it.
        for number, (host, port) in enumerate(self._addresses):
            self.addController(_Endpoint(f"c{number}", host, port))
        super().build()

    def _silence_ports(self) -> None:
        """The machine's own stack must neither answer the hosts nor talk to them."""
        quiet = f"arp off txqueuelen {_QUEUE_PACKETS}"
        lines = [f"link set {port} {quiet}" for port in self._ports()]
        lines += [f"link set {port} mtu {_LINK_MTU}" for port in self.topo.link_interfaces()]
        run("ip", "-batch", "-", lines=lines)
        for port in self._ports():
            with contextlib.suppress(OSError):  # No IPv6, or a container's read-only /proc/sys.
                Path(f"/proc/sys/net/ipv6/conf/{port}/disable_ipv6").write_text("1")

    def _start_delay_line(self) -> None:
        links = (
            ",".join([*self.topo.interfaces_of(x), str(x.delay_ms)]) for x in self.topo.delayed
        )
        command = sys.executable, "-m", "mininet_topos.delay_line", *links
        self.daemons.append(line := Daemon("delay-line", command, self.folder.path, nice=-10))
        line.start()
        line.wait_for(lambda: line.last_log_line == "ready")

    def _set_up_userspace_datapath(self) -> None:
        # This datapath does not fill in checksums, so turn the hosts' transmit offload off.
        for host in self.hosts:
            run(*inside(host.pid, "ethtool", "-K", host.intf().name, "tx", "off"))
        if self._wants_classifier:
            self._qdisc_thread = self._undo.enter_context(classifying())

    def _check_ports(self) -> None:
        """ovs-vsctl succeeds even if a port could not be opened."""
        listing = "ovs-vsctl", "--bare", "--columns=name", "find", "Interface", "ofport>0"
        if missing := set(self._ports()).difference(run(*listing).split()):
            reason = self.openvswitch.switch.last_log_line
            raise LabError(f"Open vSwitch did not take the port {min(missing)}: {reason}")

    def _ports(self) -> list[str]:
        return [*self.topo.edge_interfaces(), *self.topo.link_interfaces()]

    def _kill_nodes(self) -> None:
        kill_with_namespaces(host.pid for host in self.hosts if host.inNamespace)
        for node in (*self.hosts, *self.switches, *self.controllers):
            with contextlib.suppress(ProcessLookupError):
                os.killpg(node.pid, signal.SIGKILL)
            node.cleanup()


@contextlib.contextmanager
def _stop_signals_ignored() -> Iterator[None]:
    handlers = {number: signal.signal(number, signal.SIG_IGN) for number in STOP_SIGNALS}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
