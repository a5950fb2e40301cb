"""Listens as a controller, and sends probes out of every port.

It installs two flows on each switch. They match only the probes and the replies to them, so no
traffic is touched. They have a short timeout, so that they expire even if this process is killed.
"""

import os
import struct
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from ipaddress import IPv4Address
from typing import Any

import eventlet

from provisioner_app.core.errors import InputError
from provisioner_app.discovery.channel import Channel
from provisioner_app.discovery.findings import Findings, SeenPort, SeenSwitch
from provisioner_app.settings import Settings
from provisioner_app.switches.errors import SwitchError
from provisioner_app.switches.fleet.switch import in_parallel
from provisioner_app.switches.openflow import messages
from provisioner_app.switches.openflow.flow_messages import delete_flow, write_flow
from provisioner_app.switches.openflow.messages import Message, ofp
from provisioner_app.switches.openflow.sockets import listen, tls_context
from provisioner_app.switches.ovsdb.inventory import Inventory
from provisioner_app.switches.ovsdb.session import OvsdbSession, check_address
from provisioner_app.switches.rules.entries import LLDP, TO_CONTROLLER, UNTAGGED, Flow, flow_key
from provisioner_app.switches.rules.lldp import SENDER, probe_frame, probe_origin
from provisioner_app.switches.rules.protocol_numbers import ARP_TYPE

_ROUNDS, _ROUND_S = 3, 0.4
_FLOW_LIFE_S = 15
_OVSDB_PORT, _OVSDB_WAIT_S = 6640, 2.0
_ADDRESSES_PER_ROUND = 128

_ARP_REPLY = 2
_ARP = struct.Struct("!6s6sH HHBBH 6s4s6s4s")
_CATCH = Flow(0x5044 << 48, (("output", TO_CONTROLLER),))  # "PD": not the controller's cookie.
_CATCH_KEYS = [
    flow_key(0xFFFF, eth_type=LLDP, eth_src=SENDER.hex(":"), vlan_vid=UNTAGGED),
    flow_key(0xFFFF, eth_type=ARP_TYPE, eth_dst=SENDER.hex(":")),
]


