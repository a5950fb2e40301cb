"""Share out rates again when room returns: raise the dear, if need be by lowering the cheap."""

from collections.abc import Iterable, Mapping
from math import fsum

from provisioner_app.core.cag import Vertex
from provisioner_app.core.connection import Connection
from provisioner_app.core.network import Network
from provisioner_app.core.revenue import GBIT
from provisioner_app.policies.covering import cheapest_cover
from provisioner_app.policies.cuts import Piece, pieces_of, pieces_on

INERTIA = 0.1  # Each new rate is work for switches, so an exchange must gain this share.
_MOST_RAISED = 48
_MOST_LINKS = 12
_PRICE_STEPS = 2**20  # Prices become whole numbers, so that ties fall alike in any currency.

_Good = tuple[int, int, int, int]  # Price in steps, id, width, and a bit for each need it meets.


def rebalance(network: Network) -> dict[int, int]:
    """New rates, by id, that earn more in all and leave no degraded connection any room.

    A small LP decides between the degraded connections on the links that have gained room and
    those that they could take rate from. Its size is capped, whatever the network's.
    """
    wanting = _degraded_on(network, network.loosened)
    if not wanting:
        return {}
    live = network.connections
    rates = _exchange(network, wanting)
    if fsum(_gain(live[key], rate) for key, rate in rates.items()) <= 0:
        rates = {}  # The LP sees only the concave envelope of a curve, and so may be wrong.
    lowered = [live[key] for key, rate in rates.items() if rate < live[key].rate_bps]
    freed = {link for connection in lowered for link in connection.path.links}
    _fill(network, rates, [*wanting, *_degraded_on(network, freed - network.loosened), *lowered])
    return {key: rate for key, rate in rates.items() if rate != live[key].rate_bps}


def _gain(connection: Connection, rate_bps: int) -> float:
    return -connection.loss_per_s(connection.rate_bps - rate_bps)


def _price_of_more(connection: Connection) -> float:
    full = connection.request.requested_bps
    return _gain(connection, full) * GBIT / (full - connection.rate_bps)


def _degraded_on(network: Network, links: Iterable[int]) -> list[Connection]:
    """The degraded connections on these links that may be raised, dearest first."""
    ids = set[int]().union(*map(network.degraded_on.__getitem__, links))
    found = [each for each in map(network.connections.__getitem__, ids) if not each.held]
    prices = [*map(_price_of_more, found)]
    unit = max(prices, default=0.0) / _PRICE_STEPS or 1.0
    ranks = [(-round(price / unit), each.id) for price, each in zip(prices, found, strict=True)]
    return [network.connections[key] for _, key in sorted(ranks)]


def _fill(network: Network, rates: dict[int, int], connections: Iterable[Connection]) -> None:
    """Add to `rates` until none of these connections has room left."""
    room = network.free_bps.copy()
    for key, rate in rates.items():
        connection = network.connections[key]
        for link in connection.path.links:
            room[link] -= rate - connection.rate_bps
    for key, request, path, rate, _ in connections:
        if spare := min(map(room.__getitem__, path.links)):
            rate = rates.get(key, rate)
            extra = min(spare, request.requested_bps - rate)
            rates[key] = rate + extra
            for link in path.links:
                room[link] -= extra


def _exchange(network: Network, wanting: list[Connection]) -> dict[int, int]:
    """Suppose the dearest raised in full, then take back the cheapest rate that makes them fit."""
    raised, needs = _overbook(network, wanting)
    rates = {each.id: each.request.requested_bps for each in raised}
    unit = _price_of_more(wanting[0]) / _PRICE_STEPS
    if not needs or not unit:
        return {} if needs else rates
    goods = _goods(network, raised, needs, unit)
    prices, keys, widths, covers = zip(*goods, strict=True)
    amounts = cheapest_cover([*needs.values()], prices, widths, covers)
    if amounts is None:
        return {}
    for key, amount in zip(keys, amounts, strict=True):
        if amount:
            rates[key] = rates.get(key, network.connections[key].rate_bps) - amount
    return {key: rate for key, rate in rates.items() if rate != network.connections[key].rate_bps}


def _overbook(
    network: Network, wanting: list[Connection]
) -> tuple[list[Connection], dict[int, int]]:
    """Those to raise, and by how much that would overbook which links."""
    room = network.free_bps.copy()
    raised: list[Connection] = []
    short: set[int] = set()
    for connection in wanting[:_MOST_RAISED]:
        extra = connection.request.requested_bps - connection.rate_bps
        links = connection.path.links
        wider = short.union([link for link in links if room[link] < extra])
        if len(wider) <= _MOST_LINKS:
            raised.append(connection)
            short = wider
            for link in links:
                room[link] -= extra
    return raised, {link: -room[link] for link in sorted(short)}


def _goods(
    network: Network, raised: list[Connection], needs: Mapping[int, int], unit: float
) -> list[_Good]:
    """What can be taken back, cheapest first. `unit` is the price of one step."""

    def steps(price: float) -> int:
        return round(min(price / unit, _PRICE_STEPS**2))  # Dearer is out of the question anyway.

    bits = {link: 1 << row for row, link in enumerate(needs)}
    offered = []
    for connection in raised:
        if cover := sum(bits.get(link, 0) for link in connection.path.links):
            offered += [
                (steps(price), key, width, cover) for price, key, width in _more(connection)
            ]
    covers: dict[Piece, int] = {}
    for link, bit in bits.items():
        for piece in pieces_on(network, link):
            covers[piece] = covers.get(piece, 0) | bit
    for (price, key, width), cover in covers.items():
        offered.append((steps(price * (1 + INERTIA)), key, width, cover))
    return _usable(sorted(offered), needs)


def _more(connection: Connection) -> list[Piece]:
    """The rate that a degraded connection lacks, as pieces to take back from its full rate."""
    in_full = connection.at_rate(connection.request.requested_bps)
    return pieces_of(Vertex(connection.id, in_full.rate_bps - connection.rate_bps, None, in_full))


def _usable(goods: list[_Good], needs: Mapping[int, int]) -> list[_Good]:
    """Of the goods that meet the same needs, only the cheapest up to the largest can be used."""
    left: dict[int, int] = {}
    usable = []
    for good in goods:
        _, _, width, cover = good
        if cover not in left:
            left[cover] = max(need for row, need in enumerate(needs.values()) if cover >> row & 1)
        if left[cover] > 0:
            left[cover] -= width
            usable.append(good)
    return usable
