"""An Open vSwitch of the lab's own, apart from any that the machine runs."""

import os
import socket
from pathlib import Path
from typing import Literal

from mininet_topos.daemon import Daemon
from mininet_topos.machine import LabError
from provisioner_app.classifier.commands import run, succeeds

Datapath = Literal["kernel", "user"]

# The interface that stands for each datapath. A network namespace can hold one of each.
DATAPATH_INTERFACES: dict[Datapath, str] = {"kernel": "ovs-system", "user": "ovs-netdev"}


def choose_datapath() -> Datapath:
    """The kernel's datapath, if it has one and no other Open vSwitch is using it."""
    taken = DATAPATH_INTERFACES["kernel"] in {name for _, name in socket.if_nameindex()}
    # Adding a datapath loads the kernel module. The datapath goes with its temporary namespace.
    if not taken and succeeds("unshare", "--net", "ovs-dpctl", "add-dp", "probe"):
        return "kernel"
    if not Path("/dev/net/tun").exists():
        raise LabError(
            "Open vSwitch can use neither its kernel module nor /dev/net/tun here: "
            "try `modprobe tun`, or give the container that device"
        )
    return "user"


class OpenVSwitch:
    """ovsdb-server and ovs-vswitchd, with their database, sockets and logs in one folder."""

    def __init__(self, folder: Path, datapath: Datapath) -> None:
        self._folder = folder
        self.address = f"unix:{folder / 'db.sock'}"
        logging = ["--pidfile", "-vconsole:warn", "-vsyslog:off"]
        server = ["ovsdb-server", f"{folder}/conf.db", f"--remote=p{self.address}", *logging]
        switch = ["ovs-vswitchd", self.address, *logging]
        if datapath == "user":
            switch.append("--disable-system")
        self.server = Daemon("ovsdb-server", server, folder)
        # The priority is the one that ovs-ctl gives: a switch that waits for the CPU drops packets.
        self.switch = Daemon("ovs-vswitchd", switch, folder, nice=-10)

    def start(self) -> None:
        """Start both, and point this process's ovs-* commands, and so Mininet's, at them."""
        os.environ["OVS_RUNDIR"] = str(self._folder)
        run("ovsdb-tool", "create", self._folder / "conf.db")
        self.server.start()
        self.server.wait_for(lambda: succeeds("ovs-vsctl", "--no-wait", "init"))
        self.switch.start()
        self.switch.wait_for(lambda: list(self._folder.glob("ovs-vswitchd.*.ctl")))
