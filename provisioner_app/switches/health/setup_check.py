"""Finds faults in the switches' set-up, from what OpenFlow and OVSDB have reported.

An error excludes a link or a customer's port from new connections. A warning only reports a risk.
Neither affects a running connection.
"""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from shlex import quote

from provisioner_app.control.model.problems import Problem, ProblemKind
from provisioner_app.control.model.record import Record
from provisioner_app.core.graph.port import Port
from provisioner_app.core.graph.topology import Link, Topology
from provisioner_app.formats.values.rates import format_rate
from provisioner_app.settings import Settings
from provisioner_app.switches.fleet.shortage import Shortage
from provisioner_app.switches.fleet.switch import Switch
from provisioner_app.switches.health.liveness import liveness_risks
from provisioner_app.switches.rules.legs import backup_links

Finding = tuple[ProblemKind, str]

# Before 3.2, Open vSwitch gave Linux a queue's rate as 32 bits of bytes a second.
_OLD_HIGHEST_BPS, _FIRST_WITH_64_BITS = 8 * (2**32 - 1), (3, 2)
_MADE_UP_SPEED = ("", "veth", "tun", "openvswitch")  # Drivers whose speed limits nothing.
_PORTS_LISTED = 12
_TAG_BYTES = 4


class SetupCheck:
    """The result of checking all the connected switches once."""

    def __init__(
        self, topology: Topology, switches: Mapping[str, Switch], settings: Settings
    ) -> None:
        self.problems: list[Problem] = []
        self.port_faults: dict[str, str] = {}
        self.lasting_port_faults: dict[str, str] = {}  # All but a port that is merely down.
        self.link_faults: dict[int, str] = {}
        self.mtu_too_small: dict[str, frozenset[int]] = {}
        self.groups_full: frozenset[int] = frozenset()  # The links of switches that lack room.
        self._topology, self._settings = topology, settings
        self._switches = {node: each for node, each in switches.items() if each.session}
        for node, switch in self._switches.items():
            self._add_warnings(node, self._bridge_risks(switch))
            for shortage in switch.shortages.values():
                self._note_shortage(switch, shortage)
            for port in topology.ports_at(node):
                for kind, detail in self._add_errors(port.id, self._edge_errors(switch, port)):
                    self._note_port_fault(port.id, detail, lasts=kind != "port_down")
            if switch.node.ports_only:
                self._note_port_fault(node, "it states no `edge_port`, so name one of its ports")
        for link in topology.links:
            self._add_warnings(link.id, self._link_risks(link))
            for switch in self._ends(link):
                for _, detail in self._add_errors(link.id, self._link_errors(link, switch)):
                    self.link_faults.setdefault(link.index, detail)
        self.misconfigured = frozenset(self.link_faults)
        self._compare_mtus()

    def whole_port_mtu_warnings(
        self, whole_ports: Iterable[tuple[str, Record]]
    ) -> Iterator[Problem]:
        """Warn of links whose MTU leaves no room for our tag on top of a whole port's own tags."""
        needs: dict[Link, int] = {}
        for end, record in whole_ports:
            port = self._topology.ports[end]
            if port.node in self._switches and (mtu := self._switches[port.node].mtu(port.number)):
                own = self._topology.between_switches(record.path).links
                for index in own + backup_links(record, self._topology):
                    link = self._topology.links[index]
                    needs[link] = max(needs.get(link, 0), mtu + _TAG_BYTES)
        for link, needed in needs.items():
            for _, fault, fix in self._ends_below_mtu(link, needed):
                detail = f"{fault}, and a whole port's longest tagged frames need {needed}: {fix}"
                yield Problem(kind="mtu", subject=link.id, detail=detail, severity="warning")

    def _note_shortage(self, switch: Switch, shortage: Shortage) -> None:
        node, text = switch.node.id, _shortage_text(switch, shortage)
        if shortage.resource == "groups" and shortage.is_full:
            self.groups_full |= {link.index for link in self._topology.links_at(node)}
        if not shortage.excludes_switch:
            self._add_warnings(
                node, iter([("table_full", f"a connection may not fit, since {text}")])
            )
            return
        self.problems.append(Problem(kind="table_full", subject=node, detail=text))
        for _, link in self._topology.neighbours[node]:
            self.link_faults.setdefault(link, f"switch {node} is full: {text}")
        for port in self._topology.ports_at(node):
            self._note_port_fault(port.id, text)

    def _note_port_fault(self, port: str, detail: str, lasts: bool = True) -> None:
        self.port_faults.setdefault(port, detail)
        if lasts:
            self.lasting_port_faults.setdefault(port, detail)

    def _add_errors(self, subject: str, findings: Iterator[Finding]) -> Iterator[Finding]:
        for kind, detail in findings:
            self.problems.append(Problem(kind=kind, subject=subject, detail=detail))
            yield kind, detail

    def _add_warnings(self, subject: str, findings: Iterator[Finding]) -> None:
        self.problems += [
            Problem(kind=kind, subject=subject, detail=detail, severity="warning")
            for kind, detail in findings
        ]

    def _bridge_risks(self, switch: Switch) -> Iterator[Finding]:
        capabilities, queues = switch.capabilities, self._settings.enforcement == "queues"
        if not capabilities.control_meters and (queues or not capabilities.meter_fault):
            fault = capabilities.meter_fault or "it takes only low meter ids"
            yield "no_meter", f"{fault}, so ARP has no meter, and a flood can crowd it out"
        if not capabilities.conntrack:
            yield "no_conntrack", "it cannot track connections, so UDP port matches miss fragments"
        if queues and not capabilities.groups:
            yield (
                "bridge_setup",
                "it has no fast-failover groups, so protected connections avoid it",
            )
        if (bridge := switch.bridge) is None:
            return
        fix = f"`ovs-vsctl set Bridge {quote(bridge.name)}"
        if not bridge.secure:
            risk = "its fail mode is not secure, so it floods when it has no controller"
            yield "bridge_setup", f"{risk}: {fix} fail_mode=secure`"
        if bridge.in_band:
            risk = "in-band control is on, and its hidden flows let one ARP start a storm"
            yield "bridge_setup", f"{risk}: {fix} other_config:disable-in-band=true`"
        if bridge.spanning_tree:
            risk = "spanning tree is on, and takes links out of use"
            yield "bridge_setup", f"{risk}: {fix} stp_enable=false rstp_enable=false`"
        if bridge.evicts_flows and bridge.flow_limit is not None:
            risk = "its flow table evicts flows when it is full, which breaks connections"
            table = f"$(ovs-vsctl get Bridge {quote(bridge.name)} flow_tables:0)"
            yield (
                "bridge_setup",
                f"{risk}: `ovs-vsctl set Flow_Table {table} overflow_policy=refuse`",
            )
        needs_classifier = queues and (bridge.userspace or self._settings.frame_overhead)
        if needs_classifier and not bridge.has_classifier:
            risk = "its queues do not count FRAME_OVERHEAD"
            if bridge.userspace:
                risk = "the userspace datapath ignores queues, and holds nobody to a rate"
            yield "no_classifier", f"{risk}: keep `provisioner classify` running on that machine"

    def _edge_errors(self, switch: Switch, edge: Port) -> Iterator[Finding]:
        port = edge.number
        yield from self._port_errors(switch, port, "edge port")
        found = switch.openflow_port(port)
        if found and switch.is_down(port) and not switch.is_detached(port):
            fix = f"check its cable, and `ip link set dev {quote(found.name)} up`"
            yield "port_down", f"edge {_port_label(switch, port)} is down: {fix}"
        if self._settings.enforcement == "meters" and (fault := switch.capabilities.meter_fault):
            yield "no_meter", f"{fault}, so it cannot hold hosts to a rate: use ENFORCEMENT=queues"
        if edge.capacity_bps:
            yield from self._rate_errors(switch, port, edge.capacity_bps)

    def _link_errors(self, link: Link, switch: Switch) -> Iterator[Finding]:
        port = link.port_at(switch.node.id)
        yield from self._port_errors(switch, port, "port")
        yield from self._rate_errors(switch, port, link.capacity_bps)

    def _rate_errors(self, switch: Switch, port: int, capacity_bps: int) -> Iterator[Finding]:
        has_queues = self._settings.enforcement == "queues"
        interface, where = switch.interface(port), _port_label(switch, port)
        if interface is None or switch.session is None or switch.is_detached(port):
            return
        rate_bps = capacity_bps * self._settings.rate_scale
        described = switch.openflow_port(port)
        speed_bps = described.speed_bps if described else 0
        if interface.driver not in _MADE_UP_SPEED and 0 < speed_bps < rate_bps:
            speeds = f"{format_rate(speed_bps)}, below its capacity of {format_rate(rate_bps)}"
            fix = f"see `ethtool {quote(interface.name)}`, or lower the capacity"
            yield "slow_port", f"{where} runs at {speeds}: {fix}"
        if not has_queues or interface.kind == "dummy" or interface.bond:
            return
        if switch.number(port) in switch.ports_missing_queues:
            fix = "a port of this type has none, so use ENFORCEMENT=meters"
            if interface.kind in ("system", "internal", "tap", "afxdp", "afxdp-nonpmd"):
                again = f"`ovs-vsctl clear Port {quote(interface.name)} qos`"
                fix = (
                    f"{again} has them made again (Linux needs sch_htb), or use ENFORCEMENT=meters"
                )
            yield "no_queue", f"{where}, of type {interface.kind}, lacks its queues: {fix}"
        version = (switch.bridge and switch.bridge.ovs_version) or switch.capabilities.software
        if rate_bps > _OLD_HIGHEST_BPS and _version_tuple(version) < _FIRST_WITH_64_BITS:
            fault = (
                f"Open vSwitch {version} on {switch.node.id} cannot hold {format_rate(rate_bps)}"
            )
            fix = "upgrade to 3.2, give it a capacity of 34Gbps, or use ENFORCEMENT=meters"
            yield "rate_too_high", f"{fault} in a queue: {fix}"

    def _port_errors(self, switch: Switch, port: int, role: str) -> Iterator[Finding]:
        ports = switch.session.ports if switch.session else {}
        if switch.number(port) not in ports:
            known = [f"{n} ({each.name})" for n, each in sorted(ports.items()) if n < 0xFF00]
            listed = ", ".join(known[:_PORTS_LISTED]) + (", ..." if known[_PORTS_LISTED:] else "")
            fault = f"{switch.node.id} has no {role} {switch.interfaces.get(port, port)}"
            fix = (
                "add it with `ovs-vsctl add-port`, or correct the topology (`provisioner discover`)"
            )
            yield "missing_port", f"{fault}, only {listed or 'none'}: {fix}"
            return
        interface, where = switch.interface(port), _port_label(switch, port)
        others = [other for other in self._ports_of(switch.node.id) if other != port]
        if switch.number(port) in map(switch.number, others):
            yield "unusable_port", f"{where} is in the topology twice, by name and by number"
        if interface is None:
            return
        if switch.is_detached(port):
            fault = f"the interface of {where} was deleted, and Open vSwitch ignores a new one"
            fix = f"make it again, set it up as at boot, and run `{_reattach(switch, port)}`"
            yield "unusable_port", f"{fault}: {fix}"
        if interface.bond:
            fix = f"`ovs-vsctl del-port {quote(interface.bond)}`, and add a Linux bond as one port"
            yield "unusable_port", f"{where} is in a bond, which OpenFlow cannot use: {fix}"
        if not interface.carries_ethernet:
            yield "unusable_port", f"{where} carries no Ethernet frames: use vxlan, geneve or gre"
        if interface.protected and any(i.protected for i in map(switch.interface, others) if i):
            fix = f"`ovs-vsctl set Port {quote(interface.name)} protected=false`"
            yield "unusable_port", f"{where} cannot reach other protected ports: {fix}"

    def _link_risks(self, link: Link) -> Iterator[Finding]:
        for end, risk in liveness_risks(link, self._switches):
            yield "port_setup", f"{_port_label(end.switch, end.port)} {risk}"
        for switch in self._ends(link):
            port = link.port_at(switch.node.id)
            if (interface := switch.interface(port)) and interface.policed:
                fix = f"`ovs-vsctl set Interface {quote(interface.name)} ingress_policing_rate=0`"
                yield "port_setup", f"{_port_label(switch, port)} polices what it receives: {fix}"

    def _compare_mtus(self) -> None:
        """Linux lets a VLAN tag ride on top of the MTU, so a link needs no more than the hosts."""
        edges = {
            port.id: mtu
            for node, switch in self._switches.items()
            for port in self._topology.ports_at(node)
            if (mtu := switch.mtu(port.number))
        }
        if len(edges) < 2:
            return
        needed = sorted(edges.values())[-2]  # A frame must fit both ends of its connection.
        too_small: dict[int, int] = {}
        for link in self._topology.links:
            for mtu, fault, fix in self._ends_below_mtu(link, needed):
                too_small[link.index] = min(mtu, too_small.get(link.index, needed))
                detail = f"{fault}, and edge ports have {needed}: {fix}"
                self.problems.append(Problem(kind="mtu", subject=link.id, detail=detail))
                self.link_faults.setdefault(link.index, detail)
        for port, mtu in edges.items() if too_small else ():
            self.mtu_too_small[port] = frozenset(
                link for link in too_small if too_small[link] < mtu
            )

    def _ends_below_mtu(self, link: Link, needed: int) -> Iterator[tuple[int, str, str]]:
        """For each end of a link whose MTU is below `needed`: its MTU, the fault and the fix."""
        for switch in self._ends(link):
            port = link.port_at(switch.node.id)
            if (mtu := switch.mtu(port)) and mtu < needed:
                name = _interface_name(switch, port)
                fix = f"`ovs-vsctl set Interface {name} mtu_request={needed}`"
                yield mtu, f"{_port_label(switch, port)} has an MTU of {mtu}", fix

    def _ends(self, link: Link) -> list[Switch]:
        return [self._switches[end] for end in (link.source, link.target) if end in self._switches]

    def _ports_of(self, node: str) -> list[int]:
        links, edges = self._topology.links_at(node), self._topology.ports_at(node)
        return [link.port_at(node) for link in links] + [port.number for port in edges]


