"""The connections on a topology, and the parts that account for them."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from math import fsum, inf
from typing import Any, Self

from provisioner_app.core.graph.routes import Routes
from provisioner_app.core.graph.topology import Topology
from provisioner_app.core.ledger.agenda import Agenda
from provisioner_app.core.ledger.backups import Backups
from provisioner_app.core.ledger.cag import Cag
from provisioner_app.core.ledger.calendar import NOTHING_BOOKED, Calendar
from provisioner_app.core.ledger.capacity import Capacity
from provisioner_app.core.ledger.connection import Connection
from provisioner_app.core.ledger.demand import Demand
from provisioner_app.core.ledger.link_states import LinkStates
from provisioner_app.core.ledger.part import Part
from provisioner_app.core.ledger.recovery import Recovery
from provisioner_app.core.ledger.transfers import Transfers
from provisioner_app.core.ledger.windows import Window
from provisioner_app.core.terms.contract import Contract

# A running sum is added up afresh when an amount this many times the rest is taken out of it,
# because that amount's rounding error would swamp the rest.
_ROUNDING_RATIO = 1e3
_MANY, _AS_USUAL = 16, nullcontext()


class OverbookedError(Exception):
    """A change that would overbook a link or take a connection outside its rates."""


class Ledger(Part):
    """Connections change only by `put`, `remove` and `lift`, which keep every part up to date.

    Their work grows with the length of the path, not with the size of the topology.
    """

    def __init__(self, topology: Topology, connections_per_link: int | None = None) -> None:
        self.topology, self.routes = topology, Routes(topology)
        self.now = 0.0  # Set by the caller, because the core reads no clock.
        self.is_forecast = False  # True for a copy that has been run forward in time.
        self.connections: dict[int, Connection] = {}

        self.capacity = Capacity(topology, connections_per_link)
        self.cag = Cag(len(topology.ledger_links))
        self.links = LinkStates()
        self.calendar = Calendar()
        self.backups = Backups(topology, self.routes.failures)
        self.transfers = Transfers()
        self.agenda = Agenda()
        self.recovery = Recovery()
        self.demand = Demand()

        self.movable: set[int] = set()  # Running connections that may be rerouted to make room.
        self.revenue_per_s = 0.0
        self.given_up_per_s = 0.0  # The revenue that throttled connections are losing.
        self.touched: set[int] | None = None  # If a caller puts a set here, changed ids go in it.
        self._last_needed: tuple[Contract, float, frozenset[int]] | None = None

    def copy(self) -> Self:
        """A ledger to try changes on. Only room that those changes free is handed out in it."""
        twin = super().copy()
        twin.capacity.freed.clear()
        twin.touched = None
        return twin

    # Changing it

    def put(self, connection: Connection) -> None:
        """Add a connection, or replace the one with its id. If it does not fit, nothing changes."""
        old = self.connections.get(connection.id)
        rate, contract, links = connection.rate_bps, connection.contract, connection.path.links
        if links and not contract.min_bps <= rate <= contract.requested_bps:
            raise OverbookedError(f"connection {connection.id} cannot run at {rate} bit/s")
        free = self.capacity.free_bps
        for link in links:
            if rate > free[link] and not (
                old and link in old.path.links and rate <= free[link] + old.rate_bps
            ):
                name = self.topology.ledger_links[link].id
                raise OverbookedError(f"link {name} has no room for connection {connection.id}")
        if old:
            self.remove(old.id)
        self._enter(connection)

    def put_all(self, connections: Iterable[Connection], remove: Iterable[int] = ()) -> None:
        """Make several changes that need only fit together. If they do not, nothing changes."""
        new = list(connections)
        ids = [*remove, *(connection.id for connection in new)]
        old: list[Connection] = []
        try:
            with self.calendar.in_bulk() if len(ids) > _MANY else _AS_USUAL:
                old += [self.remove(key) for key in ids if key in self.connections]
                for connection in new:
                    self.put(connection)
        except OverbookedError:
            self.put_all(old, remove=ids)
            raise

    def remove(self, connection_id: int) -> Connection:
        connection, recovery = self.lift(connection_id), self.recovery
        if recovery.no_path or recovery.no_better_path or recovery.no_backup:
            recovery.wake(connection)
        return connection

    def lift(self, connection_id: int) -> Connection:
        """Take a connection out without waking the retry lists. `put` it back as it was."""
        connection = self.connections.pop(connection_id)
        contract, rate = connection.contract, connection.rate_bps
        if self.touched is not None:
            self.touched.add(connection_id)
        self._last_needed = None
        if connection.booking or contract.transfer or connection.clash_s < inf:
            self._lift_timed(connection)
        else:
            self.agenda.remove_end(contract.term.end_s, connection_id)
        if contract.protected:
            self.backups.remove(connection)
            self.capacity.hold_ids(self.extra_vlan_links(connection), -1)
        if not rate:
            self.recovery.waiting.discard(connection_id)
            return connection
        throttleable = 0 if connection.held else rate - contract.min_bps
        self.capacity.remove(connection, throttleable)
        if throttleable:
            self.cag.remove(connection_id)
        if contract.movable:
            self.movable.discard(connection_id)
        revenue = connection.revenue_per_s if connection.backup else contract.revenue.at(rate)
        self.revenue_per_s -= revenue
        if revenue > _ROUNDING_RATIO * self.revenue_per_s:
            self.revenue_per_s = fsum(each.revenue_per_s for each in self.running())
        if rate < contract.requested_bps:
            self.recovery.displaced.discard(connection_id)
            given_up = self.given_up_by(connection)
            self.given_up_per_s -= given_up
            if given_up > _ROUNDING_RATIO * self.given_up_per_s:
                throttled = map(self.connections.__getitem__, self.capacity.throttled)
                self.given_up_per_s = fsum(map(self.given_up_by, throttled))
        return connection

    def put_back(self, connection: Connection) -> None:
        """Undo `lift`, even on a link that is overbooked because its capacity was lowered."""
        self._enter(connection)

    def _enter(self, connection: Connection) -> None:
        connection_id, contract, rate = connection.id, connection.contract, connection.rate_bps
        self.connections[connection_id] = connection
        if self.touched is not None:
            self.touched.add(connection_id)
        self._last_needed = None
        if connection.booking or contract.transfer or connection.clash_s < inf:
            self._enter_timed(connection)
        else:
            self.agenda.add_end(contract.term.end_s, connection_id)
        if contract.protected:
            self.backups.add(connection)
            self.capacity.hold_ids(self.extra_vlan_links(connection), 1)
        if not rate:
            if connection.waiting:
                self.recovery.waiting.add(connection_id)
            return
        throttleable = 0 if connection.held else rate - contract.min_bps
        self.capacity.add(connection, throttleable)
        if throttleable:
            self.cag.add(connection, throttleable)
        if contract.movable:
            self.movable.add(connection_id)
        revenue = connection.revenue_per_s if connection.backup else contract.revenue.at(rate)
        self.revenue_per_s += revenue
        if rate < contract.requested_bps:
            if connection.displaced:
                self.recovery.displaced.add(connection_id)
            self.given_up_per_s += self.given_up_by(connection)

    def _enter_timed(self, connection: Connection) -> None:
        self.agenda.add_end(connection.contract.expected_end_s, connection.id)
        self.agenda.add_step(connection.next_step_s, connection.id)
        if connection.clash_s < inf:
            self.recovery.clashing.add(connection.id)
        if connection.booking or connection.contract.transfer:
            (self.calendar if connection.booking else self.transfers).add(connection)

    def _lift_timed(self, connection: Connection) -> None:
        self.agenda.remove_end(connection.contract.expected_end_s, connection.id)
        self.agenda.remove_step(connection.next_step_s, connection.id)
        self.recovery.clashing.discard(connection.id)
        if connection.booking or connection.contract.transfer:
            (self.calendar if connection.booking else self.transfers).remove(connection)

    def set_link_states(
        self,
        down: Iterable[int] = (),
        drained: Iterable[int] = (),
        unreachable: Iterable[int] = (),
        misconfigured: Iterable[int] = (),
        mtu_too_small: Mapping[str, frozenset[int]] | None = None,
        no_failover: Iterable[int] = (),
        groups_full: Iterable[int] = (),
    ) -> None:
        """Say which links take no new connections, and why. All other links take them again."""
        was = self.links
        self.links = links = LinkStates(
            frozenset(down),
            frozenset(drained),
            frozenset(unreachable),
            frozenset(misconfigured),
            mtu_too_small or {},
            was.windows,
            frozenset(no_failover),
            frozenset(groups_full),
        )
        self.recovery.retry_all()
        for connection in self.crossing(was.unreachable ^ links.unreachable):
            held = not links.unreachable.isdisjoint(connection.path.links)
            if held != connection.held:
                self.put(connection._replace(held=held))

    def set_windows(self, windows: Iterable[Window]) -> None:
        """Replace the maintenance windows. `settle` then moves the connections that they affect."""
        in_order = tuple(sorted(windows, key=lambda each: (each.start_s, each.id)))
        if in_order != self.links.windows:
            self.links = replace(self.links, windows=in_order)
            self.recovery.retry_all()

    @contextmanager
    def supposing(self, **states: Any) -> Iterator[None]:
        """Search for paths as if the links had these states. The block must change nothing."""
        links, self.links = self.links, replace(self.links, **states)
        try:
            yield
        finally:
            self.links = links

    @contextmanager
    def without_claims(self) -> Iterator[None]:
        """Search as if only the backups in use claimed any room. The block must change nothing."""
        backups, self.backups = self.backups, Backups(self.topology, self.routes.failures)
        for connection in map(self.connections.__getitem__, backups.unready):
            if connection.backup_path.links and connection.protection == "in_use":
                self.backups.add(connection)
        self._last_needed = None
        try:
            yield
        finally:
            self.backups, self._last_needed = backups, None

    # Its connections

    def extra_vlan_links(self, connection: Connection) -> tuple[int, ...]:
        """Where a backup needs a VLAN id: on its links, and to turn back on the working path."""
        own = self.backups.links_of(connection)
        return own and own + self.topology.between_switches(connection.route).links

    def running(self) -> list[Connection]:
        """The connections that have a path. Its time does not depend on the number of bookings."""
        return [self.connections[key] for key in set[int]().union(*self.capacity.on_link)]

    def crossing(self, links: Iterable[int]) -> list[Connection]:
        """The connections on any of these links, in order of id."""
        return [self.connections[key] for key in sorted(self.capacity.ids_on(links))]

    def in_window(self, window: Window) -> set[int]:
        """The ids of the connections and bookings that would use a window's links during it."""
        booked = (self.calendar.on_link.get(link, NOTHING_BOOKED).ids for link in window.links)
        ids = set[int]().union(*booked)
        if ids:
            ids.intersection_update(self.calendar.perhaps_running(window.start_s, window.end_s))
        ids |= self.capacity.ids_on(window.links)
        return {key for key in ids if window.overlaps(self.connections[key].contract.term)}

    def at_risk(self) -> set[int]:
        """The ids of the connections whose promise cannot be kept as things stand."""
        running = self.transfers.started | self.recovery.clashing
        return self.calendar.at_risk.union(key for key in running if self.connections[key].at_risk)

    def given_up_by(self, connection: Connection) -> float:
        """The revenue that a connection loses to throttling, up to the widest link's rate."""
        contract = connection.contract
        if contract.transfer:
            return 0.0
        in_full = contract.revenue.at(min(contract.requested_bps, self.topology.widest_bps))
        return in_full - contract.revenue.at(connection.rate_bps) if connection.rate_bps else 0.0
