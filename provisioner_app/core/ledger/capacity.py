"""How each link's capacity is used now, in whole bit/s."""

from collections.abc import Iterable
from operator import add

from provisioner_app.core.graph.topology import Path, Topology
from provisioner_app.core.ledger.connection import Connection
from provisioner_app.core.ledger.part import Part


class Capacity(Part):
    """The running connections, by link. Lists are by link index, access links included."""

    def __init__(self, topology: Topology, connections_per_link: int | None) -> None:
        links = topology.ledger_links
        self.total_bps = tuple(link.capacity_bps for link in links)
        self.free_bps = list(self.total_bps)
        self.throttleable_bps = [0] * len(links)  # What throttling to the minimums would free.
        self.on_link: list[dict[int, Connection]] = [{} for _ in links]
        self.throttled: set[int] = set()
        self.throttled_on: list[set[int]] = [set() for _ in links]
        self.freed: set[int] = set()  # Links on which a throttled connection may have room to rise.
        self.connections_per_link = connections_per_link  # The number of VLAN ids.
        self.backup_ids = [0] * len(links)  # The VLAN ids that protection holds, booked or not.
        self.out_of_vlans: set[int] = set()

    def add(self, connection: Connection, throttleable_bps: int) -> None:
        key, links, rate = connection.id, connection.path.links, connection.rate_bps
        free, throttleable, on_link = self.free_bps, self.throttleable_bps, self.on_link
        for link in links:
            free[link] -= rate
            throttleable[link] += throttleable_bps
            on_link[link][key] = connection
        if limit := self.connections_per_link:
            held = self.backup_ids
            self.out_of_vlans.update(x for x in links if len(on_link[x]) + held[x] >= limit)
        if rate < connection.contract.requested_bps:
            self.throttled.add(key)
            self.freed.update(links)
            for link in links:
                self.throttled_on[link].add(key)

    def remove(self, connection: Connection, throttleable_bps: int) -> None:
        key, links, rate = connection.id, connection.path.links, connection.rate_bps
        free, throttleable, on_link = self.free_bps, self.throttleable_bps, self.on_link
        for link in links:
            free[link] += rate
            throttleable[link] -= throttleable_bps
            del on_link[link][key]
        self.freed.update(links)
        if self.out_of_vlans:
            self.out_of_vlans.difference_update(links)
        if rate < connection.contract.requested_bps:
            self.throttled.remove(key)
            for link in links:
                self.throttled_on[link].remove(key)

    def hold_ids(self, links: Iterable[int], count: int) -> None:
        """Set VLAN ids aside for protection. A negative count gives them back."""
        for link in links:
            self.backup_ids[link] += count
            self.out_of_vlans.discard(link)
            if self.connections_per_link and self.ids_in_use(link) >= self.connections_per_link:
                self.out_of_vlans.add(link)

    def ids_in_use(self, link: int) -> int:
        return len(self.on_link[link]) + self.backup_ids[link]

    def resize(self, link: int, total_bps: int) -> None:
        """Change a link's capacity. If that leaves it overbooked, the caller must throttle."""
        self.free_bps[link] += total_bps - self.total_bps[link]
        self.total_bps = (*self.total_bps[:link], total_bps, *self.total_bps[link + 1 :])

    def resize_to(self, topology: Topology) -> list[int]:
        """Give each link the capacity that its topology says. Returns the links that changed."""
        changed = [x for x in topology.ledger_links if x.capacity_bps != self.total_bps[x.index]]
        for link in changed:
            self.resize(link.index, link.capacity_bps)
        return [link.index for link in changed]

    def ids_on(self, links: Iterable[int]) -> set[int]:
        return set[int]().union(*map(self.on_link.__getitem__, links))

    def room_on(self, path: Path) -> int:
        return min(map(self.free_bps.__getitem__, path.links))

    def room_for(self, connection: Connection) -> list[int]:
        """The room on each link if this connection's own rate were free."""
        room = self.free_bps.copy()
        for link in connection.path.links:
            room[link] += connection.rate_bps
        return room

    def room_after_throttling(self) -> list[int]:
        """The room on each link if every connection were at its minimum."""
        return list(map(add, self.free_bps, self.throttleable_bps))
