"""The sessions with the switches' OVSDB servers. Nodes with the same address share one."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import eventlet

from provisioner_app.control.model.problems import Problem
from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.topology import Node, Topology
from provisioner_app.settings import Settings
from provisioner_app.switches.ovsdb.session import OvsdbSession, check_address


class Databases:
    """The callbacks get a session that has connected or been lost, or has a new inventory."""

    def __init__(
        self,
        settings: Settings,
        on_state: Callable[[OvsdbSession], None],
        on_inventory: Callable[[OvsdbSession], None],
    ) -> None:
        self._settings, self._on_state, self._on_inventory = settings, on_state, on_inventory
        self._sessions: dict[str, OvsdbSession] = {}
        self._threads: dict[str, Any] = {}
        self._are_needed = settings.enforcement == "queues"

    def address_of(self, node: Node) -> str | None:
        """Raises `InputError` if queues need a server, and its address can never work.

        Meters need no OVSDB. A server that is configured is still used, to check the switch's
        set-up.
        """
        if not (self._are_needed or node.ovsdb or "ovsdb" in self._settings.model_fields_set):
            return None
        address = node.ovsdb or self._settings.ovsdb
        try:
            check_address(address, self._settings)
        except InputError:
            if self._are_needed:
                raise
            return None
        return address

    def session_of(self, node: Node) -> OvsdbSession | None:
        """A new session connects at the next `connect`."""
        address = self.address_of(node)
        if address and address not in self._sessions:
            self._sessions[address] = OvsdbSession(
                address,
                self._settings.switch_timeout_s,
                partial(self._tell, self._on_state, address),
                partial(self._tell, self._on_inventory, address),
            )
        return self._sessions[address] if address else None

    def connect(self) -> None:
        for address in self._sessions.keys() - self._threads.keys():
            self._threads[address] = eventlet.spawn(self._sessions[address].run)

    def close_unused(self, topology: Topology) -> None:
        for address in self._sessions.keys() - set(map(self.address_of, topology.nodes.values())):
            del self._sessions[address]
            if address in self._threads:
                eventlet.spawn(self._threads.pop(address).kill)  # `kill` itself would yield.

    def problems(self) -> Iterator[Problem]:
        for address, session in self._sessions.items():
            if self._are_needed and not session.connected:
                yield Problem(kind="ovsdb_away", subject=address, detail=session.last_error)

    def _tell(self, callback: Callable[[OvsdbSession], None], address: str) -> None:
        if session := self._sessions.get(address):
            callback(session)
