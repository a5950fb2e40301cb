"""What `custom.py` replaces in Mininet's `mn` command, so that it runs the lab."""

import atexit
import functools
import signal
import sys
from typing import Any

from mininet.log import info
from mininet.node import RemoteController
from mininet.topo import Topo

from mininet_topos.lab import Lab
from mininet_topos.machine import LabError
from mininet_topos.topo import NetworkTopo


class _LabController:
    """Stands for the lab's own controller, which is the default."""


def _make_lab(topo: Topo, controller: list[object], **params: Any) -> Lab:
    if not isinstance(topo, NetworkTopo):
        raise LabError("choose --topo usnet, or --topo file,PATH")
    own = controller == [_LabController]
    remote = [] if own else [_address(make) for make in controller]
    lab = Lab(topo, own, remote, **params)
    # mn stops the network only when all goes well.
    atexit.register(lab.stop)
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: sys.exit())
    lab.build()
    if own:
        info(f"*** The controller's page: {lab.url}/\n")
    else:
        info(f"*** Run: ryu-manager --config-file {lab.config_file} provisioner_app\n")
    return lab


def _address(make: object) -> tuple[str, int]:
    if not (isinstance(make, type) and issubclass(make, RemoteController)):
        raise LabError("leave --controller out, or choose --controller remote")
    controller = make("remote")
    controller.terminate()
    return controller.ip, controller.port


REPLACEMENTS: dict[str, object] = {
    "topos": {"usnet": functools.partial(NetworkTopo, "usnet"), "file": NetworkTopo},
    "Mininet": _make_lab,
    "findController": lambda: _LabController,
}
