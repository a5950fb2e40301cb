"""The questions that policies ask of the ledger: where a request may go, and what fits there."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence, Set
from functools import partial
from math import inf, nextafter

from provisioner_app.core.graph.constraints import UNCONSTRAINED, AllowedPaths
from provisioner_app.core.graph.topology import Path
from provisioner_app.core.ledger.backups import over_time
from provisioner_app.core.ledger.calendar import NOTHING_BOOKED
from provisioner_app.core.ledger.ledger import Ledger
from provisioner_app.core.ledger.ledger import OverbookedError as OverbookedError
from provisioner_app.core.ledger.profile import Profile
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
        return excluded | self._all_promised(request) if self.has_promises else excluded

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
        # Checking the promises on the paths found is far quicker than checking every link's.
        while (self.calendar.on_link or self.backups.on_link) and path:
            if not (needed := self.promised_to_others(request, path.links)):
                break
            excluded = excluded.union(needed)
            path = self.routes.with_room(request.paths_avoiding(excluded), free, rate_bps)
        return path

    def could_carry(self, request: Contract, rate_bps: int) -> bool:
        """Whether the request would find this much room if the network were empty and intact."""
        if request.protected:
            total_bps = self.capacity.total_bps
            narrow = (link for link, bps in enumerate(total_bps) if bps < rate_bps)
            excluded = request.constraints.excluded(len(total_bps)).union(narrow)
            return self.routes.has_pair(request.paths_avoiding(excluded))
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
        return (self._all_promised(request) | self.capacity.out_of_vlans).union(
            link
            for node in reached
            for beyond, link in self.topology.neighbours[node]
            if room_bps[link] < rate_bps
            and link not in allowed.excluded
            and (allowed.budgets or beyond not in reached)
        )

    # What bookings and backups leave for a request

    @property
    def has_promises(self) -> bool:
        return bool(self.calendar.on_link or self.backups.on_link)

    def _all_promised(self, request: Contract) -> frozenset[int]:
        """`promised_to_others` for every link. Policies ask repeatedly, so the answer is cached."""
        last = self._last_needed
        if not (last and last[0] is request and last[1] == self.now):
            promised = self.calendar.on_link.keys() | self.backups.on_link.keys()
            links = frozenset(self.promised_to_others(request, promised))
            last = self._last_needed = request, self.now, links
        return last[2]

    def promised_to_others(self, request: Contract, links: Iterable[int]) -> list[int]:
        """The links, among these, where the request's minimum would take booked or claimed room."""
        capacity, on_link, claimed = self.capacity, self.calendar.on_link, self.backups.claimed_bps
        limit, min_bps = capacity.connections_per_link, request.min_bps
        needed = []
        for link in links:
            booked = on_link.get(link, NOTHING_BOOKED)
            if booked is NOTHING_BOOKED and not claimed[link]:
                continue
            # Usually there is room even if no running connection ever ends, which is quick to test.
            spare_bps = capacity.free_bps[link] + capacity.throttleable_bps[link]
            spare_bps -= min_bps + claimed[link]
            has_ids = not limit or capacity.ids_in_use(link) + booked.vlans.ceiling < limit
            if has_ids and booked.min_bps.ceiling <= spare_bps:
                continue
            term = request.term.rest(self.now)
            booked_bps = booked.min_bps.peak(*term)
            in_doubt = (booked_bps or claimed[link]) and not (has_ids and booked_bps <= spare_bps)
            if in_doubt and self.guaranteeable_bps(link, *term) < min_bps:
                needed.append(link)
        return needed

    def guaranteeable_bps(self, link: int, start_s: float, end_s: float) -> int:
        """The largest further minimum that fits on a link all this time. 0 if out of VLAN ids."""
        capacity = self.capacity
        vlans = self.calendar.on_link.get(link, NOTHING_BOOKED).vlans
        live = capacity.on_link[link].values()
        limit = capacity.connections_per_link
        if limit and capacity.ids_in_use(link) + vlans.peak(start_s, end_s) >= limit:
            ends = ((each.holds_until_s, 1) for each in live)
            if vlans.peak_beside(ends, start_s, end_s) + capacity.backup_ids[link] >= limit:
                return 0
        minimums = ((c.holds_until_s, c.rate_bps - c.throttleable_bps) for c in live)
        promised = self._promised(link, start_s)
        return capacity.total_bps[link] - promised.peak_beside(minimums, start_s, end_s)

    def guaranteeable_on_all(self, request: Contract) -> list[int]:
        """`guaranteeable_bps` for each link, over the rest of a request's term."""
        term = request.term.rest(self.now)
        return [self.guaranteeable_bps(link.index, *term) for link in self.topology.ledger_links]

    def room_for_backup(
        self, link: int, start_s: float, end_s: float, failures: Set[int] | None = None
    ) -> int:
        """The largest further claim that fits, for these failures or by default for all.

        A held connection counts at its minimum, since the queues throttle it by themselves.
        """
        live = self.capacity.on_link[link].values()
        minimums = ((each.holds_until_s, each.contract.min_bps) for each in live)
        promised = self._promised(link, start_s, failures)
        return self.capacity.total_bps[link] - promised.peak_beside(minimums, start_s, end_s)

    def ids_left(self, link: int) -> float:
        """How many of a link's VLAN ids are free from now on, for ever."""
        if not (limit := self.capacity.connections_per_link):
            return inf
        left = limit - self.capacity.ids_in_use(link)
        booked = self.calendar.on_link.get(link)
        return left - booked.vlans.peak(self.now, inf) if booked else left

    def _promised(self, link: int, from_s: float, failures: Set[int] | None = None) -> Profile:
        """The minimums of a link's bookings and its backups' claims, for a peak from this time."""
        booked = self.calendar.on_link.get(link, NOTHING_BOOKED).min_bps
        if not self.backups.claimed_bps[link]:
            return booked
        if from_s <= self.now and not self.calendar.scheduled:  # Nothing starts, so it peaks now.
            return Profile([(-inf, inf, self.backups.most_moved_bps(link, failures))])
        promised = booked.copy()
        promised.add(over_time(self.backups.on_link[link].values(), failures))
        return promised

    def clash_s(self, link: int, request: Contract) -> float:
        """The first time in its term at which a request's minimum does not fit. `inf` if none."""
        start_s, end_s = request.term.rest(self.now)
        if self.guaranteeable_bps(link, start_s, end_s) >= request.min_bps:
            return inf
        booked = self.calendar.on_link.get(link, NOTHING_BOOKED)
        promised = self._promised(link, start_s)
        rises = {*promised.changes_after(start_s), *booked.vlans.changes_after(start_s)}
        times = [start_s, *sorted(rises)]

        def has_clashed_by(time_s: float) -> bool:
            return self.guaranteeable_bps(link, start_s, nextafter(time_s, inf)) < request.min_bps

        return times[bisect_left(times, True, key=has_clashed_by)]
