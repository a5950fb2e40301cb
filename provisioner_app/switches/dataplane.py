"""The controller's dataplane on OpenFlow switches."""

import logging
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import chain

import eventlet

from provisioner_app.control.model.dataplane import Dataplane, LinkStates, SwitchState
from provisioner_app.control.model.exceptions import NotInstalledError
from provisioner_app.control.model.problems import Problem
from provisioner_app.control.model.record import Record
from provisioner_app.control.state.state import State
from provisioner_app.settings import Settings
from provisioner_app.store.base import Term
from provisioner_app.switches.fleet.fence import Fence
from provisioner_app.switches.fleet.registry import SwitchRegistry
from provisioner_app.switches.fleet.repair_schedule import is_urgent, next_pass, pause_after
from provisioner_app.switches.fleet.switch import Failures, Switch, in_parallel
from provisioner_app.switches.health.link_monitor import LinkMonitor
from provisioner_app.switches.health.liveness import update_guards
from provisioner_app.switches.health.port_monitor import PortMonitor
from provisioner_app.switches.health.setup_check import SetupCheck
from provisioner_app.switches.health.telemetry import Telemetry
from provisioner_app.switches.openflow import messages
from provisioner_app.switches.openflow.flow_messages import removed_cookie, removed_key
from provisioner_app.switches.openflow.messages import Datapath, Message
from provisioner_app.switches.openflow.session import OpenFlowSession, RefusedError
from provisioner_app.switches.programming.reconcile import Reconciliation
from provisioner_app.switches.programming.rollout import Rollout
from provisioner_app.switches.programming.transition import transition
from provisioner_app.switches.rules.builder import RuleBuilder
from provisioner_app.switches.rules.difference import Difference
from provisioner_app.switches.rules.entries import COOKIE, COOKIE_MASK, connection_of
from provisioner_app.switches.rules.lldp import probe_origin

log = logging.getLogger(__name__)

_START_GRACE_S = 10.0  # From the first switch in step, how long the rest are waited for.
_TAKEOVER_GRACE_S = 1.0  # A standby's switches are connected already.
_LONGEST_RETRY_S = 8.0