class Prober:
    def __init__(self, settings: Settings, address: tuple[str, int]) -> None:
        self.findings = Findings()
        self._settings = settings
        self._tls = tls_context(
            settings.switch_tls_cert, settings.switch_tls_key, settings.switch_tls_ca
        )
        self._listener = listen(*address, "--listen")
        self._channels: dict[int, Channel] = {}
        self._scanned: set[IPv4Address] = set()

    def wait_for_switches(self, wait_s: float, enough: int | None) -> None:
        """Let switches connect, until the time is up or there are enough."""
        accepting, deadline = eventlet.spawn(self._accept), time.monotonic() + wait_s
        while time.monotonic() < deadline and not (enough and len(self._channels) >= enough):
            eventlet.sleep(0.05)
        accepting.kill()
        self._listener.close()
        self._channels = dict(self._channels)  # Late handshakes add only to the old dictionary.

    def probe(self, scanned: Sequence[IPv4Address]) -> None:
        """Find the links, and which of these addresses answer ARP behind the other ports."""
        self._scanned = set(scanned)
        try:
            for _ in range(_ROUNDS):
                self._on_each(self._catch_probes)
                self._on_each(self._send_lldp)
                eventlet.sleep(_ROUND_S)
            for first in range(0, len(scanned), _ADDRESSES_PER_ROUND):
                self._on_each(self._catch_probes)
                some = scanned[first : first + _ADDRESSES_PER_ROUND]
                self._on_each(partial(self._send_arp, addresses=some))
                eventlet.sleep(_ROUND_S)
        finally:
            self._on_each(self._stop_catching)
        self.findings.switches = {dpid: _seen(each) for dpid, each in self._channels.items()}

    def find_databases(self, known: Mapping[int, str]) -> None:
        """Find each switch's OVSDB server: try its `known` address, its own host, then this one."""
        sessions: dict[str, OvsdbSession] = {}
        local = self._settings.ovsdb
        if "ovsdb" not in self._settings.model_fields_set and os.environ.get("OVS_RUNDIR"):
            local = f"unix:{os.environ['OVS_RUNDIR']}/db.sock"

        def find(switch: SeenSwitch) -> None:
            host = self._channels[switch.dpid].address[0]
            own = f"{'ssl' if self._tls else 'tcp'}:{f'[{host}]' if ':' in host else host}"
            for address in filter(None, (known.get(switch.dpid), f"{own}:{_OVSDB_PORT}", local)):
                if address not in sessions:
                    sessions[address] = OvsdbSession(address, _OVSDB_WAIT_S)
                    with suppress(InputError):
                        check_address(address, self._settings)
                        eventlet.spawn(sessions[address].run)
                if bridge := _inventory_of(sessions[address]).bridge(switch.dpid, switch.bridge):
                    switch.ovsdb, switch.hostname = address, bridge.hostname
                    return

        in_parallel(self.findings.switches.values(), find)

    def _accept(self) -> None:
        while True:
            eventlet.spawn(self._handshake, self._listener.accept()[0], self._channels)

    def _handshake(self, connection: Any, channels: dict[int, Channel]) -> None:
        host = "an unknown address"
        try:
            host = connection.getpeername()[0]
            if self._tls:
                connection = self._tls.wrap_socket(connection, server_side=True)
            channel = Channel(connection, self._settings.switch_timeout_s)
            channel.open(self._on_packet)
        except (OSError, SwitchError) as error:
            self._note(f"A switch at {host} is left out: {error}")
            return
        if channel.id in channels and channels[channel.id].session.open:
            self._note(f"Two switches have the datapath id {channel.id:016x}; one is left out.")
        else:
            channels[channel.id] = channel

    def _on_each(self, work: Callable[[Channel], object]) -> None:
        for channel, error in in_parallel(self._channels.values(), work).items():
            self._note(f"The links of datapath {channel.id:016x} may be missing: {error}.")

    def _catch_probes(self, channel: Channel) -> None:
        flow = _CATCH._replace(end_s=_FLOW_LIFE_S)
        channel.session.exchange([write_flow(key, flow, 0) for key in _CATCH_KEYS])

    def _stop_catching(self, channel: Channel) -> None:
        channel.session.exchange([delete_flow(key, _CATCH) for key in _CATCH_KEYS])

    def _send_lldp(self, channel: Channel) -> None:
        frames = [(port, probe_frame(channel.id, port)) for port in _ports_up(channel)]
        channel.session.exchange([messages.packet_out(channel, *each) for each in frames])

    def _send_arp(self, channel: Channel, addresses: Sequence[IPv4Address]) -> None:
        edges = [
            port
            for port in _ports_up(channel)
            if (channel.id, port) not in self.findings.probes_from
        ]
        asks = [_arp_probe(address) for address in addresses]
        channel.session.exchange([messages.packet_out(channel, p, a) for p in edges for a in asks])

    def _on_packet(self, channel: Channel, message: Message) -> None:
        at, frame = (channel.id, message.match["in_port"]), bytes(message.data)
        if origin := probe_origin(frame):
            self.findings.probes_from.setdefault(at, set()).add(origin)
        elif len(frame) >= _ARP.size:
            receiver, _, kind, _, _, _, _, operation, _, address, _, _ = _ARP.unpack_from(frame)
            is_answer = (receiver, kind, operation) == (SENDER, ARP_TYPE, _ARP_REPLY)
            # Only scanned addresses count, or a host could choose its own prefix.
            if is_answer and IPv4Address(address) in self._scanned:
                self.findings.hosts.setdefault(at, set()).add(IPv4Address(address))

    def _note(self, note: str) -> None:
        if note not in self.findings.notes:
            self.findings.notes.append(note)


def _arp_probe(address: IPv4Address) -> bytes:
    """An ARP request from 0.0.0.0, as in RFC 5227, so that it changes no host's ARP cache."""
    ethernet, nobody = (b"\xff" * 6, SENDER, ARP_TYPE), bytes(6)
    probe = _ARP.pack(*ethernet, 1, 0x0800, 6, 4, 1, SENDER, bytes(4), nobody, address.packed)
    return probe.ljust(60, b"\0")


def _ports_up(channel: Channel) -> list[int]:
    return [n for n, port in channel.session.ports.items() if port.up and n <= ofp.OFPP_MAX]


def _seen(channel: Channel) -> SeenSwitch:
    session, ports = channel.session, {}
    for number, port in sorted(session.ports.items()):
        if number <= ofp.OFPP_MAX:
            name = port.name if session.number_of(port.name) == number else None
            ports[number] = SeenPort(number, name, port.up, port.speed_bps)
    return SeenSwitch(channel.id, session.bridge_name, ports)


def _inventory_of(database: OvsdbSession) -> Inventory:
    """Wait for a server's inventory. It is empty if the server cannot be reached in time."""
    deadline = time.monotonic() + _OVSDB_WAIT_S
    while not database.inventory.bridges and time.monotonic() < deadline:
        if database.last_error.startswith("cannot"):
            break
        eventlet.sleep(0.02)
    return database.inventory
