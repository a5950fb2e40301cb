"""Choosing reductions, which are the bit/s by which connections are lowered, by connection id.

A link's *need* is the bit/s that it lacks for a request. A *piece* is a part of a connection's
throttleable rate that has one price. Every policy that throttles builds its plan with `offer`.
"""

from collections.abc import Mapping
from math import fsum
from typing import NamedTuple

from provisioner_app.core.decide.plan import Method, Plan, Throttle
from provisioner_app.core.graph.topology import Path
from provisioner_app.core.ledger.cag import Vertex
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.contract import Contract
from provisioner_app.core.terms.revenue import GBIT

Piece = tuple[float, int, int]  # A price per Gbit, a connection id, and a width in bit/s.


class ThrottleSet(NamedTuple):
    """Reductions by connection id, and the revenue that they lose: the paper's candidate set."""

    loss_per_s: float
    by_bps: Mapping[int, int]


def offer(
    method: Method,
    network: Network,
    request: Contract,
    path: Path,
    rate_bps: int,
    chosen: ThrottleSet,
) -> Plan:
    """The plan that serves a crunched request with the chosen throttles, profitable or not."""
    throttles = []
    for key, reduction in sorted(chosen.by_bps.items()):
        before = network.connections[key].rate_bps
        throttles.append(Throttle(key, before, before - reduction))
    gain = request.revenue.at(rate_bps)
    return Plan(method, True, path, rate_bps, gain, chosen.loss_per_s, tuple(throttles))


def greedy_offer(
    method: Method, network: Network, request: Contract, path: Path, rate_bps: int
) -> Plan | None:
    """The offer that throttles greedily along a path. None if throttling cannot make room."""
    if (needs := shortfalls(network, path, rate_bps)) is None:
        return None
    return offer(method, network, request, path, rate_bps, throttle_greedily(network, needs, {}))


def pieces_of(vertex: Vertex) -> list[Piece]:
    """A connection's pieces, from the top of its rate down, at rising prices.

    Where a curve is not concave, an expensive piece lies above a cheap one and must go first. The
    two are merged at their mean price, which gives the curve's concave envelope.
    """
    key, throttleable, connection = vertex.id, vertex.throttleable_bps, vertex.connection
    if vertex.per_gbit is not None:
        return [(vertex.per_gbit, key, throttleable)]
    rate = connection.rate_bps
    pieces: list[Piece] = []
    for width, price in reversed([*connection.contract.revenue.pieces(rate - throttleable, rate)]):
        while pieces and pieces[-1][0] >= price:
            upper_price, _, upper_width = pieces.pop()
            price = (price * width + upper_price * upper_width) / (width + upper_width)
            width += upper_width
        pieces.append((price, key, width))
    return pieces


def pieces_on(network: Network, link: int) -> list[Piece]:
    """The pieces of all connections on a link: the cheapest first, then the oldest connection."""
    vertices = network.cag.along[link].values()
    pieces = [(v.per_gbit, v.id, v.throttleable_bps) for v in vertices if v.per_gbit is not None]
    if len(pieces) < len(vertices):
        pieces += [piece for each in vertices if each.per_gbit is None for piece in pieces_of(each)]
    pieces.sort()
    return pieces


def cheapest_first(pieces: list[Piece], need_bps: int) -> ThrottleSet:
    """Free `need_bps` from one link's sorted pieces, or as much as they have."""
    reductions: dict[int, int] = {}
    loss, left = 0.0, need_bps
    for price, key, width in pieces:
        reduction = width if width < left else left
        reductions[key] = reductions.get(key, 0) + reduction
        loss += price * reduction
        left -= reduction
        if not left:
            break
    return ThrottleSet(loss / GBIT, reductions)


def shortfalls(network: Network, path: Path, rate_bps: int) -> dict[int, int] | None:
    """The need of each link that lacks room for this rate. None if throttling cannot meet one."""
    needs = {}
    for link in path.links:
        need = rate_bps - network.capacity.free_bps[link]
        if need > 0:
            if need > network.capacity.throttleable_bps[link]:
                return None
            needs[link] = need
    return needs


def throttle_greedily(
    network: Network, needs: Mapping[int, int], already: Mapping[int, int]
) -> ThrottleSet:
    """Add to the reductions `already` made, link by link and cheapest first, to meet each need."""
    reductions = dict(already)
    for link, need in needs.items():
        along = network.cag.along[link]
        need -= sum(reduction for key, reduction in reductions.items() if key in along)
        depth: dict[int, int] = {}
        for _, key, width in pieces_on(network, link) if need > 0 else ():
            depth[key] = depth.get(key, 0) + width
            if (more := min(need, depth[key] - reductions.get(key, 0))) > 0:
                reductions[key] = reductions.get(key, 0) + more
                need -= more
                if not need:
                    break
    return give_back(network, needs, reductions)


def give_back(
    network: Network, needs: Mapping[int, int], reductions: Mapping[int, int]
) -> ThrottleSet:
    """Undo as much of the reductions as the needs allow, the most expensive connection first."""
    vertices, along = network.cag.vertices, network.cag.along
    spare = {
        link: sum(bps for key, bps in reductions.items() if key in along[link]) - need
        for link, need in needs.items()
    }

    def mean_price(key: int) -> tuple[float, int]:
        price = vertices[key].per_gbit
        if price is None:
            price = vertices[key].loss_per_s(reductions[key]) * GBIT / reductions[key]
        return price, key

    kept = {}
    for key in sorted(filter(reductions.get, reductions), key=mean_price, reverse=True):
        links = [link for link in needs if key in along[link]]
        back = min([reductions[key], *(spare[link] for link in links)])
        for link in links:
            spare[link] -= back
        if back < reductions[key]:
            kept[key] = reductions[key] - back
    return ThrottleSet(fsum(vertices[key].loss_per_s(bps) for key, bps in kept.items()), kept)


def shortest_freed_path(
    network: Network, request: Contract, rate_bps: int, reductions: Mapping[int, int]
) -> tuple[Path, ThrottleSet]:
    """The shortest path that has room after the reductions, and the part of them that it needs."""
    free = network.capacity.free_bps
    room = free.copy()
    for key, reduction in reductions.items():
        for link in network.connections[key].path.links:
            room[link] += reduction
    path = network.routes.with_room(network.allowed(request), room, rate_bps)
    assert path, "the reductions must free a path"
    needs = {link: rate_bps - free[link] for link in path.links if free[link] < rate_bps}
    return path, give_back(network, needs, reductions)