class OpenFlowDataplane(Dataplane):
    def __init__(self, settings: Settings, state: State) -> None:
        super().__init__()
        self._settings, self._state = settings, state
        self.registry = SwitchRegistry(
            state.topology, settings, self._channel_changed, self._look_again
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
        self._inspected: SetupCheck | None = None
        self._logged: set[Problem] = set()
        self._links = LinkMonitor(state.topology, self._switches, settings.link_hold_s)
        self._ports = PortMonitor(state.topology, self._switches, settings.link_hold_s)
        self._telemetry = Telemetry(self, self._switches, self._links, state, self._builder)
        self._fence = Fence(leading=False)
        self._ready_at: float | None = None
        self._gathered = False  # Whether all the switches have been connected at once.
        self._ending: set[int] = set()  # Connections whose flows may go before the books say so.
        self._started_at = self._rested_at = time.monotonic()

    def start(self) -> None:
        if not all(switch.inventory for switch in self._switches.values()):
            log.warning(
                "switches with no usable OVSDB address are not checked for fail mode, MTU or bonds"
            )
        for database in self.registry.databases.values():
            eventlet.spawn(database.run)
        eventlet.spawn(self._telemetry.run, self._settings.stats_interval_s)

    # What the switches say

    def on_connect(self, datapath: Datapath) -> None:
        datapath.socket.intercept = partial(self._take, self.registry.connected(datapath))

    def on_port_status(self, message: Message) -> None:
        if session := self.registry.sessions.get(message.datapath):
            session.on_port_status(message)
        if switch := self.registry.switch_on(message.datapath):
            switch.find_named_ports()
            if message.reason == messages.ofp.OFPPR_ADD:
                switch.check_at = 0.0  # A new port has no QoS row.
                switch.first_seen.pop(message.desc.port_no, None)
            self._look_again(switch)

    def _take(self, session: OpenFlowSession, message: bytes) -> bool:
        if message[1] != messages.ofp.OFPT_FLOW_REMOVED:
            return session.take_reply(message)
        cookie = removed_cookie(message)
        if cookie & COOKIE_MASK != COOKIE:
            return False
        if switch := self.registry.switch_on(session.datapath):
            self._flow_removed(switch, connection_of(cookie), message)
        return True

    def _flow_removed(self, switch: Switch, owner: int, message: bytes) -> None:
        """Either its connection has ended or moved, or the flow must come back."""
        node, record = switch.node.id, self._state.records.get(owner)
        if not owner:
            ports = (port.id for port in self._state.topology.ports_at(node))
            at_ports = chain.from_iterable(map(self._state.matches.ip_connections_at, ports))
            crossing = [each for each in at_ports if each.rate_bps]
        elif record and node in record.path.nodes and owner not in self._ending:
            crossing = [record]
        else:
            return
        if switch.check_at > 0:  # Or it is due already, and thousands of these may be coming.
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
        self._look_again(switch)

    def _look_again(self, switch: Switch) -> None:
        self._look_at_ports(switch)
        update_guards(switch, self._state.topology, self._switches)
        self._inspected = None
        self.on_change()

    def _look_at_ports(self, switch: Switch) -> None:
        for monitor in (self._links, self._ports):
            monitor.update(switch.node.id, time.monotonic())

    @property
    def _inspection(self) -> SetupCheck:
        if self._inspected is None:
            self._inspected = SetupCheck(self._state.topology, self._switches, self._settings)
            problems = set(self._inspected.problems)
            for new in problems - self._logged:
                level = logging.ERROR if new.severity == "error" else logging.WARNING
                log.log(level, "%s: %s", new.subject, new.detail)
            self._logged = problems
        return self._inspected

    # What the controller asks

    def take(self, term: Term | None) -> None:
        self.let_go()
        self._fence, self._ready_at = Fence(leading=True, term=term), None
        self._gathered = False

    def let_go(self) -> None:
        self._fence.close()
        for switch in self._switches.values():
            switch.claimed = None
            switch.mark_out_of_sync()

    def ready(self) -> bool:
        return self._ready_at is not None and time.monotonic() >= self._ready_at

    def gathered(self) -> bool:
        switches = self._switches.values()
        if not self._gathered and all(each.connected for each in switches):
            log.info("all %d switches have connected", len(switches))
            self._gathered = True
        return self._gathered or self.ready()

    def link_states(self) -> LinkStates:
        # Until all have had their time, no switch is used: paths would bend around the slow ones.
        gathered, switches = self.gathered(), self._switches.items()
        away = (n for n, each in switches if not (gathered and (each.in_sync or each.is_unchecked)))
        unreachable = (link for node in away for _, link in self._state.topology.neighbours[node])
        now, found = time.monotonic(), self._inspection
        down, ports_down = self._links.down(now), self._ports.down(now, self._state.ports_down)
        return LinkStates(
            down, frozenset(unreachable), found.misconfigured, found.mtu_too_small, ports_down
        )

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
        found += self._inspection.whole_port_mtu_warnings(self._state.matches.whole_ports())
        return sorted(found + self._inspection.problems, key=lambda each: each.severity)

    def port_fault(self, port: str) -> str | None:
        return self._inspection.port_faults.get(port)

    def pair_fault(self, one: str, other: str) -> str | None:
        ports = [self._state.topology.ports[end] for end in (one, other)]
        fault = self._switches[ports[0].node].capabilities.meter_fault
        if fault and ports[0].node == ports[1].node and not all(p.capacity_bps for p in ports):
            return f"{fault}, so a connection within it needs two ports with a `capacity`"
        return None

    def link_fault(self, link: int) -> str | None:
        return self._inspection.link_faults.get(link)

    def port_number(self, node: str, port: int) -> int:
        switch = self._switches[node]
        return switch.numbers.get(port, 0) if port in switch.interfaces else port

    def due_for_repair(self) -> list[str]:
        def connections_at(switch: Switch) -> int:
            return len(self._state.records_at(switch.node.id))

        now = time.monotonic()
        due = next_pass(self._switches.values(), connections_at, now, now >= self._rested_at)
        return [switch.node.id for switch in due]

    def repair(self, nodes: Sequence[str]) -> None:
        switches = [self._switches[node] for node in nodes]
        epochs = {switch: switch.epoch for switch in switches}
        routine, cpu_s = not any(map(is_urgent, switches)), time.thread_time()
        for switch in switches:  # Set first: news that arrives meanwhile calls for another pass.
            switch.check_at = time.monotonic() + self._settings.reconcile_interval_s
        known = [(each.capabilities, each.ports_missing_queues) for each in switches]
        was_short = [shortage for each in switches for shortage in each.shortages.values()]
        for shortage in was_short:  # What was refused may have found another way, or gone.
            shortage.needed //= 2
        done = Reconciliation(switches, self._state, self._builder, self._fence)
        done.run()
        is_short = was_short or any(each.shortages for each in switches)
        if is_short or known != [
            (each.capabilities, each.ports_missing_queues) for each in switches
        ]:
            self._inspected = None
        if routine:
            self._rested_at = time.monotonic() + pause_after(time.thread_time() - cpu_s)
        self._set_aside(done.failures)
        returned = []
        for switch in switches:
            self._look_at_ports(switch)
            self.repairs += done.repairs[switch]
            if done.repairs[switch]:
                work = (f"{n} {kind} {what}" for (kind, what), n in done.repairs[switch].items())
                log.info("switch %s: %s", switch.node.id, ", ".join(work))
            if switch.epoch == epochs[switch]:
                returned += [] if switch.in_sync else [switch]
                switch.in_sync, switch.last_error, switch.failures = True, "", 0
                switch.note_interfaces()
        if returned:
            self._note_readiness()
            in_parallel(returned, self._telemetry.probe)

    def _note_readiness(self) -> None:
        now, switches = time.monotonic(), self._switches.values()
        was_ready = self.ready()
        if all(switch.in_sync for switch in switches):
            self._ready_at = min(now, self._ready_at or now)
            log.info("all %d switches are %s", len(switches), "back" if was_ready else "ready")
        elif self._ready_at is None:
            starting = now < self._started_at + _START_GRACE_S or not self._fence.replicated
            self._ready_at = now + (_START_GRACE_S if starting else _TAKEOVER_GRACE_S)

    @contextmanager
    def changing(
        self, before: Sequence[Record], after: Sequence[Record], busy: bool
    ) -> Iterator[None]:
        plan = partial(transition, before, after, self._switches, self._state, self._builder)
        differences = plan()
        if unchecked := [
            each
            for each in differences
            if differences[each].needs_confirmation and not each.in_sync
        ]:
            self._compare_first(unchecked)
            differences = plan()  # They hang on what a switch can do.
        for switch in [each for each in differences if each.is_unchecked]:
            del differences[switch]  # Nothing there must be confirmed.
            switch.check_at = -1.0  # Ahead of the others that wait.
        rollout = Rollout(differences, self._fence, self._state.clock)
        self._ending = {each.id for each in before} - {each.id for each in after}
        try:
            rollout.make(stop_at_failure=True)
            for switch, error in rollout.failures.items():
                nodes = (each.node.id for each in rollout.failures)
                raise NotInstalledError(f"switch {switch.node.id} did not confirm: {error}", nodes)
            yield
        except Exception as error:
            new_ids = {each.id for each in after} - {each.id for each in before}
            if full := self._take_back(differences, rollout.failures, new_ids):
                raise full from error
            raise
        finally:
            self._ending = set()
        rollout.clean_up(confirm=not busy)
        self._set_aside(rollout.failures)
        if short := [each for each in differences if each.shortages and each.in_sync]:
            self._set_aside(in_parallel(short, Switch.measure_shortages))
            self._inspected = None

    def _take_back(
        self, differences: Mapping[Switch, Difference], failures: Failures, new_ids: set[int]
    ) -> NotInstalledError | None:
        """Undo a change. If switches were merely full, gives the error that says whom to refuse.

        A full switch is not set aside, since its connections can still be throttled and upgraded.
        """
        full = {
            switch: switch.shortages[error.full_table]
            for switch, error in failures.items()
            if isinstance(error, RefusedError) and error.full_table in switch.shortages
        }
        too_large = {each: full[each].note_refusal(differences[each], new_ids) for each in full}
        changed = [
            each for each, steps in differences.items() if steps.needs_confirmation or steps.shut
        ]
        self._undo(changed, {each: failures[each] for each in failures.keys() - full.keys()})
        if not full or full.keys() != failures.keys():
            return None
        switch = next(iter(full))
        # Where a switch is now closed, every request is decided again, and goes round it.
        refused = (too_large[each] for each in full if not full[each].excludes_switch)
        why = f"switch {switch.node.id} did not confirm: {failures[switch]}"
        return NotInstalledError(why, connections=filter(None, refused))

    def _compare_first(self, switches: list[Switch]) -> None:
        """Those that a change needs are compared out of turn, as after a restart."""
        known = self.link_states(), self._inspection.port_faults
        self.repair([each.node.id for each in switches if each.is_unchecked])
        if away := [each.node.id for each in switches if not each.in_sync]:
            raise NotInstalledError(f"switch {away[0]} is away", away)
        if known != (self.link_states(), self._inspection.port_faults):
            raise NotInstalledError("comparing the switches has shown a fault")

    def _undo(self, switches: list[Switch], failures: Failures) -> None:
        """Back to the books, on every channel that still answers."""
        if switches and self._fence.open:
            undo = Reconciliation(switches, self._state, self._builder, self._fence, not failures)
            undo.run()
            self._inspected = None
            self._set_aside(undo.failures | failures)

    def _set_aside(self, failures: Failures) -> None:
        """Route nothing new through these switches until a repair succeeds."""
        for switch, error in failures.items():
            if switch.connected and str(error) != switch.last_error and self._fence.open:
                log.warning("switch %s: %s", switch.node.id, error)
            switch.mark_out_of_sync()
            switch.last_error, switch.failures = str(error), switch.failures + 1
            pause_s = min(_LONGEST_RETRY_S, 0.25 * 2 ** min(switch.failures, 10))
            switch.check_at = time.monotonic() + pause_s
        if failures:
            self.on_change()
