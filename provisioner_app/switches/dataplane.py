"""The `Dataplane` for OpenFlow switches. It passes events and requests to the parts below it."""

import logging
import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from functools import partial
from itertools import chain

import eventlet

from provisioner_app.control.model.dataplane import Dataplane, LinkReport, SwitchState
from provisioner_app.control.model.exceptions import NotInstalledError
from provisioner_app.control.model.problems import Problem
from provisioner_app.control.model.record import Record
from provisioner_app.control.state.state import State
from provisioner_app.core.graph.edit import PortNumbers, TopologyEdit
from provisioner_app.core.graph.topology import Topology
from provisioner_app.settings import Settings
from provisioner_app.store.base import LeaderTerm
from provisioner_app.switches.fleet import edits
from provisioner_app.switches.fleet.fence import Fence
from provisioner_app.switches.fleet.readiness import Readiness
from provisioner_app.switches.fleet.registry import SwitchRegistry
from provisioner_app.switches.fleet.switch import Switch, in_parallel
from provisioner_app.switches.health.link_monitor import LinkMonitor
from provisioner_app.switches.health.liveness import update_guards
from provisioner_app.switches.health.port_monitor import PortMonitor
from provisioner_app.switches.health.setup_check import SetupCheck
from provisioner_app.switches.health.telemetry import Telemetry
from provisioner_app.switches.openflow import messages
from provisioner_app.switches.openflow.flow_messages import removed_cookie, removed_key
from provisioner_app.switches.openflow.messages import Datapath, Message
from provisioner_app.switches.openflow.session import OpenFlowSession
from provisioner_app.switches.programming.programmer import Programmer
from provisioner_app.switches.programming.reconcile import Clearing
from provisioner_app.switches.rules.builder import RuleBuilder
from provisioner_app.switches.rules.entries import COOKIE, COOKIE_MASK, connection_of
from provisioner_app.switches.rules.legs import switches_of
from provisioner_app.switches.rules.lldp import probe_origin

log = logging.getLogger(__name__)


