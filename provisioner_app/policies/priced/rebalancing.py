"""When room returns, raise expensive connections, if need be by lowering cheaper ones."""

from collections.abc import Callable, Iterable, Mapping
from math import fsum

from provisioner_app.core.decide.throttling import Piece, pieces_of, pieces_on
from provisioner_app.core.decide.upgrades import raisable, upgrades
from provisioner_app.core.ledger.cag import Vertex
from provisioner_app.core.ledger.connection import Connection
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.revenue import GBIT
from provisioner_app.policies.solvers.cover import Column, cheapest_reductions, columns_of

INERTIA = 0.1  # Each new rate is work for switches, so an exchange must gain this share.
_MOST_RAISED = 48
_MOST_LINKS = 12
_PRICE_STEPS = 2**20  # Prices become whole numbers, so that ties fall alike in any currency.


def rebalance(network: Network) -> dict[int, int]:
    """New rates, by id, that earn more in all.

    A small LP shares rate between the throttled connections on the links that have gained room and
    the connections that they could take rate from. `_MOST_RAISED` and `_MOST_LINKS` cap its size.
    """
    wanting = _throttled_on(network, network.capacity.freed)
    if not wanting:
        return {}
    live = network.connections
    rates = _exchange(network, wanting)
    # The LP sees only the concave envelope of a curve, and so may be wrong.
    return rates if fsum(_gain(live[key], rate) for key, rate in rates.items()) > 0 else {}


def top_up(network: Network) -> dict[int, int]:
    """New rates that fill the room left for throttled connections, the most expensive first."""
    wanting = raisable(network, network.capacity.freed)
    return upgrades(network, wanting, _by_falling_price(wanting)) if wanting else {}


def _gain(connection: Connection, rate_bps: int) -> float:
    return -connection.loss_per_s(connection.rate_bps - rate_bps)


def _price_of_more(connection: Connection) -> float:
    full = connection.contract.requested_bps
    return _gain(connection, full) * GBIT / (full - connection.rate_bps)


def _by_falling_price(among: list[Connection]) -> Callable[[Connection], tuple[int, int]]:
    """A sort key: the highest price for more rate comes first, and transfers come last."""
    prices = {each.id: _price_of_more(each) for each in among}
    unit = max(prices.values()) / _PRICE_STEPS or 1.0
    return lambda each: (
        1 if each.contract.transfer else -round(prices.get(each.id, 0.0) / unit),
        each.id,
    )


def _throttled_on(network: Network, links: Iterable[int]) -> list[Connection]:
    """The throttled connections on these links that are not held, the most expensive first."""
    ids = set[int]().union(*map(network.capacity.throttled_on.__getitem__, links))
    found = [each for each in map(network.connections.__getitem__, ids) if not each.held]
    return found and sorted(found, key=_by_falling_price(found))


def _exchange(network: Network, wanting: list[Connection]) -> dict[int, int]:
    """Suppose that `wanting` were raised in full, then find the cheapest reductions that fit."""
    raised, needs = _overbook(network, wanting)
    rates = {each.id: each.contract.requested_bps for each in raised}
    unit = _price_of_more(wanting[0]) / _PRICE_STEPS
    if not needs or not unit:
        return {} if needs else rates
    reductions = cheapest_reductions([*needs.values()], _columns(network, raised, needs, unit))
    if reductions is None:
        return {}
    for key, reduction in reductions.items():
        rates[key] = rates.get(key, network.connections[key].rate_bps) - reduction
    return {key: rate for key, rate in rates.items() if rate != network.connections[key].rate_bps}


def _overbook(
    network: Network, wanting: list[Connection]
) -> tuple[list[Connection], dict[int, int]]:
    """The connections to raise in full, and by how much that would overbook each link."""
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


def _columns(
    network: Network, raised: list[Connection], needs: Mapping[int, int], unit: float
) -> list[Column]:
    """The LP's columns: all rate that can be taken back, priced in steps of `unit`."""

    def steps(price: float) -> int:
        return round(min(price / unit, _PRICE_STEPS**2))  # A higher price is never chosen.

    bits = {link: 1 << row for row, link in enumerate(needs)}
    offered: list[Column] = []
    for connection in raised:
        if cover := sum(bits.get(link, 0) for link in connection.path.links):
            pieces = _missing_pieces(connection)
            offered += [(steps(price), key, width, cover) for price, key, width in pieces]
    for price, key, width, cover in columns_of(pieces_on(network, link) for link in needs):
        offered.append((steps(price * (1 + INERTIA)), key, width, cover))
    return offered


def _missing_pieces(connection: Connection) -> list[Piece]:
    """The rate that a throttled connection lacks, as pieces to take back from its full rate."""
    in_full = connection.at_rate(connection.contract.requested_bps)
    return pieces_of(Vertex(connection.id, in_full.rate_bps - connection.rate_bps, None, in_full))
