"""The switch registry: matches OpenFlow connections and OVSDB servers to the topology's nodes."""

import logging
from collections.abc import Callable, Iterator

import eventlet

from provisioner_app.control.model.problems import Problem
from provisioner_app.core.graph.topology import Topology
from provisioner_app.settings import Settings
from provisioner_app.switches.errors import SwitchError
from provisioner_app.switches.fleet.databases import Databases
from provisioner_app.switches.fleet.switch import Switch
from provisioner_app.switches.openflow.messages import Datapath
from provisioner_app.switches.openflow.session import OpenFlowSession
from provisioner_app.switches.ovsdb.queues import QueueTable
from provisioner_app.switches.ovsdb.session import OvsdbSession

log = logging.getLogger(__name__)


class SwitchRegistry:
    """Holds a `Switch` for every node, and keeps its sessions up to date.

    `on_channel_change` is called when a switch gains or loses OpenFlow or OVSDB, and
    `on_setup_change` when its bridge or interfaces change.
    """

    def __init__(
        self,
        topology: Topology,
        settings: Settings,
        on_channel_change: Callable[[Switch], None],
        on_setup_change: Callable[[Switch], None],
    ) -> None:
        self.databases = Databases(settings, self._database_changed, self._inventory_changed)
        self.sessions: dict[Datapath, OpenFlowSession] = {}
        self._settings, self._on_channel_change = settings, on_channel_change
        self._on_setup_change = on_setup_change
        self._ignored: dict[OpenFlowSession, Problem] = {}
        self.switches: dict[str, Switch] = {}
        self._by_dpid: dict[int, Switch] = {}
        self.adopt(topology)

    def adopt(self, topology: Topology) -> list[Switch]:
        """Follow an edit, and return the switches that it removed. Each is known by its dpid.

        Call `refresh` once the owners of the callbacks know the new topology too.
        """
        known, self._by_dpid = self._by_dpid, {}
        self.switches.clear()  # Others hold this dictionary.
        for node in topology.nodes.values():
            switch = known.pop(node.dpid, None) or Switch(
                node, None, QueueTable(node.dpid), {}, None
            )
            database = self.databases.session_of(node)
            switch.node, switch.interfaces = node, topology.interfaces(node.id)
            switch.ovsdb = database if self._settings.enforcement == "queues" else None
            switch.inventory = database.inventory if database else None
            self.switches[node.id] = self._by_dpid[node.dpid] = switch
        for gone in known.values():
            if gone.session:
                self._ignored[gone.session] = _unknown(gone.session)
        return list(known.values())

    def refresh(self, switches: list[Switch]) -> None:
        """Look again at switches that an edit has changed. A new one may be connected already."""
        for switch in switches:
            waiting = [each for each in self._ignored if each.datapath.id == switch.node.dpid]
            if waiting and switch.session is None:
                switch.session = waiting[0]
                del self._ignored[waiting[0]]
            switch.find_named_ports()
            switch.find_bridge()
        for switch in switches:  # Only now, or a new link's far end would seem to be missing.
            self._on_channel_change(switch)

    def switch_on(self, datapath: Datapath) -> Switch | None:
        """The switch on this OpenFlow connection, or None if it is unknown or a duplicate."""
        switch = self._by_dpid.get(datapath.id)
        return switch if switch and switch.session and switch.session.datapath is datapath else None

    def connected(self, datapath: Datapath) -> OpenFlowSession:
        session = self.sessions[datapath] = OpenFlowSession(
            datapath, self._settings.switch_timeout_s
        )
        switch = self._by_dpid.get(datapath.id)
        if switch is None:
            self._ignore(session, _unknown(session))
        elif switch.session:
            eventlet.spawn(self._resolve_duplicate, switch, switch.session, session)
        else:
            self._set_session(switch, session)
        return session

    def disconnected(self, datapath: Datapath) -> None:
        switch, session = self.switch_on(datapath), self.sessions.pop(datapath, None)
        if session is None:
            return
        session.close()
        self._ignored.pop(session, None)
        if switch:
            log.warning("switch %s disconnected", switch.node.id)
            self._set_session(switch, None)
            for duplicate in [each for each in self._ignored if each.datapath.id == datapath.id]:
                duplicate.close()  # It will connect again, and may then be the only one.

    def problems(self) -> Iterator[Problem]:
        yield from self._ignored.values()
        yield from self.databases.problems()
        for node, switch in self.switches.items():
            if switch.session is None:
                detail = f"datapath {switch.node.dpid:016x} is not connected over OpenFlow"
                yield Problem(kind="switch_away", subject=node, detail=detail)
            elif switch.connected and switch.last_error and not switch.in_sync:
                yield Problem(kind="out_of_step", subject=node, detail=switch.last_error)

    def _resolve_duplicate(
        self, switch: Switch, current: OpenFlowSession, newcomer: OpenFlowSession
    ) -> None:
        """Choose between two connections that have the same datapath id.

        If the current one still answers, the newcomer is a duplicate. Otherwise the switch has
        reconnected after a loss that we did not notice.
        """
        try:
            current.exchange([])
        except SwitchError:
            self.disconnected(current.datapath)
        if not newcomer.open or self._by_dpid.get(switch.node.dpid) is not switch:
            return
        if switch.session is None:
            self._set_session(switch, newcomer)
            return
        detail = (
            f"the switches at {switch.session.address} and {newcomer.address} both have datapath "
            f"id {switch.node.dpid:016x}; the second is left alone"
        )
        self._ignore(
            newcomer, Problem(kind="duplicate_dpid", subject=switch.node.id, detail=detail)
        )

    def _ignore(self, session: OpenFlowSession, problem: Problem) -> None:
        log.error("%s: %s", problem.subject, problem.detail)
        self._ignored[session] = problem

    def _set_session(self, switch: Switch, session: OpenFlowSession | None) -> None:
        switch.session, switch.claimed = session, None
        switch.shortages, switch.first_seen = {}, {}  # The switch may have restarted.
        switch.find_named_ports()
        switch.find_bridge()
        self._on_channel_change(switch)

    def _database_changed(self, database: OvsdbSession) -> None:
        database.generation = None  # The database may have come back empty.
        for switch in self.switches.values():
            if switch.ovsdb is database:
                self._on_channel_change(switch)

    def _inventory_changed(self, database: OvsdbSession) -> None:
        for switch in self.switches.values():
            if switch.inventory is database.inventory and switch.find_bridge():
                self._on_setup_change(switch)


def _unknown(session: OpenFlowSession) -> Problem:
    detail = f"a switch at {session.address} is not in the topology, and is left alone"
    return Problem(kind="unknown_switch", subject=f"{session.datapath.id:016x}", detail=detail)
