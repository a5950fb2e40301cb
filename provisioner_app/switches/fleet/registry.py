"""Who is connected: matches OpenFlow connections and OVSDB servers to the topology's nodes."""

import logging
from collections.abc import Callable, Iterator
from functools import partial

import eventlet

from provisioner_app.control.model.problems import Problem
from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.topology import Topology
from provisioner_app.settings import Settings
from provisioner_app.switches.errors import SwitchError
from provisioner_app.switches.fleet.switch import Switch
from provisioner_app.switches.openflow.messages import Datapath
from provisioner_app.switches.openflow.session import OpenFlowSession
from provisioner_app.switches.ovsdb.queues import QueueTable
from provisioner_app.switches.ovsdb.session import OvsdbSession, check_address

log = logging.getLogger(__name__)


class Registry:
    """Calls `on_change` with each switch that gains or loses a channel.

    It calls `on_news` with each one whose bridge or interfaces have changed.
    """

    def __init__(
        self,
        topology: Topology,
        settings: Settings,
        on_change: Callable[[Switch], None],
        on_news: Callable[[Switch], None],
    ) -> None:
        self.databases: dict[str, OvsdbSession] = {}
        self.sessions: dict[Datapath, OpenFlowSession] = {}
        self._settings, self._on_change = settings, on_change
        self._on_news = on_news
        self._strangers: dict[OpenFlowSession, Problem] = {}
        self.switches: dict[str, Switch] = {}
        for node in topology.nodes.values():
            database = self._database(node.ovsdb)
            self.switches[node.id] = Switch(
                node,
                database if settings.enforcement == "queues" else None,
                QueueTable(node.dpid),
                topology.interfaces(node.id),
                database.inventory if database else None,
            )
        self._by_dpid = {switch.node.dpid: switch for switch in self.switches.values()}

    def switch_on(self, datapath: Datapath) -> Switch | None:
        """The switch that this connection speaks for; None for a stranger's."""
        switch = self._by_dpid.get(datapath.id)
        return switch if switch and switch.session and switch.session.datapath is datapath else None

    def connected(self, datapath: Datapath) -> OpenFlowSession:
        session = self.sessions[datapath] = OpenFlowSession(
            datapath, self._settings.switch_timeout_s
        )
        switch = self._by_dpid.get(datapath.id)
        if switch is None:
            detail = f"a switch at {session.address} is not in the topology, and is left alone"
            self._turn_away(
                session,
                Problem(kind="unknown_switch", subject=f"{datapath.id:016x}", detail=detail),
            )
        elif switch.session:
            eventlet.spawn(self._contest, switch, switch.session, session)
        else:
            self._seat(switch, session)
        return session

    def disconnected(self, datapath: Datapath) -> None:
        switch, session = self.switch_on(datapath), self.sessions.pop(datapath, None)
        if session is None:
            return
        session.close()
        self._strangers.pop(session, None)
        if switch:
            log.warning("switch %s disconnected", switch.node.id)
            self._seat(switch, None)
            for rival in [each for each in self._strangers if each.datapath.id == datapath.id]:
                rival.close()  # It will connect again, and may then be the only one.

    def problems(self) -> Iterator[Problem]:
        yield from self._strangers.values()
        for address, database in self.databases.items():
            if not database.connected and self._settings.enforcement == "queues":
                yield Problem(kind="ovsdb_away", subject=address, detail=database.trouble)
        for node, switch in self.switches.items():
            if switch.session is None:
                detail = f"datapath {switch.node.dpid:016x} is not connected over OpenFlow"
                yield Problem(kind="switch_away", subject=node, detail=detail)
            elif switch.connected and switch.trouble and not switch.in_step:
                yield Problem(kind="out_of_step", subject=node, detail=switch.trouble)

    def _contest(self, switch: Switch, holder: OpenFlowSession, newcomer: OpenFlowSession) -> None:
        """One datapath id, two connections: a duplicate, or a switch back from a silent loss."""
        try:
            holder.exchange([])
        except SwitchError:
            self.disconnected(holder.datapath)
        if not newcomer.open:
            return
        if switch.session is None:
            self._seat(switch, newcomer)
            return
        detail = (
            f"the switches at {switch.session.address} and {newcomer.address} both have datapath "
            f"id {switch.node.dpid:016x}; the second is left alone"
        )
        self._turn_away(
            newcomer, Problem(kind="duplicate_dpid", subject=switch.node.id, detail=detail)
        )

    def _turn_away(self, session: OpenFlowSession, problem: Problem) -> None:
        log.error("%s: %s", problem.subject, problem.detail)
        self._strangers[session] = problem

    def _seat(self, switch: Switch, session: OpenFlowSession | None) -> None:
        switch.session, switch.claimed = session, None
        switch.shortages, switch.attached = {}, {}  # It may have restarted.
        switch.find_named_ports()
        switch.find_bridge()
        self._on_change(switch)

    def _database(self, own_address: str | None) -> OvsdbSession | None:
        """Meters need none, but one that is named still tells how its switches are set up."""
        is_needed = self._settings.enforcement == "queues"
        if not (is_needed or own_address or "ovsdb" in self._settings.model_fields_set):
            return None
        address = own_address or self._settings.ovsdb
        if address not in self.databases:
            try:
                check_address(address, self._settings)
            except InputError:
                if is_needed:
                    raise
                return None
            on_state = partial(self._database_changed, address)
            self.databases[address] = OvsdbSession(
                address,
                self._settings.switch_timeout_s,
                on_state,
                partial(self._inventory_changed, address),
            )
        return self.databases[address]

    def _database_changed(self, address: str) -> None:
        database = self.databases[address]
        database.generation = None  # It may have come back empty.
        for switch in self.switches.values():
            if switch.ovsdb is database:
                self._on_change(switch)

    def _inventory_changed(self, address: str) -> None:
        inventory = self.databases[address].inventory
        for switch in self.switches.values():
            if switch.inventory is inventory and switch.find_bridge():
                self._on_news(switch)
