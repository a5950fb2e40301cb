"""The ledger as a whole, and the questions that policies ask of it."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from math import fsum, inf, nextafter
from typing import Any, Self

from provisioner_app.core.graph.constraints import UNCONSTRAINED, AllowedPaths
from provisioner_app.core.graph.routes import Routes
from provisioner_app.core.graph.topology import Path, Topology
from provisioner_app.core.ledger.agenda import Agenda
from provisioner_app.core.ledger.cag import Cag
from provisioner_app.core.ledger.calendar import NOTHING_BOOKED, Calendar
from provisioner_app.core.ledger.capacity import Capacity
from provisioner_app.core.ledger.connection import Connection
from provisioner_app.core.ledger.demand import Demand
from provisioner_app.core.ledger.link_states import LinkStates
from provisioner_app.core.ledger.part import Part
from provisioner_app.core.ledger.recovery import Recovery
from provisioner_app.core.ledger.transfers import Transfers
from provisioner_app.core.ledger.windows import Window, closed_links
from provisioner_app.core.released import with_released_names
from provisioner_app.core.terms.contract import Contract

# A running sum is added up afresh when an amount this many times the rest is taken out of it,
# because that amount's rounding error would swamp the rest.
_ROUNDING_RATIO = 1e3
_MANY, _AS_USUAL = 16, nullcontext()


class OverbookedError(Exception):
    """A change that would overbook a link or take a connection outside its rates."""


@with_released_names
class Network(Part):
    """The ledger: the connections on a topology, and the parts that account for them.

    Connections change only through `put`, `remove` and `lift`, which keep every part up to date.
    Their work grows with the length of the path, not with the size of the topology.
    """

    def __init__(self, topology: Topology, connections_per_link: int | None = None) -> None:
        self.topology, self.routes = topology, Routes(topology)
        self.now = 0.0  # Set by the caller, because the core reads no clock.
        self.connections: dict[int, Connection] = {}

        self.capacity = Capacity(topology, connections_per_link)
        self.cag = Cag(len(topology.ledger_links))
        self.links = LinkStates()
        self.calendar = Calendar()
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
        if recovery.no_path or recovery.no_better_path:
            recovery.no_path.wake(connection)
            recovery.no_better_path.wake(connection)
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
        if not rate:
            self.recovery.waiting.discard(connection_id)
            return connection
        throttleable = 0 if connection.held else rate - contract.min_bps
        self.capacity.remove(connection, throttleable)
        if throttleable:
            self.cag.remove(connection_id)
        if contract.movable:
            self.movable.discard(connection_id)
        revenue = contract.revenue.at(rate)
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
        self.revenue_per_s += contract.revenue.at(rate)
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

    # Its connections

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
        return in_full - connection.revenue_per_s if connection.rate_bps else 0.0

    # Where a request may go

    def allowed(self, request: Contract) -> AllowedPaths:
        """The paths that this request may take now. Every policy's search starts from this."""
        return request.paths_avoiding(self.excluded(request))

    def allowed_if_empty(self, request: Contract) -> AllowedPaths:
        """The paths that it could take if the links had no connections or bookings."""
        return request.paths_avoiding(self.always_excluded(request))

    def excluded(self, request: Contract) -> frozenset[int]:
        """The links that a new path for this request must not use, for any reason."""
        excluded = self.always_excluded(request)
        if self.capacity.out_of_vlans:
            excluded |= self.capacity.out_of_vlans
        return (
            excluded | self._all_needed_by_bookings(request) if self.calendar.on_link else excluded
        )

    def always_excluded(self, request: Contract) -> frozenset[int]:
        """The links that the request could not use even if they were empty."""
        excluded = self.links.excluded
        if self.links.windows:
            excluded = self.links.out_of_use(request.term) | self.closed_by_windows(request)
        if self.links.mtu_too_small:
            excluded |= self.links.mtu_too_small_for(request)
        if request.constraints is UNCONSTRAINED:
            return excluded
        return excluded | request.constraints.excluded(len(self.capacity.total_bps))

    def closed_by_windows(self, request: Contract) -> frozenset[int]:
        term = request.term._replace(start_s=max(self.now, request.term.start_s))
        return closed_links(self.links.windows, term, partial(self.has_way_around, request))

    def has_way_around(self, request: Contract, links: frozenset[int]) -> bool:
        """Whether the request would have a path without these links, in an intact network."""
        ruled_out = request.constraints.excluded(len(self.capacity.total_bps))
        return self.routes.has_path(request.paths_avoiding(ruled_out | links))

    def path_with_room(self, request: Contract, rate_bps: int) -> Path | None:
        """The shortest path that the request may use with this much room on every link."""
        path = self.routes.shortest(request.source, request.destination)
        if path is None:
            return None
        free, excluded = self.capacity.free_bps, self.always_excluded(request)
        if self.capacity.out_of_vlans:
            excluded |= self.capacity.out_of_vlans
        # Most requests fit on the shortest path of all, which is cached.
        fits = not request.constraints.budgets
        for link in path.links:
            if free[link] < rate_bps or link in excluded:
                fits = False
        if not fits:
            path = self.routes.with_room(request.paths_avoiding(excluded), free, rate_bps)
        # Checking the bookings on the paths found is far quicker than checking every link's.
        while self.calendar.on_link and path:
            if not (needed := self.needed_by_bookings(request, path.links)):
                break
            excluded = excluded.union(needed)
            path = self.routes.with_room(request.paths_avoiding(excluded), free, rate_bps)
        return path

    def could_carry(self, request: Contract, rate_bps: int) -> bool:
        """Whether the request would find this much room if the network were empty and intact."""
        if request.constraints is UNCONSTRAINED and rate_bps <= self.topology.narrowest_bps:
            return self.routes.shortest(request.source, request.destination) is not None
        return self.path_if_intact(request, rate_bps) is not None

    def path_if_intact(self, request: Contract, rate_bps: int) -> Path | None:
        """The shortest path with this much room, if the network were empty and intact."""
        total_bps = self.capacity.total_bps
        allowed = request.paths_avoiding(request.constraints.excluded(len(total_bps)))
        return self.routes.with_room(allowed, total_bps, rate_bps)

    def candidate_paths(self, request: Contract, k: int) -> tuple[Path, ...]:
        """The k shortest paths that the request may use, with room or without."""
        return self.routes.k_shortest(self.allowed(request), k)

    def obstacles(
        self, request: Contract, room_bps: Sequence[int], rate_bps: int
    ) -> frozenset[int] | None:
        """The links that keep the request from a path with this much room; None if it has one.

        At least one of them must gain room or a VLAN id before such a path can appear.
        """
        allowed = self.allowed(request)
        reached = self.routes.reachable(allowed, room_bps, rate_bps)
        if request.destination in reached:
            return None
        return (self._all_needed_by_bookings(request) | self.capacity.out_of_vlans).union(
            link
            for node in reached
            for beyond, link in self.topology.neighbours[node]
            if room_bps[link] < rate_bps
            and link not in allowed.excluded
            and (allowed.budgets or beyond not in reached)
        )

    # What bookings leave for a request

    def _all_needed_by_bookings(self, request: Contract) -> frozenset[int]:
        """`needed_by_bookings` for every link. Policies ask repeatedly, so the answer is cached."""
        last = self._last_needed
        if not (last and last[0] is request and last[1] == self.now):
            links = frozenset(self.needed_by_bookings(request, self.calendar.on_link))
            last = self._last_needed = request, self.now, links
        return last[2]

    def needed_by_bookings(self, request: Contract, links: Iterable[int]) -> list[int]:
        """The links, among these, where the request's minimum would take booked capacity."""
        capacity, on_link = self.capacity, self.calendar.on_link
        limit, min_bps = capacity.connections_per_link, request.min_bps
        needed = []
        for link in links:
            if (booked := on_link.get(link)) is None:
                continue
            # Usually there is room even if no running connection ever ends, which is quick to test.
            spare_bps = capacity.free_bps[link] + capacity.throttleable_bps[link] - min_bps
            has_ids = not limit or len(capacity.on_link[link]) + booked.vlans.ceiling < limit
            if has_ids and booked.min_bps.ceiling <= spare_bps:
                continue
            term = request.term.rest(self.now)
            booked_bps = booked.min_bps.peak(*term)
            in_doubt = booked_bps and not (has_ids and booked_bps <= spare_bps)
            if in_doubt and self.guaranteeable_bps(link, *term) < min_bps:
                needed.append(link)
        return needed

    def guaranteeable_bps(self, link: int, start_s: float, end_s: float) -> int:
        """The largest further minimum that fits on a link all this time. 0 if out of VLAN ids."""
        capacity = self.capacity
        booked = self.calendar.on_link.get(link, NOTHING_BOOKED)
        live = capacity.on_link[link].values()
        limit = capacity.connections_per_link
        if limit and len(live) + booked.vlans.peak(start_s, end_s) >= limit:
            ends = ((each.holds_until_s, 1) for each in live)
            if booked.vlans.peak_beside(ends, start_s, end_s) >= limit:
                return 0
        minimums = ((c.holds_until_s, c.rate_bps - c.throttleable_bps) for c in live)
        return capacity.total_bps[link] - booked.min_bps.peak_beside(minimums, start_s, end_s)

    def clash_s(self, link: int, request: Contract) -> float:
        """The first time in its term at which a request's minimum does not fit. `inf` if none."""
        start_s, end_s = request.term.rest(self.now)
        if self.guaranteeable_bps(link, start_s, end_s) >= request.min_bps:
            return inf
        booked = self.calendar.on_link.get(link, NOTHING_BOOKED)
        rises = {*booked.min_bps.changes_after(start_s), *booked.vlans.changes_after(start_s)}
        times = [start_s, *sorted(rises)]

        def has_clashed_by(time_s: float) -> bool:
            return self.guaranteeable_bps(link, start_s, nextafter(time_s, inf)) < request.min_bps

        return times[bisect_left(times, True, key=has_clashed_by)]
