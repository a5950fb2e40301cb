"""Min-cost paths through the CAG, found without building its edges."""

from collections.abc import Sequence
from heapq import heappop, heappush
from math import inf
from typing import NamedTuple

from provisioner_app.core.decide.plan import CagStep
from provisioner_app.core.graph.constraints import Spent, Visits, spends_no_more
from provisioner_app.core.graph.topology import Path
from provisioner_app.core.ledger.cag import Vertex
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.contract import Contract
from provisioner_app.core.terms.revenue import GBIT


class View(NamedTuple):
    """One of the paper's weighted CAGs, for the minimum or the requested rate.

    A `relaxed` view has every vertex, so its cheapest path is a lower bound. Otherwise the view has
    only the vertices that can free the whole rate. An edge into a free link weighs `free_weight`.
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

    This is Dijkstra's algorithm over physical nodes. Entering a connection's vertex costs its loss
    once, and reaches every node further along its path, up to a link that the request may not use.
    Ties go to the fewest physical hops, then the lowest ids. If the request has budgets, a node is
    visited again whenever a more expensive path reaches it with more of a budget left.

    The work is at most the sum of the squared lengths of the connections' paths. If free links
    weigh nothing, only connections on links that lack room are looked at.
    """
    if not view.free_weight and (path := network.path_with_room(request, view.room_bps)):
        return CagPath(0.0, tuple(CagStep("link", link) for link in path.links))
    return _Search(network, request, view, limit).run()


_Step = tuple[bool, int]  # A vertex: whether it is a connection, and its id or link index.
_Label = tuple[float, int, str, tuple[_Step, ...], Spent]  # Cost, hops, node, CAG path, budgets.
_Segment = tuple[Sequence[str], Sequence[int]]  # The nodes ahead, and the link that leads to each.


class _Search:
    def __init__(self, network: Network, request: Contract, view: View, limit: float) -> None:
        self.network, self.view, self.limit = network, view, limit
        self.allowed, self.visits = network.allowed(request), Visits()
        self.destination, self.excluded = request.destination, self.allowed.excluded
        nodes = network.topology.neighbours
        # For each node, the cheapest arrival that is in the heap.
        self.cheapest: dict[str, tuple[float, Spent]] = dict.fromkeys(nodes, (inf, ()))
        self.heap: list[_Label] = [(0.0, 0, request.source, (), self.allowed.nothing_spent)]

    def run(self) -> CagPath | None:
        neighbours, free = self.network.topology.neighbours, self.network.capacity.free_bps
        room, free_weight = self.view.room_bps, self.view.free_weight
        done, excluded = self.visits.done, self.excluded
        while self.heap:
            cost, _, node, vertices, spent = label = heappop(self.heap)
            if node in done or not self.visits.add(node, spent):
                continue
            if node == self.destination:
                steps = (CagStep("connection" if kind else "link", key) for kind, key in vertices)
                return CagPath(cost, tuple(steps))
            for neighbour, link in neighbours[node]:
                if neighbour in done or link in excluded:
                    continue
                if spent and not self._is_worth_crossing(link, neighbour, spent):
                    continue
                if free[link] >= room:
                    if (total := cost + free_weight) <= self.limit:
                        self._arrive(label, ((neighbour,), (link,)), total, (False, link))
                    if not free_weight:
                        continue  # A connection along this link can be joined at its far end.
                self._enter_connections(link, label)
        return None

    def _is_worth_crossing(self, link: int, to_node: str, spent: Spent) -> bool:
        after = self.allowed.spend(spent, link)
        return after is not None and not self.visits.is_useless(to_node, after)

    def _enter_connections(self, link: int, label: _Label) -> None:
        """From the label's node, enter each vertex of the view that runs along the link."""
        rate, room, free = self.view.rate_bps, self.view.room_bps, self.network.capacity.free_bps
        cost, node, lacking = label[0], label[2], room - free[link]
        for vertex in self.network.cag.along[link].values():
            throttleable, per_gbit = vertex.throttleable_bps, vertex.per_gbit
            if throttleable < lacking:
                continue
            total = cost + (vertex.loss_per_s(rate) if per_gbit is None else per_gbit * rate / GBIT)
            if total <= self.limit and (throttleable >= room or can_free(vertex, free, room)):
                ahead = _rest_of(vertex.connection.path, node, link)
                self._arrive(label, ahead, total, (True, vertex.id))

    def _arrive(self, origin: _Label, ahead: _Segment, cost: float, step: _Step) -> None:
        """Queue an arrival at each node ahead, unless a cheaper arrival is queued already."""
        _, hops, _, vertices, spent = origin
        done, cheapest, excluded = self.visits.done, self.cheapest, self.excluded
        nodes, links = ahead
        first_hop = hops + 1
        for node in nodes:
            hops += 1
            if excluded and links[hops - first_hop] in excluded:
                return
            if spent:
                if (after := self.allowed.spend(spent, links[hops - first_hop])) is None:
                    return
                spent = after
            least, its_spent = cheapest[node]
            if (cost > least and (not spent or spends_no_more(its_spent, spent))) or node in done:
                continue
            heappush(self.heap, (cost, hops, node, (*vertices, step), spent))
            if cost < least:
                cheapest[node] = cost, spent
            if node == self.destination:
                self.limit = cost


def _rest_of(path: Path, node: str, link: int) -> _Segment:
    """The rest of a path, when it is joined at `node` and followed over `link`."""
    nodes, links = path
    at = links.index(link)
    return (nodes[at + 1 :], links[at:]) if nodes[at] == node else (nodes[at::-1], links[at::-1])


def midpoint_weight(network: Network, rate_bps: int) -> float:
    """The paper's weight for free links: midway between the least and most loss at this rate."""
    losses = [each.loss_per_s(rate_bps) for each in network.running()]
    return (min(losses) + max(losses)) / 2 if losses else 0.0
