"""Min-cost paths through the CAG, found without building its edges."""

from collections.abc import Sequence, Set
from heapq import heappop, heappush
from math import inf
from typing import NamedTuple

from provisioner_app.core.decide.plan import CagStep
from provisioner_app.core.graph.topology import Path
from provisioner_app.core.ledger.cag import Vertex
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.contract import Contract
from provisioner_app.core.terms.revenue import GBIT


class View(NamedTuple):
    """The CAG weighted for one rate: the minimum view, the requested view, or either relaxed.

    A relaxed view has every vertex. Any other has those that can free the whole rate.
    `free_weight` is the weight of an edge into a free link.
    """

    rate_bps: int
    relaxed: bool = False
    free_weight: float = 0.0

    @property
    def room_bps(self) -> int:
        """How much a vertex must be able to free."""
        return 1 if self.relaxed else self.rate_bps


class CagPath(NamedTuple):
    cost: float
    steps: tuple[CagStep, ...]


def can_free(vertex: Vertex, free_bps: Sequence[int], room_bps: int) -> bool:
    """Whether throttling this connection alone leaves that much room along all of its path."""
    lacking = room_bps - vertex.throttleable_bps
    return lacking <= 0 or min(map(free_bps.__getitem__, vertex.connection.path.links)) >= lacking


def cheapest_path(
    network: Network, request: Contract, view: View, limit: float = inf
) -> CagPath | None:
    """The min-cost path from the request's source to its destination, if it costs `limit` or less.

    Dijkstra's algorithm over physical nodes: entering a connection's vertex is a ride along its
    path, for one fare however far. Ties go to the fewest physical hops, then the lowest ids. A
    ride ends at a link that the request may not use. Under a hop limit a node is settled again
    whenever a dearer way reaches it in fewer hops.

    The cost is at most the sum of the squared lengths of the connections' paths. Where free links
    weigh nothing, only connections on links that lack room are looked at.
    """
    if not view.free_weight and (path := network.path_with_room(request, view.room_bps)):
        return CagPath(0.0, tuple(CagStep("link", link) for link in path.links))
    return _Search(network, request, view, limit).run()


_Trail = tuple[tuple[bool, int], ...]  # Per vertex: whether it is a connection, and its key.


class _Search:
    def __init__(self, network: Network, request: Contract, view: View, limit: float) -> None:
        self.network, self.view, self.limit = network, view, limit
        self.destination = request.destination
        self.excluded, self.max_hops = network.excluded(request), request.constraints.max_hops
        nodes = network.topology.neighbours
        # Per node: the hops at which an arrival is of no use, and the cheapest one in the heap.
        self.too_far = dict.fromkeys(nodes, self.max_hops + 1 if self.max_hops else inf)
        self.cheapest = dict.fromkeys(nodes, (inf, 0))
        self.heap: list[tuple[float, int, str, _Trail]] = [(0.0, 0, request.source, ())]

    def run(self) -> CagPath | None:
        network, too_far, room = self.network, self.too_far, self.view.room_bps
        free_weight = self.view.free_weight
        while self.heap:
            cost, hops, node, trail = heappop(self.heap)
            if hops >= too_far[node]:
                continue
            if node == self.destination:
                steps = (CagStep("connection" if rides else "link", key) for rides, key in trail)
                return CagPath(cost, tuple(steps))
            too_far[node] = hops if self.max_hops else 0
            for neighbour, link in network.topology.neighbours[node]:
                if hops + 1 >= too_far[neighbour] or link in self.excluded:
                    continue
                if network.free_bps[link] >= room:
                    if cost + free_weight <= self.limit:
                        self._arrive((neighbour,), cost + free_weight, hops, trail, (False, link))
                    if not free_weight:
                        continue  # Whoever runs along this link can be joined at its far end.
                self._ride_along(link, node, cost, hops, trail)
        return None

    def _ride_along(self, link: int, node: str, cost: float, hops: int, trail: _Trail) -> None:
        """Enter, at this node, each vertex of the view that runs along the link."""
        rate, room, free = self.view.rate_bps, self.view.room_bps, self.network.free_bps
        lacking = room - free[link]
        for vertex in self.network.cag.along[link].values():
            key, throttleable, per_gbit, connection = vertex
            if throttleable < lacking:
                continue
            total = cost + (vertex.loss_per_s(rate) if per_gbit is None else per_gbit * rate / GBIT)
            if total <= self.limit and (throttleable >= room or can_free(vertex, free, room)):
                stops = _stops(connection.path, node, link, self.excluded)
                self._arrive(stops, total, hops, trail, (True, key))

    def _arrive(
        self, stops: Sequence[str], cost: float, hops: int, trail: _Trail, step: tuple[bool, int]
    ) -> None:
        """Queue an arrival at each of these nodes, a hop apart, unless it is already beaten."""
        too_far, cheapest = self.too_far, self.cheapest
        for node in stops:
            hops += 1
            least, its_hops = cheapest[node]
            if (cost > least and hops >= its_hops) or hops >= too_far[node]:
                continue
            heappush(self.heap, (cost, hops, node, (*trail, step)))
            if cost < least:
                cheapest[node] = cost, hops if self.max_hops else 0
            if node == self.destination:
                self.limit = cost


def _stops(path: Path, node: str, link: int, excluded: Set[int]) -> Sequence[str]:
    """The nodes that a path leads to, in order, when it is joined at `node` toward `link`."""
    nodes, links = path
    at = links.index(link)
    forward = nodes[at] == node
    stops = nodes[at + 1 :] if forward else nodes[at::-1]
    if excluded:
        for count, crossed in enumerate(links[at:] if forward else links[at::-1]):
            if crossed in excluded:
                return stops[:count]
    return stops


def midpoint_weight(network: Network, rate_bps: int) -> float:
    """The mean of what the dearest and the cheapest connection would lose by a cut of this rate."""
    losses = [each.loss_per_s(rate_bps) for each in network.running()]
    return (min(losses) + max(losses)) / 2 if losses else 0.0
