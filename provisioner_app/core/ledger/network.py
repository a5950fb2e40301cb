"""The questions that policies ask of the ledger: where a request may go, and what fits there."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from functools import partial
from math import inf, nextafter

from provisioner_app.core.graph.constraints import UNCONSTRAINED, AllowedPaths
from provisioner_app.core.graph.topology import Path
from provisioner_app.core.ledger.calendar import NOTHING_BOOKED
from provisioner_app.core.ledger.ledger import Ledger
from provisioner_app.core.ledger.ledger import OverbookedError as OverbookedError
from provisioner_app.core.ledger.windows import closed_links
from provisioner_app.core.released import with_released_names
from provisioner_app.core.terms.contract import Contract


@with_released_names
class Network(Ledger):
    """The ledger, as the rest of the code uses it. No method that is added here changes it."""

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
