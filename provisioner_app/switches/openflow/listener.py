"""The socket that switches connect to.

It replaces the framework's listener, which binds every address, lets a second controller share
its port, and in Ryu 4.34 does TLS for the first switch only. Each connection is then handed to the
framework.
"""

import logging
import socket
from typing import Any, NoReturn

import eventlet

from provisioner_app.settings import Settings
from provisioner_app.switches.openflow import framework
from provisioner_app.switches.openflow.filtered_socket import FilteredSocket
from provisioner_app.switches.openflow.sockets import listen, tls_context

log = logging.getLogger(__name__)

_framework_controller = framework.module("controller.controller")
_DEFAULT_PORT = 6653


def disable_framework_listener() -> None:
    _framework_controller.OpenFlowController.server_loop = lambda *_: None


class Listener:
    """Takes its address and certificates from the settings, or else from ryu-manager's options."""

    def __init__(self, settings: Settings, options: Any) -> None:
        self._timeout_s = settings.switch_timeout_s
        self._tls = tls_context(
            settings.switch_tls_cert or options.ctl_cert,
            settings.switch_tls_key or options.ctl_privkey,
            settings.switch_tls_ca or options.ca_certs,
        )
        options.set_default("ofp_listen_host", "127.0.0.1")
        own_port = options.ofp_ssl_listen_port if self._tls else options.ofp_tcp_listen_port
        host, port = settings.openflow_listen or (
            options.ofp_listen_host,
            own_port or _DEFAULT_PORT,
        )
        self.address = f"{'ssl' if self._tls else 'tcp'}:{host}:{port}"
        self._socket = listen(host, port, "OPENFLOW_LISTEN")

    def run(self) -> NoReturn:
        while True:
            try:
                eventlet.spawn_n(self._serve, *self._socket.accept())
            except OSError as error:
                log.error("cannot accept a switch: %s", error)
                eventlet.sleep(1)

    def _serve(self, connection: socket.socket, address: tuple[str, int]) -> None:
        try:
            if self._tls:
                connection.settimeout(self._timeout_s)
                connection = self._tls.wrap_socket(connection, server_side=True)
                connection.do_handshake()
            _framework_controller.datapath_connection_factory(FilteredSocket(connection), address)
        except Exception as error:
            log.warning("OpenFlow connection from %s failed: %s", address[0], error)
        finally:
            connection.close()