def _shortage_text(switch: Switch, shortage: Shortage) -> str:
    held = f"{shortage.limit - shortage.free} of {shortage.limit}"
    if shortage.resource == "meters":
        return f"its meter table holds {held} meters: release connections that end there"
    if shortage.resource == "groups":
        return f"its group table holds {held} groups: release protected connections that cross it"
    fix = "make room in it. If you raise its limit, have the switch connect again"
    if switch.bridge and switch.bridge.flow_limit is not None:
        fix = f"`ovs-vsctl remove Bridge {quote(switch.bridge.name)} flow_tables 0` lifts the limit"
    return f"its flow table 0 holds {held} flows, and refused more with TABLE_FULL: {fix}"


def _reattach(switch: Switch, port: int) -> str:
    """The command that makes Open vSwitch reopen an interface with its number and settings."""
    interface, bridge = switch.interface(port), switch.bridge
    assert interface and bridge
    name = quote(interface.name)
    settings = [
        quote(f"{key}={json.dumps(value) if ':' in key else value}")
        for key, value in interface.settings.items()
    ]
    return (
        f"ip link set dev {name} up && ovs-vsctl del-port {name} && "
        f"ovs-vsctl add-port {quote(bridge.name)} {name} -- "
        f"set Interface {name} {' '.join([f'ofport_request={switch.number(port)}', *settings])}"
    )


def _interface_name(switch: Switch, port: int) -> str:
    interface = switch.interface(port)
    return quote(interface.name) if interface else str(port)


def _port_label(switch: Switch, port: int) -> str:
    number, described = switch.number(port), switch.openflow_port(port)
    return f"port {number}{f' ({described.name})' if described else ''} of {switch.node.id}"


def _version_tuple(version: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall("[0-9]{1,4}", version)[:2]))
