"""The ledger: which connection holds how much of which link, in whole bit/s."""

from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from math import fsum

from provisioner_app.core.graph.constraints import (
    UNCONSTRAINED,
    AllowedPaths,
)
from provisioner_app.core.graph.routes import Routes
from provisioner_app.core.graph.topology import Path, Topology
from provisioner_app.core.ledger.cag import Cag
from provisioner_app.core.ledger.calendar import NOTHING_BOOKED, Calendar
from provisioner_app.core.ledger.connection import Connection
from provisioner_app.core.ledger.retry_list import RetryList
from provisioner_app.core.released import with_released_names
from provisioner_app.core.terms.contract import Contract

RECENT_REQUESTS = 2048
_DWARFS = 1e3  # A running sum that loses a term this much larger than the rest is added up again.


class OverbookedError(Exception):
    """A change that would overbook a link or take a connection outside its rates."""


@with_released_names
class Network:
    """The state that policies read. Lists are by link index, access links included.

    Connections change through `put` and `remove` alone, which keep the ledger, the CAG, the
    calendar and the sets of degraded connections in step, at a cost that follows the path's length.
    """

    def __init__(self, topology: Topology, connections_per_link: int | None = None) -> None:
        self.topology, links = topology, topology.booked_links
        self.routes = Routes(topology)
        self.connections_per_link = connections_per_link
        self.now = 0.0  # Set by the caller: the core reads no clock.

        self.connections: dict[int, Connection] = {}
        self.waiting: set[int] = set()
        self.movable: set[int] = set()  # Those with a path that may be changed to make room.
        self.displaced: set[int] = set()
        self.unplaced, self.unimproved = (
            RetryList(),
            RetryList(),
        )  # Of the waiting and the displaced.
        self.cag, self.calendar = Cag(len(links)), Calendar()
        self._last_booked_up: tuple[Contract, float, frozenset[int]] | None = None
        self._capacity_bps = [link.capacity_bps for link in links]
        self.widest_bps = topology.widest_bps
        self.free_bps = self._capacity_bps.copy()
        self.throttleable_bps = [0] * len(links)
        self.on_link: list[dict[int, Connection]] = [{} for _ in links]
        self.throttled_on: list[set[int]] = [set() for _ in links]
        self.loosened: set[int] = set()  # Links where an upgrade may have become possible.
        self.revenue_per_s = 0.0
        self.given_up_per_s = 0.0  # What degraded connections would earn beside, in full.

        self.down: frozenset[int] = frozenset()  # Carry nothing.
        self.drained: frozenset[int] = frozenset()  # Work, but should be left.
        self.unreachable: frozenset[int] = frozenset()  # Work, but cannot be programmed.
        self.misconfigured: frozenset[int] = (
            frozenset()
        )  # Would not give a new connection what it books.
        self.closed: frozenset[int] = frozenset()  # Any of the four: take nothing new.
        self.mtu_too_small: Mapping[str, frozenset[int]] = {}  # By port: the links below its MTU.
        self.crowded: set[int] = set()  # At `connections_per_link`.

        self.recent: deque[Contract] = deque(maxlen=RECENT_REQUESTS)  # Served or not, oldest first.
        self.offered = 0  # Requests seen in all.
        self.touched: set[int] | None = None  # While a set, gathers the ids that change.

    def copy(self) -> "Network":
        """A ledger to try changes on. It shares the topology, routes and recent requests."""
        twin = copy(self)
        twin.connections, twin.cag = self.connections.copy(), self.cag.copy()
        twin.waiting, twin.movable = self.waiting.copy(), self.movable.copy()
        twin.free_bps, twin.throttleable_bps = self.free_bps.copy(), self.throttleable_bps.copy()
        twin.on_link = [each.copy() for each in self.on_link]
        twin.throttled_on = [each.copy() for each in self.throttled_on]
        twin.loosened = set()  # A trial hands out only the room that it makes.
        twin.crowded = self.crowded.copy()
        twin.unplaced, twin.unimproved = self.unplaced.copy(), self.unimproved.copy()
        twin.displaced, twin.touched = self.displaced.copy(), None
        twin.calendar = self.calendar.copy()
        return twin

    def put(self, connection: Connection) -> None:
        """Add a connection, or replace the one with its id. If it does not fit, nothing changes."""
        old = self.connections.get(connection.id)
        rate, contract = connection.rate_bps, connection.contract
        if connection.path.links and not contract.min_bps <= rate <= contract.requested_bps:
            raise OverbookedError(f"connection {connection.id} cannot run at {rate} bit/s")
        free = self.free_bps
        for link in connection.path.links:
            if rate > free[link] and not (
                old and link in old.path.links and rate <= free[link] + old.rate_bps
            ):
                name = self.topology.booked_links[link].id
                raise OverbookedError(f"link {name} has no room for connection {connection.id}")
        if old:
            self.remove(old.id)
        self._enter(connection)

    def put_all(self, connections: Iterable[Connection], remove: Iterable[int] = ()) -> None:
        """Make several changes that need only fit together. If they do not, nothing changes."""
        new = list(connections)
        ids = [*remove, *(connection.id for connection in new)]
        old = [self.remove(key) for key in ids if key in self.connections]
        try:
            for connection in new:
                self.put(connection)
        except OverbookedError:
            self.put_all(old, remove=ids)
            raise

    def remove(self, connection_id: int) -> Connection:
        connection = self.lift(connection_id)
        if self.unplaced or self.unimproved:
            self.unplaced.wake(connection)
            self.unimproved.wake(connection)
        return connection

    def lift(self, connection_id: int) -> Connection:
        """Take a connection out for a moment. It must be `put` back as it was."""
        connection = self.connections.pop(connection_id)
        contract, path, rate = connection.contract, connection.path, connection.rate_bps
        if self.touched is not None:
            self.touched.add(connection_id)
        self._last_booked_up = None
        if contract.asked_s is not None:
            self.calendar.remove(connection)
        if not rate:
            self.waiting.discard(connection_id)
            return connection
        throttleable = connection.throttleable_bps
        free, throttleable_on, on_link = self.free_bps, self.throttleable_bps, self.on_link
        for link in path.links:
            free[link] += rate
            throttleable_on[link] -= throttleable
            del on_link[link][connection_id]
        self.loosened.update(path.links)
        if self.crowded:
            self.crowded.difference_update(path.links)
        if contract.movable:
            self.movable.discard(connection_id)
        if throttleable:
            self.cag.remove(connection_id)
        revenue = contract.revenue.at(rate)
        self.revenue_per_s -= revenue
        if revenue > _DWARFS * self.revenue_per_s:
            self.revenue_per_s = fsum(each.revenue_per_s for each in self.running())
        if rate < contract.requested_bps:
            for link in path.links:
                self.throttled_on[link].remove(connection_id)
            self.displaced.discard(connection_id)
            given_up = self.given_up_by(connection)
            self.given_up_per_s -= given_up
            if given_up > _DWARFS * self.given_up_per_s:
                throttled = map(self.connections.__getitem__, set[int]().union(*self.throttled_on))
                self.given_up_per_s = fsum(map(self.given_up_by, throttled))
        return connection

    def _enter(self, connection: Connection) -> None:
        connection_id, contract = connection.id, connection.contract
        path, rate = connection.path, connection.rate_bps
        self.connections[connection_id] = connection
        if self.touched is not None:
            self.touched.add(connection_id)
        self._last_booked_up = None
        if contract.asked_s is not None:
            self.calendar.add(connection)
        if not rate:
            if connection.waiting:
                self.waiting.add(connection_id)
            return
        throttleable = connection.throttleable_bps
        free, throttleable_on, on_link = self.free_bps, self.throttleable_bps, self.on_link
        for link in path.links:
            free[link] -= rate
            throttleable_on[link] += throttleable
            on_link[link][connection_id] = connection
        if limit := self.connections_per_link:
            self.crowded.update(link for link in path.links if len(self.on_link[link]) >= limit)
        if contract.movable:
            self.movable.add(connection_id)
        if throttleable:
            self.cag.add(connection, throttleable)
        self.revenue_per_s += contract.revenue.at(rate)
        if rate < contract.requested_bps:
            if connection.displaced:
                self.displaced.add(connection_id)
            self.given_up_per_s += self.given_up_by(connection)
            self.loosened.update(path.links)
            for link in path.links:
                self.throttled_on[link].add(connection_id)

    def set_link_states(
        self,
        down: Iterable[int] = (),
        drained: Iterable[int] = (),
        unreachable: Iterable[int] = (),
        misconfigured: Iterable[int] = (),
        mtu_too_small: Mapping[str, frozenset[int]] | None = None,
    ) -> None:
        """Say which links take no new connections, and why. All others take them again."""
        was_unreachable, self.mtu_too_small = self.unreachable, mtu_too_small or {}
        self.unplaced, self.unimproved = RetryList(), RetryList()
        self.down, self.drained = frozenset(down), frozenset(drained)
        self.unreachable, self.misconfigured = frozenset(unreachable), frozenset(misconfigured)
        self.closed = self.down | self.drained | self.unreachable | self.misconfigured
        for connection in self.crossing(was_unreachable ^ self.unreachable):
            held = not self.unreachable.isdisjoint(connection.path.links)
            if held != connection.held:
                self.put(connection._replace(held=held))

    def running(self) -> list[Connection]:
        """Those that have a path. There may be far more bookings."""
        return [self.connections[key] for key in set[int]().union(*self.on_link)]

    def crossing(self, links: Iterable[int]) -> list[Connection]:
        """The connections on any of these links, by id."""
        ids = {connection_id for link in links for connection_id in self.on_link[link]}
        return [self.connections[connection_id] for connection_id in sorted(ids)]

    def allowed(self, request: Contract) -> AllowedPaths:
        """The paths that this request may take now. Every policy's search starts from this."""
        return request.paths_avoiding(self.excluded(request))

    def excluded(self, request: Contract) -> frozenset[int]:
        """The links that a new path for this request must not use."""
        excluded = self.closed_to(request)
        if self.crowded:
            excluded |= self.crowded
        return excluded | self._booked_up(request) if self.calendar.on_link else excluded

    def closed_to(self, request: Contract) -> frozenset[int]:
        """Those that it must not use, however empty they are."""
        excluded = self.closed
        if self.mtu_too_small:
            excluded |= self.mtu_too_small_for(request)
        if request.constraints is UNCONSTRAINED:
            return excluded
        return excluded | request.constraints.excluded(len(self.free_bps))

    def _booked_up(self, request: Contract) -> frozenset[int]:
        """Policies ask several times in one decision, so the last answer is kept."""
        last = self._last_booked_up
        if not (last and last[0] is request and last[1] == self.now):
            links = frozenset(self.needed_by_bookings(request, self.calendar.on_link))
            last = self._last_booked_up = request, self.now, links
        return last[2]

    def needed_by_bookings(self, request: Contract, links: Iterable[int]) -> list[int]:
        """Those of these links where the request's minimum would take what is booked."""
        on_link, limit, min_bps = self.calendar.on_link, self.connections_per_link, request.min_bps
        needed = []
        for link in links:
            if (booked := on_link.get(link)) is None:
                continue
            # Mostly there is room even if no live connection ever ends, so try that first.
            spare_bps = self.free_bps[link] + self.throttleable_bps[link] - min_bps
            has_ids = not limit or len(self.on_link[link]) + booked.vlans.ceiling < limit
            if has_ids and booked.min_bps.ceiling <= spare_bps:
                continue
            term = max(self.now, request.start_s), request.latest_end_s
            booked_bps = booked.min_bps.peak(*term)
            in_doubt = booked_bps and not (has_ids and booked_bps <= spare_bps)
            if in_doubt and self.guaranteeable_bps(link, *term) < min_bps:
                needed.append(link)
        return needed

    def guaranteeable_bps(self, link: int, start_s: float, end_s: float) -> int:
        """What a link has left at its fullest, beside all minimums. 0 if no VLAN id is left."""
        booked, live = self.calendar.on_link.get(link, NOTHING_BOOKED), self.on_link[link].values()
        limit = self.connections_per_link
        if limit and len(live) + booked.vlans.peak(start_s, end_s) >= limit:
            ends = ((each.contract.latest_end_s, 1) for each in live)
            if booked.vlans.peak_beside(ends, start_s, end_s) >= limit:
                return 0
        minimums = ((c.contract.latest_end_s, c.rate_bps - c.throttleable_bps) for c in live)
        return self._capacity_bps[link] - booked.min_bps.peak_beside(minimums, start_s, end_s)

    def obstacles(
        self, request: Contract, room_bps: Sequence[int], rate_bps: int
    ) -> frozenset[int] | None:
        """The links of which one must gain room, or ids, for a path to have this much.

        None if a path has it already.
        """
        allowed = self.allowed(request)
        reached = self.routes.reachable(allowed, room_bps, rate_bps)
        if request.destination in reached:
            return None
        return (self._booked_up(request) | self.crowded).union(
            link
            for node in reached
            for beyond, link in self.topology.neighbours[node]
            if room_bps[link] < rate_bps
            and link not in allowed.excluded
            and (allowed.budgets or beyond not in reached)
        )

    def mtu_too_small_for(self, request: Contract) -> frozenset[int]:
        """The links that would drop frames which both of the request's ends can take."""
        ends = request.source, request.destination
        one, other = (self.mtu_too_small.get(end, frozenset()) for end in ends)
        return one & other

    def room_on(self, path: Path) -> int:
        return min(map(self.free_bps.__getitem__, path.links))

    def path_with_room(self, request: Contract, rate_bps: int) -> Path | None:
        """The shortest path that the request may use with this much room on every link."""
        path, free = self.routes.shortest(request.source, request.destination), self.free_bps
        if path is None:
            return None
        excluded = self.closed_to(request)
        if self.crowded:
            excluded |= self.crowded
        # Most requests fit on the shortest path of all, which is cached.
        for link in path.links:
            if free[link] < rate_bps or link in excluded or request.constraints.budgets:
                path = self.routes.with_room(request.paths_avoiding(excluded), free, rate_bps)
                break
        # Checking the bookings on the paths found is far quicker than checking every link's.
        while self.calendar.on_link and path:
            if not (needed := self.needed_by_bookings(request, path.links)):
                break
            excluded = excluded.union(needed)
            path = self.routes.with_room(request.paths_avoiding(excluded), free, rate_bps)
        return path

    def could_carry(self, request: Contract, rate_bps: int) -> bool:
        """Whether the request would find this much room if the network were empty and intact."""
        allowed = request.paths_avoiding(request.constraints.excluded(len(self._capacity_bps)))
        return self.routes.with_room(allowed, self._capacity_bps, rate_bps) is not None

    def candidate_paths(self, request: Contract, k: int) -> tuple[Path, ...]:
        """The k shortest paths that the request may use, with room or without."""
        return self.routes.k_shortest(self.allowed(request), k)

    def given_up_by(self, connection: Connection) -> float:
        """What it would earn beside in full. A rate that no link has was never there to give up."""
        contract = connection.contract
        if contract.transfer:
            return 0.0
        in_full = contract.revenue.at(min(contract.requested_bps, self.widest_bps))
        return in_full - connection.revenue_per_s if connection.rate_bps else 0.0
