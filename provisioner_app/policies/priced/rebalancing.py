"""Share out rates again when room returns: raise the dear, if need be by lowering the cheap."""

from collections.abc import Callable, Iterable, Mapping
from math import fsum

from provisioner_app.core.decide.throttling import Piece, pieces_of, pieces_on
from provisioner_app.core.decide.upgrades import raisable, upgrades
from provisioner_app.core.ledger.cag import Vertex
from provisioner_app.core.ledger.connection import Connection
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.revenue import GBIT
from provisioner_app.policies.solvers.cover import Good, cheapest_cuts, goods_among

INERTIA = 0.1  # Each new rate is work for switches, so an exchange must gain this share.
_MOST_RAISED = 48
_MOST_LINKS = 12
_PRICE_STEPS = 2**20  # Prices become whole numbers, so that ties fall alike in any currency.


def rebalance(network: Network) -> dict[int, int]:
    """New rates, by id, that earn more in all.

    A small LP decides between the degraded connections on the links that have gained room and
    those that they could take rate from. Its size is capped, whatever the network's.
    """
    wanting = _throttled_on(network, network.capacity.freed)
    if not wanting:
        return {}
    live = network.connections
    rates = _exchange(network, wanting)
    # The LP sees only the concave envelope of a curve, and so may be wrong.
    return rates if fsum(_gain(live[key], rate) for key, rate in rates.items()) > 0 else {}


def top_up(network: Network) -> dict[int, int]:
    """New rates that leave no degraded connection any room. The dearest goes first."""
    wanting = raisable(network, network.capacity.freed)
    return upgrades(network, wanting, _dearest_first(wanting)) if wanting else {}


def _gain(connection: Connection, rate_bps: int) -> float:
    return -connection.loss_per_s(connection.rate_bps - rate_bps)


def _price_of_more(connection: Connection) -> float:
    full = connection.contract.requested_bps
    return _gain(connection, full) * GBIT / (full - connection.rate_bps)


def _dearest_first(among: list[Connection]) -> Callable[[Connection], tuple[int, int]]:
    """A key to sort by. Transfers come last."""
    prices = {each.id: _price_of_more(each) for each in among}
    unit = max(prices.values()) / _PRICE_STEPS or 1.0
    return lambda each: (
        1 if each.contract.transfer else -round(prices.get(each.id, 0.0) / unit),
        each.id,
    )


def _throttled_on(network: Network, links: Iterable[int]) -> list[Connection]:
    """The degraded connections on these links that may be raised, dearest first."""
    ids = set[int]().union(*map(network.capacity.throttled_on.__getitem__, links))
    found = [each for each in map(network.connections.__getitem__, ids) if not each.held]
    return found and sorted(found, key=_dearest_first(found))


def _exchange(network: Network, wanting: list[Connection]) -> dict[int, int]:
    """Suppose the dearest raised in full, then take back the cheapest rate that makes them fit."""
    raised, needs = _overbook(network, wanting)
    rates = {each.id: each.contract.requested_bps for each in raised}
    unit = _price_of_more(wanting[0]) / _PRICE_STEPS
    if not needs or not unit:
        return {} if needs else rates
    cuts = cheapest_cuts([*needs.values()], _goods(network, raised, needs, unit))
    if cuts is None:
        return {}
    for key, cut in cuts.items():
        rates[key] = rates.get(key, network.connections[key].rate_bps) - cut
    return {key: rate for key, rate in rates.items() if rate != network.connections[key].rate_bps}


def _overbook(
    network: Network, wanting: list[Connection]
) -> tuple[list[Connection], dict[int, int]]:
    """Those to raise, and by how much that would overbook which links."""
    room = network.capacity.free_bps.copy()
    raised: list[Connection] = []
    short: set[int] = set()
    for connection in wanting[:_MOST_RAISED]:
        extra = connection.contract.requested_bps - connection.rate_bps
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
) -> list[Good]:
    """What can be taken back, priced in steps of `unit`."""

    def steps(price: float) -> int:
        return round(min(price / unit, _PRICE_STEPS**2))  # Dearer is out of the question anyway.

    bits = {link: 1 << row for row, link in enumerate(needs)}
    offered: list[Good] = []
    for connection in raised:
        if cover := sum(bits.get(link, 0) for link in connection.path.links):
            offered += [
                (steps(price), key, width, cover) for price, key, width in _more(connection)
            ]
    for price, key, width, cover in goods_among(pieces_on(network, link) for link in needs):
        offered.append((steps(price * (1 + INERTIA)), key, width, cover))
    return offered


def _more(connection: Connection) -> list[Piece]:
    """The rate that a degraded connection lacks, as pieces to take back from its full rate."""
    in_full = connection.at_rate(connection.contract.requested_bps)
    return pieces_of(Vertex(connection.id, in_full.rate_bps - connection.rate_bps, None, in_full))
