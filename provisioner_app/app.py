"""The Ryu app that `ryu-manager provisioner_app` loads. It starts the parts and routes events."""

import gc
import logging
import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

import eventlet

from provisioner_app import __version__
from provisioner_app.api.server import ApiServer
from provisioner_app.control.controller import Controller
from provisioner_app.control.etcd_access import etcd_access
from provisioner_app.control.model.dataplane import Dataplane
from provisioner_app.control.state.state import State
from provisioner_app.core.errors import InputError
from provisioner_app.formats.topology import read_topology
from provisioner_app.policies import warm_up
from provisioner_app.settings import Settings, load_settings
from provisioner_app.store import is_etcd, open_store
from provisioner_app.store.base import StoreError
from provisioner_app.switches.dataplane import OpenFlowDataplane
from provisioner_app.switches.manager import OBJECTS_BETWEEN_COLLECTIONS
from provisioner_app.switches.openflow import framework, messages
from provisioner_app.switches.openflow.listener import Listener, disable_framework_listener

log = logging.getLogger("provisioner_app")

_App: Any = getattr(framework.module("base.app_manager"), framework.APP_CLASS)
_events = framework.module("controller.ofp_event")
_handler = framework.module("controller.handler")
_MAIN, _DEAD = _handler.MAIN_DISPATCHER, _handler.DEAD_DISPATCHER

# While a worker thread computes, each socket read or write waits this long for the GIL.
_SWITCH_INTERVAL_S = 0.0005

_Handler = Callable[[Any, Any], None]
_on: Callable[[Any, Any], Callable[[_Handler], _Handler]] = _handler.set_ev_cls


class Provisioner(_App):  # type: ignore[misc]
    """Event handlers must never block: the framework has one short queue for all the switches."""

    OFP_VERSIONS = (messages.ofp.OFP_VERSION,)

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        disable_framework_listener()
        self._switches: OpenFlowDataplane | None = None
        self._signals: list[int] = []
        self._catch(signal.SIGHUP)  # At once, since by default it would end the process.
        try:
            self._assemble(self._read_settings())
        except (InputError, StoreError) as error:
            print(f"provisioner: {error}", file=sys.stderr)
            raise SystemExit(2) from None

    def _read_settings(self) -> Settings:
        return load_settings(_config_files(self.CONF), os.environ)

    def _assemble(self, settings: Settings) -> None:
        topology, warnings, _ = read_topology(
            settings.topology, settings.capacity, settings.capacity_unit
        )
        state = State(topology, settings.vlans)
        if settings.dataplane == "openflow":
            self._switches = OpenFlowDataplane(settings, state)
        self._store = open_store(settings.store, etcd_access(settings))
        self._controller = Controller(settings, state, self._store, self._switches or Dataplane())
        self._controller.files.read_settings = self._read_settings
        warm_up()
        self._api = ApiServer(self._controller)
        self._listener = Listener(settings, self.CONF) if self._switches else None
        if not is_etcd(settings.store):
            self._controller.lead()
        for warning in warnings:
            log.warning("topology: %s", warning)

    def start(self) -> Any:
        super().start()
        _tune_interpreter()
        controller, settings = self._controller, self._controller.settings
        topology = controller.state.topology
        log.info(
            "Provisioner %s on %s: %d nodes, %d links, %d connections, policy %s",
            *(__version__, framework.NAME, len(topology.nodes), len(topology.links)),
            *(len(controller.state.records), controller.policy.name),
        )
        if self._switches and self._listener:
            self._switches.start()
            eventlet.spawn(self._listener.run)
            log.info("switches connect to %s", self._listener.address)
        else:
            log.warning("DATAPLANE is none: requests are decided, but no switch is programmed")
        if is_etcd(settings.store):
            from provisioner_app.control.leadership import keep_role

            eventlet.spawn(keep_role, controller, self._store, settings)
        eventlet.spawn(controller.background.run)
        eventlet.spawn(controller.usage.run)
        eventlet.spawn(controller.files.run)
        eventlet.spawn(controller.maintenance.outlook.run)
        eventlet.spawn(self._api.run)
        log.info("REST and the web page are at %s", self._api.url)
        return eventlet.spawn(self._serve_signals)

    def _catch(self, number: int) -> None:
        signal.signal(number, lambda received, _: self._signals.append(received))

    def _serve_signals(self) -> None:
        for number in (signal.SIGTERM, signal.SIGINT):
            self._catch(number)
        # Poll, because a signal handler runs outside eventlet's hub and cannot wake a green thread.
        while True:
            eventlet.sleep(0.1)
            received, self._signals = set(self._signals), []
            if received - {signal.SIGHUP}:
                self._stop()
            if received:
                eventlet.spawn(self._controller.files.reload_on_signal)

    def _stop(self) -> NoReturn:
        """Finish the current batch and exit. The switches keep their rules, so traffic flows on."""
        with self._controller.writer.lock:
            self._controller.step_down(None)
            self._controller.writer.call_store(self._store.close)
        eventlet.sleep(0.05)  # Lets the last REST answer be sent.
        log.info("stopped")
        logging.shutdown()
        os._exit(0)  # The manager would wait for ever on the framework's own threads.

    @_on(_events.EventOFPStateChange, [_MAIN, _DEAD])
    def _on_state(self, event: Any) -> None:
        if self._switches and event.state == _MAIN:
            self._switches.on_connect(event.datapath)
        elif self._switches:
            self._switches.registry.disconnected(event.datapath)

    @_on(_events.EventOFPPortStatus, _MAIN)
    def _on_port_status(self, event: Any) -> None:
        if self._switches:
            self._switches.on_port_status(event.msg)

    @_on(_events.EventOFPPacketIn, _MAIN)
    def _on_packet_in(self, event: Any) -> None:
        if self._switches:
            self._switches.on_packet_in(event.msg)


def _config_files(options: Any) -> list[str | Path]:
    """The files named by --config-file, and then the files in each --config-dir."""
    folders = (Path(folder).expanduser() for folder in options.config_dir or ())
    in_folders = (path for folder in folders for path in sorted(folder.glob("[!.]*.conf")))
    return [*(options.config_file or ()), *in_folders]


def _tune_interpreter() -> None:
    # A full collection would walk every module and connection, and stall the controller.
    gc.freeze()
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    sys.setswitchinterval(_SWITCH_INTERVAL_S)


# The manager accepts only a class from the module that it was given.
Provisioner.__module__ = "provisioner_app"
