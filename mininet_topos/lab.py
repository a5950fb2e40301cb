"""The lab: a network, and a controller that is set up for it."""

import json
import os
import shutil
import socket
import ssl
import sys
import time
from collections.abc import Sequence
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from pathlib import Path
from typing import Any

from mininet_topos.daemon import Daemon
from mininet_topos.lab_network import LabNetwork
from mininet_topos.machine import LabError
from mininet_topos.topo import NetworkTopo
from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.topology import Topology
from provisioner_app.formats.topology.link_data import link_data_entry
from provisioner_app.formats.topology.ports import port_entry
from provisioner_app.settings import ENVIRONMENT_PREFIX, Settings, load_settings

# A link of 100 Gbit/s in the topology carries 100 Mbit/s in the lab.
_DEFAULTS = {"RATE_SCALE": "0.001", "OPENFLOW_LISTEN": "127.0.0.1:6653"}
# These settings describe the lab's switches, so the environment may not override them.
_FIXED = {ENVIRONMENT_PREFIX + name for name in ("TOPOLOGY", "CAPACITY_UNIT", "OVSDB")}
_MOST_RESTARTS_A_MINUTE = 20


def lab_settings() -> Settings:
    """The settings in the environment, with the lab's defaults."""
    defaults = {ENVIRONMENT_PREFIX + name: value for name, value in _DEFAULTS.items()}
    settings = load_settings([], defaults | {k: v for k, v in os.environ.items() if v})
    if settings.dataplane != "openflow":
        raise InputError("the lab has switches, so leave it unset", "setting DATAPLANE")
    if settings.switch_tls_cert:
        raise InputError("the lab's switches do not use TLS", "setting SWITCH_TLS_CERT")
    return settings


def openflow_address(settings: Settings) -> tuple[str, int]:
    """Where switches find the controller that has these settings."""
    assert settings.openflow_listen
    return _reachable(settings.openflow_listen)


class Lab(LabNetwork):
    """A network with a controller, which gets the `PROVISIONER_*` settings of the environment.

    With `run_controller` false the caller runs it, and `config_file` has its settings. The
    switches connect to `controllers`, or else to OPENFLOW_LISTEN.

    >>> lab = Lab(NetworkTopo("usnet"))  # doctest: +SKIP
    >>> try:  # doctest: +SKIP
    ...     lab.start()
    ...     print(lab["h1"].cmd("ping -c 1 10.0.2.1"))
    ... finally:
    ...     lab.stop()
    """

    def __init__(
        self,
        topo: NetworkTopo,
        run_controller: bool = True,
        controllers: Sequence[tuple[str, int]] = (),
        **params: Any,
    ) -> None:
        self.settings = lab_settings()
        self.provisioner: Daemon | None = None
        self._run_controller = run_controller
        self._restarts: list[float] = []
        addresses = controllers or [openflow_address(self.settings)]
        super().__init__(topo, list(dict.fromkeys(addresses)), **params)

    @property
    def url(self) -> str:
        return self.settings.url_at(*_reachable(self.settings.listen))

    @property
    def config_file(self) -> Path:
        return self.folder.path / "provisioner.conf"

    def build(self) -> None:
        super().build()
        self._write_config_file()
        if self._run_controller:
            self._start_controller()

    def wait_for_controller(self) -> None:
        if self.provisioner:
            self.provisioner.wait_for(self._controller_is_ready)

    def restart_stopped(self) -> list[Daemon]:
        """Restart the servers that have stopped, and return them."""
        stopped = [daemon for daemon in self.daemons if daemon.pid is None]
        for daemon in stopped:
            now = time.monotonic()
            self._restarts = [*(when for when in self._restarts if now - when < 60), now]
            if len(self._restarts) > _MOST_RESTARTS_A_MINUTE:
                raise LabError(f"{daemon.name} keeps stopping: {daemon.last_log_line}")
            daemon.start()
        return stopped

    def _write_config_file(self) -> None:
        topology_file = self.folder.path / "topology.json"
        topology_file.write_text(json.dumps(_document_for_the_lab(self.topo.topology)))
        values = _DEFAULTS | {
            "TOPOLOGY": topology_file,
            "OVSDB": self.openvswitch.address,
            "STORE": self.folder.path / "store.db",
        }
        lines = "".join(f"{name.lower()} = {value}\n" for name, value in values.items())
        self.config_file.write_text(f"[provisioner]\n{lines}")

    def _start_controller(self) -> None:
        _check_free(self.settings.listen, "LISTEN")
        _check_free(openflow_address(self.settings), "OPENFLOW_LISTEN")
        # Under sudo, the virtual environment is not on PATH.
        places = Path(sys.executable).parent, Path(sys.argv[0]).parent, os.environ["PATH"]
        manager = shutil.which("ryu-manager", path=os.pathsep.join(map(str, places)))
        command = manager or "ryu-manager", "--config-file", self.config_file, "provisioner_app"
        environment = {k: v for k, v in os.environ.items() if v and k not in _FIXED}
        self.provisioner = Daemon("controller", command, self.folder.path, environment)
        self.daemons.append(self.provisioner)
        self.provisioner.start()

    def _controller_is_ready(self) -> bool:
        host, port = _reachable(self.settings.listen)
        connection = HTTPConnection(host, port, timeout=5)
        # The certificate is not checked: this is our own child process, and we send no secret.
        if self.settings.tls_cert:
            trusting = ssl.create_default_context()
            trusting.check_hostname, trusting.verify_mode = False, ssl.CERT_NONE
            connection = HTTPSConnection(host, port, timeout=5, context=trusting)
        try:
            connection.request("GET", "/readyz")
            return connection.getresponse().status == 200
        except (OSError, HTTPException):
            return False
        finally:
            connection.close()


def _reachable(address: tuple[str, int]) -> tuple[str, int]:
    host, port = address
    return {"0.0.0.0": "127.0.0.1", "localhost": "127.0.0.1", "::": "::1"}.get(host, host), port


def _check_free(address: tuple[str, int], setting: str) -> None:
    """Fail at once, rather than take another program's answers for our controller's."""
    host, port = address
    if not port:
        raise InputError("the lab needs a fixed port", f"setting {setting}")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        socket.create_server(address, family=family).close()
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise LabError(
            f"cannot listen on {host}:{port} ({reason}); "
            f"choose another with {ENVIRONMENT_PREFIX}{setting}=HOST:PORT"
        ) from None


def _document_for_the_lab(topology: Topology) -> dict[str, object]:
    """The topology without `ovsdb` addresses and interface names, which describe real switches."""
    nodes = [
        {"id": node.id, "dpid": node.dpid, "edge_port": node.edge_port, "prefix": node.prefix}
        | ({"pos": node.pos} if node.pos else {})
        | ({"transit": True} if node.transit else {})
        | ({"ports": [port_entry(port, port.number) for port in node.ports]} if node.ports else {})
        for node in topology.nodes.values()
    ]
    ends = "source", "target", "source_port", "target_port"
    links = [
        # With its unit, a capacity is not scaled again by the controller's CAPACITY_UNIT.
        {name: getattr(link, name) for name in ends}
        | {"capacity": f"{link.capacity_bps}bps"}
        | link_data_entry(link)
        for link in topology.links
    ]
    return {"name": topology.name, "nodes": nodes, "links": links}
