"""Steps that every way of throttling shares: what can be cut, cutting greedily, giving back."""

from collections.abc import Mapping
from math import fsum
from typing import NamedTuple

from provisioner_app.core.decide.plan import Plan, Throttle
from provisioner_app.core.graph.topology import Path
from provisioner_app.core.ledger.cag import Vertex
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.contract import Contract
from provisioner_app.core.terms.revenue import GBIT

Piece = tuple[float, int, int]
"""Rate that a connection can give up: (price per Gbit, connection id, width in bit/s)."""


class ThrottleSet(NamedTuple):
    """How far to throttle which connections, by id, and the revenue that this loses."""

    loss_per_s: float
    by_bps: Mapping[int, int]


def offer(
    method: str, network: Network, request: Contract, path: Path, rate_bps: int, cuts: ThrottleSet
) -> Plan:
    """The plan that serves a crunched request by making these cuts."""
    throttles = []
    for key, cut in sorted(cuts.by_bps.items()):
        before = network.connections[key].rate_bps
        throttles.append(Throttle(key, before, before - cut))
    gain = request.revenue.at(rate_bps)
    return Plan(method, True, path, rate_bps, gain, cuts.loss_per_s, tuple(throttles))


def pieces_of(vertex: Vertex) -> list[Piece]:
    """What a connection can give up, from the top of its rate down, at rising prices.

    Where a curve is not concave, a dear piece lies above a cheap one and must be cut first. The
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
    """All that can be cut on a link: the cheapest first, then the oldest connection."""
    vertices = network.cag.along[link].values()
    pieces = [(v.per_gbit, v.id, v.throttleable_bps) for v in vertices if v.per_gbit is not None]
    if len(pieces) < len(vertices):
        pieces += [piece for each in vertices if each.per_gbit is None for piece in pieces_of(each)]
    pieces.sort()
    return pieces


def cheapest_first(pieces: list[Piece], need_bps: int) -> ThrottleSet:
    """Free this much from one link's sorted pieces, or all that they have."""
    cuts: dict[int, int] = {}
    loss, left = 0.0, need_bps
    for price, key, width in pieces:
        cut = width if width < left else left
        cuts[key] = cuts.get(key, 0) + cut
        loss += price * cut
        left -= cut
        if not left:
            break
    return ThrottleSet(loss / GBIT, cuts)


def shortfalls(network: Network, path: Path, rate_bps: int) -> dict[int, int] | None:
    """By how much each link lacks room for this rate; None if throttling cannot make it up."""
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
    """Add to the cuts `already` made, link by link and cheapest first, until every need is met."""
    cuts = dict(already)
    for link, need in needs.items():
        along = network.cag.along[link]
        need -= sum(cut for key, cut in cuts.items() if key in along)
        depth: dict[int, int] = {}
        for _, key, width in pieces_on(network, link) if need > 0 else ():
            depth[key] = depth.get(key, 0) + width
            if (more := min(need, depth[key] - cuts.get(key, 0))) > 0:
                cuts[key] = cuts.get(key, 0) + more
                need -= more
                if not need:
                    break
    return give_back(network, needs, cuts)


def give_back(network: Network, needs: Mapping[int, int], cuts: Mapping[int, int]) -> ThrottleSet:
    """Undo as much of the cuts as the needs allow, for the dearest connection first."""
    vertices, along = network.cag.vertices, network.cag.along
    spare = {
        link: sum(cut for key, cut in cuts.items() if key in along[link]) - need
        for link, need in needs.items()
    }

    def mean_price(key: int) -> tuple[float, int]:
        price = vertices[key].per_gbit
        if price is None:
            price = vertices[key].loss_per_s(cuts[key]) * GBIT / cuts[key]
        return price, key

    kept = {}
    for key in sorted(filter(cuts.get, cuts), key=mean_price, reverse=True):
        links = [link for link in needs if key in along[link]]
        back = min([cuts[key], *(spare[link] for link in links)])
        for link in links:
            spare[link] -= back
        if back < cuts[key]:
            kept[key] = cuts[key] - back
    return ThrottleSet(fsum(vertices[key].loss_per_s(cut) for key, cut in kept.items()), kept)


def shortest_freed_path(
    network: Network, request: Contract, rate_bps: int, cuts: Mapping[int, int]
) -> tuple[Path, ThrottleSet]:
    """The shortest path that has room once the cuts are made, and the part of them it needs."""
    free, room = network.capacity.free_bps, network.capacity.free_bps.copy()
    for key, cut in cuts.items():
        for link in network.connections[key].path.links:
            room[link] += cut
    path = network.routes.with_room(network.allowed(request), room, rate_bps)
    assert path, "the cuts must free a path"
    needs = {link: rate_bps - free[link] for link in path.links if free[link] < rate_bps}
    return path, give_back(network, needs, cuts)
