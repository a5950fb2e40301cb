"""Which throttled connections could be raised, and in what order (the paper's section V-A)."""

from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

from provisioner_app.core.ledger.connection import Connection
from provisioner_app.core.ledger.network import Network


def raisable(network: Network, links: Iterable[int]) -> list[Connection]:
    """The throttled connections on these links that have room along their whole path.

    A transfer's rate above its minimum counts as room, except for other transfers.
    """
    if not (throttled := [*filter(None, map(network.capacity.throttled_on.__getitem__, links))]):
        return []
    ids = set.union(*throttled)
    live, transfers = network.connections, network.transfers.started
    is_free = network.capacity.free_bps.__getitem__
    has_room: Callable[[int], object] = is_free
    if transfers and not ids <= transfers:
        has_room = cache(lambda link: is_free(link) or _running_ahead(network, link))
    return [
        each
        for each in map(live.__getitem__, ids)
        if all(map(is_free if each.contract.transfer else has_room, each.path.links))
        and not each.held
    ]


def _running_ahead(network: Network, link: int) -> list[Connection]:
    on_link = network.capacity.on_link[link]
    transfers = map(on_link.__getitem__, on_link.keys() & network.transfers.started)
    return [each for each in transfers if each.throttleable_bps]


def upgrades(
    network: Network,
    wanting: list[Connection],
    order: Callable[[Connection], Any],
    transfers_give_way: bool = True,
) -> dict[int, int]:
    """New rates for the `raisable` connections in `wanting`. Each in `order` takes all it can.

    Transfers that run ahead on their links first drop to their minimum, and then take a turn too.
    """
    free, queue = network.capacity.free_bps, {each.id: each for each in wanting}
    giving_way = {}
    if transfers_give_way and network.transfers.started:
        links = {link for each in wanting if not each.contract.transfer for link in each.path.links}
        giving_way = {each.id: each for link in links for each in _running_ahead(network, link)}
    taken: dict[int, int] = {}
    for transfer in giving_way.values():
        for link in transfer.path.links:
            taken[link] = taken.get(link, 0) - transfer.throttleable_bps
    # A transfer gives up room along its whole path, where others may be waiting for it.
    for key in set(giving_way).union(*map(network.capacity.throttled_on.__getitem__, taken)):
        if not (connection := network.connections[key]).held:
            queue[key] = connection
    rates: dict[int, int] = {}
    for connection in sorted(queue.values(), key=order):
        path, contract = connection.path, connection.contract
        rate = contract.min_bps if connection.id in giving_way else connection.rate_bps
        room = min(free[link] - taken.get(link, 0) for link in path.links)
        if extra := min(room, contract.requested_bps - rate):
            for link in path.links:
                taken[link] = taken.get(link, 0) + extra
        if rate + extra != connection.rate_bps:
            rates[connection.id] = rate + extra
    return rates


def paper_order(connection: Connection) -> tuple[float, int, int]:
    """Highest revenue first, then fewest hops, then the oldest. Transfers can wait."""
    contract = connection.contract
    revenue = -1.0 if contract.transfer else contract.revenue.at(connection.rate_bps)
    return -revenue, len(connection.path.links), connection.id


def upgrades_in_paper_order(network: Network) -> dict[int, int]:
    """The default `Policy.upgrade`. Only the `freed` links can have gained room."""
    if not network.capacity.throttled:  # The usual case, and this runs at every departure.
        return {}
    wanting = raisable(network, network.capacity.freed)
    return upgrades(network, wanting, paper_order) if wanting else {}