class OpenFlowDataplane(Dataplane):
    def __init__(self, settings: Settings, state: State) -> None:
        super().__init__()
        self._settings, self._state = settings, state
        self.registry = SwitchRegistry(
            state.topology, settings, self._channel_changed, self._setup_changed
        )
        self._switches = switches = self.registry.switches
        self._builder = RuleBuilder(
            state.topology,
            settings.enforcement,
            settings.rate_scale,
            lambda node: switches[node].traits(),
            settings.lend_idle,
            settings.frame_overhead,
        )
        self._last_setup_check: SetupCheck | None = None
        self._logged: set[Problem] = set()
        self._links = LinkMonitor(state.topology, self._switches, settings.link_hold_s)
        self._ports = PortMonitor(state.topology, self._switches, settings.link_hold_s)
        self._telemetry = Telemetry(self, self._switches, self._links, state, self._builder)
        self._readiness = Readiness(switches.values())
        self._programmer = Programmer(
            switches,
            state,
            self._builder,
            settings.reconcile_interval_s,
            on_setup_change=self._forget_setup_check,
            on_failure=lambda: self.on_change(),  # The controller sets `on_change` later.
        )
        self.repairs = self._programmer.repairs
        self._removed: tuple[list[Switch], RuleBuilder] | None = None  # By the last edit.
        self._has_started = False
        state.on_new_topology = self._follow_edit

    def start(self) -> None:
        if not all(switch.inventory for switch in self._switches.values()):
            log.warning(
                "switches with no usable OVSDB address are not checked for fail mode, MTU or bonds"
            )
        self._has_started = True
        self.registry.databases.close_unused(self._state.topology)
        self.registry.databases.connect()
        eventlet.spawn(self._telemetry.run, self._settings.stats_interval_s)

    # Events from the switches

    def on_connect(self, datapath: Datapath) -> None:
        datapath.socket.intercept = partial(self._intercept, self.registry.connected(datapath))

    def on_port_status(self, message: Message) -> None:
        if session := self.registry.sessions.get(message.datapath):
            session.on_port_status(message)
        if switch := self.registry.switch_on(message.datapath):
            switch.find_named_ports()
            if message.reason == messages.ofp.OFPPR_ADD:
                switch.check_at = 0.0  # A new port has no QoS row.
                switch.first_seen.pop(message.desc.port_no, None)
            self._setup_changed(switch)

    def _intercept(self, session: OpenFlowSession, message: bytes) -> bool:
        """Handle a raw message if it is ours. Returns False to leave it to the framework."""
        if message[1] != messages.ofp.OFPT_FLOW_REMOVED:
            return session.take_reply(message)
        cookie = removed_cookie(message)
        if cookie & COOKIE_MASK != COOKIE:
            return False
        if switch := self.registry.switch_on(session.datapath):
            self._flow_removed(switch, connection_of(cookie), message)
        return True

    def _flow_removed(self, switch: Switch, owner: int, message: bytes) -> None:
        """Ask for a repair if the removed flow is still wanted. `owner` is 0 for a shared flow."""
        node, record = switch.node.id, self._state.records.get(owner)
        if not owner:
            ports = (port.id for port in self._state.topology.ports_at(node))
            at_ports = chain.from_iterable(map(self._state.matches.ip_connections_at, ports))
            crossing = [each for each in at_ports if each.rate_bps]
        elif (
            record
            and node in switches_of(record, self._state.topology)
            and owner not in self._programmer.ending
        ):
            crossing = [record]
        else:
            return
        # Skip the work if a repair is due already, since thousands of these may be coming.
        if switch.check_at > 0:
            flow = self._builder.whole_switch(node, crossing).flows.get(removed_key(message))
            if flow and (flow.end_s is None or flow.end_s > self._state.clock()):
                switch.check_at = 0.0
        self.on_change()

    def on_packet_in(self, message: Message) -> None:
        switch, origin = self.registry.switch_on(message.datapath), probe_origin(message.data)
        if switch and origin:
            at = switch.node.dpid, message.match["in_port"]
            if self._links.probe_received(at, origin, time.monotonic()):
                for problem in self._links.problems():
                    log.error("link %s: %s", problem.subject, problem.detail)
                self.on_change()

    def _channel_changed(self, switch: Switch) -> None:
        switch.mark_out_of_sync()
        self._setup_changed(switch)

    def _setup_changed(self, switch: Switch) -> None:
        self._update_monitors(switch)
        update_guards(switch, self._state.topology, self._switches)
        self._forget_setup_check()
        self.on_change()

    def _forget_setup_check(self) -> None:
        self._last_setup_check = None

    def _update_monitors(self, switch: Switch) -> None:
        for monitor in (self._links, self._ports):
            monitor.update(switch.node.id, time.monotonic())

    @property
    def _setup_check(self) -> SetupCheck:
        """The faults in the switches' set-up. They are cached, and each new one is logged once."""
        if self._last_setup_check is None:
            self._last_setup_check = SetupCheck(
                self._state.topology, self._switches, self._settings
            )
            problems = set(self._last_setup_check.problems)
            for new in problems - self._logged:
                level = logging.ERROR if new.severity == "error" else logging.WARNING
                log.log(level, "%s: %s", new.subject, new.detail)
            self._logged = problems
        return self._last_setup_check

    # Edits of the topology

    def port_numbers(self) -> PortNumbers:
        return edits.port_numbers(self._switches)

    def check(self, topology: Topology) -> None:
        for node in topology.nodes.values():
            self.registry.databases.address_of(node)

    def link_states_after(self, edit: TopologyEdit) -> LinkReport:
        known, switches = LinkReport(ports_down=self._state.ports_down), None
        if self.can_route():
            known, switches = self.link_states(), self._switches
        report = edits.with_new_links(known.renumbered(edit), edit, switches)
        return report._replace(no_failover=self._without_failover(edit.new))

    def _follow_edit(self) -> None:
        """The state has just moved to another topology. This must not yield."""
        old, new = copy(self._builder), self._state.topology
        edit = TopologyEdit(old.topology, new, self.port_numbers())
        self._removed = self.registry.adopt(new), old
        self._builder.adopt(new)
        self._links.adopt(edit)
        self._ports.adopt(edit)
        self.link_bps = {edit.links[x]: bps for x, bps in self.link_bps.items() if x in edit.links}
        self.registry.refresh([self._switches[node] for node in edits.rewired(edit.old, new)])
        for switch in self._switches.values() if edits.has_new_prefixes(edit.old, new) else ():
            switch.check_at = 0.0
        self._forget_setup_check()
        if not self._programmer.fence.open:
            self.registry.databases.close_unused(new)
        if self._has_started:
            self.registry.databases.connect()

    def finish_edit(self, nodes: Collection[str]) -> list[str]:
        switches = [self._switches[node] for node in nodes if node in self._switches]
        self._repair_now([each for each in switches if each.connected])
        late = [each.node.id for each in switches if not each.in_sync]
        if self._removed:
            (removed, builder), self._removed = self._removed, None
            connected = [each for each in removed if each.connected]
            Clearing(connected, self._state, builder, self._programmer.fence).run()
        self.registry.databases.close_unused(self._state.topology)
        return sorted(late)

    # Calls from the controller

    def start_leading(self, term: LeaderTerm | None) -> None:
        self.stop_leading()
        self._programmer.fence = Fence(leading=True, term=term)
        self._readiness.reset()

    def stop_leading(self) -> None:
        self._programmer.fence.close()
        for switch in self._switches.values():
            switch.claimed = None
            switch.mark_out_of_sync()

    def ready(self) -> bool:
        return self._readiness.is_ready()

    def can_route(self) -> bool:
        return self._readiness.can_route()

    def link_states(self) -> LinkReport:
        # No switch is used until all have had time to connect, or paths would avoid the slow ones.
        can_route = self.can_route()
        unreachable = (
            link
            for node, switch in self._switches.items()
            if not (can_route and (switch.in_sync or switch.is_unchecked))
            for _, link in self._state.topology.neighbours[node]
        )
        now, found = time.monotonic(), self._setup_check
        down, ports_down = self._links.down(now), self._ports.down(now, self._state.ports_down)
        return LinkReport(
            down,
            frozenset(unreachable),
            found.misconfigured,
            found.mtu_too_small,
            ports_down,
            self._without_failover(self._state.topology),
            found.groups_full,
        )

    def _without_failover(self, topology: Topology) -> frozenset[int]:
        if not self._builder.has_queues:
            return frozenset(range(len(topology.links)))
        lacking = {node for node, each in self._switches.items() if not each.capabilities.groups}
        nodes = lacking.intersection(topology.nodes)
        return frozenset(link.index for node in nodes for link in topology.links_at(node))

    def switch_states(self) -> dict[str, SwitchState]:
        return {
            node: SwitchState(
                bool(each.session), each.ovsdb.connected if each.ovsdb else None, each.in_sync
            )
            for node, each in self._switches.items()
        }

    def problems(self) -> list[Problem]:
        detail = "its packets bypass its queue or meter, so it is not held to its rate"
        unenforced = [
            Problem(kind="not_enforced", subject=str(key), detail=detail)
            for key, enforced in self.enforced.items()
            if not enforced and key in self._state.records
        ]
        found = [*self.registry.problems(), *self._links.problems(), *unenforced]
        found += self._setup_check.whole_port_mtu_warnings(self._state.matches.whole_ports())
        return sorted(found + self._setup_check.problems, key=lambda each: each.severity)

    def port_fault(self, port: str, later: bool = False) -> str | None:
        found = self._setup_check
        return (found.lasting_port_faults if later else found.port_faults).get(port)

    def pair_fault(self, one: str, other: str) -> str | None:
        ports = [self._state.topology.ports[end] for end in (one, other)]
        fault = self._switches[ports[0].node].capabilities.meter_fault
        if fault and ports[0].node == ports[1].node and not all(p.capacity_bps for p in ports):
            return f"{fault}, so a connection within it needs two ports with a `capacity`"
        return None

    def protection_fault(self) -> str | None:
        if not self._builder.has_queues:
            return (
                "it needs ENFORCEMENT=queues, since meters cannot make room for a backup "
                "without the controller"
            )
        if not any(each.capabilities.groups for each in self._switches.values()):
            return "no switch has fast-failover groups"
        return None

    def link_fault(self, link: int) -> str | None:
        return self._setup_check.link_faults.get(link)

    def port_number(self, node: str, port: int) -> int:
        switch = self._switches[node]
        return switch.numbers.get(port, 0) if port in switch.interfaces else port

    def due_for_repair(self) -> list[str]:
        return [switch.node.id for switch in self._programmer.due_for_repair(self.is_reloading)]

    def repair(self, nodes: Sequence[str]) -> None:
        switches = [self._switches[node] for node in nodes]
        if switches and not self._programmer.start_audit(switches):
            self._repair_now(switches)

    def _repair_now(self, switches: list[Switch]) -> None:
        synced = self._programmer.repair(switches)
        for switch in switches:
            self._update_monitors(switch)
        if synced:
            self._readiness.note_synced(self._programmer.fence.replicated)
            in_parallel(synced, self._telemetry.probe)

    @contextmanager
    def changing(
        self, before: Sequence[Record], after: Sequence[Record], busy: bool
    ) -> Iterator[None]:
        with self._programmer.changing(before, after, busy, self._sync_first):
            yield

    def _sync_first(self, switches: list[Switch]) -> None:
        """Repair the switches that a change needs ahead of their turn, as after a restart.

        The change fails if the repair finds a fault that its decision did not know of.
        """
        known = self.link_states(), self._setup_check.port_faults
        self._repair_now([each for each in switches if each.is_unchecked])
        if unreachable := [each.node.id for each in switches if not each.in_sync]:
            raise NotInstalledError(f"switch {unreachable[0]} is unreachable", unreachable)
        if known != (self.link_states(), self._setup_check.port_faults):
            raise NotInstalledError("comparing the switches has shown a fault")
