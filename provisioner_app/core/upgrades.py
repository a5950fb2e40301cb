"""The order in which degraded connections get their rate back (the paper's section V-A)."""

from collections.abc import Callable
from typing import Any

from provisioner_app.core.connection import Connection
from provisioner_app.core.network import Network


def upgrades(network: Network, order: Callable[[Connection], Any]) -> dict[int, int]:
    """New rates that give each degraded connection, lowest `order` first, all the room it can use.

    Only connections on `network.loosened` links are looked at: no other can have gained room.
    """
    ids = set().union(*map(network.degraded_on.__getitem__, network.loosened))
    if not ids:
        return {}
    free, live = network.free_bps, network.connections
    giving_way = _transfers_in_the_way(network, ids) if network.calendar.transfers else {}
    taken: dict[int, int] = {}
    for transfer in giving_way.values():
        for link in transfer.path.links:
            taken[link] = taken.get(link, 0) - transfer.degradable_bps
    candidates = [
        connection
        for connection in map(live.__getitem__, ids.union(giving_way))
        if not connection.held and (taken or all(map(free.__getitem__, connection.path.links)))
    ]
    rates: dict[int, int] = {}
    for connection in sorted(candidates, key=order):
        links, contract = connection.path.links, connection.contract
        rate = contract.min_bps if connection.id in giving_way else connection.rate_bps
        room = min(free[link] - taken.get(link, 0) for link in links)
        if extra := min(room, contract.requested_bps - rate):
            for link in links:
                taken[link] = taken.get(link, 0) + extra
        if rate + extra != connection.rate_bps:
            rates[connection.id] = rate + extra
    return rates


def _transfers_in_the_way(network: Network, degraded: set[int]) -> dict[int, Connection]:
    """Those that run ahead on the links of other degraded connections. They queue up anew."""
    transfers, live = network.calendar.transfers, network.connections
    links = {link for key in degraded - transfers for link in live[key].path.links}
    ids = set[int]().union(*(transfers.intersection(network.on_link[link]) for link in links))
    return {key: live[key] for key in ids if live[key].degradable_bps}


def paper_order(connection: Connection) -> tuple[float, int, int]:
    """Highest revenue first, then fewest hops, then the oldest. Transfers can wait."""
    contract = connection.contract
    revenue = -1.0 if contract.transfer else contract.revenue.at(connection.rate_bps)
    return -revenue, len(connection.path.links), connection.id


def upgrades_in_paper_order(network: Network) -> dict[int, int]:
    return upgrades(network, paper_order)
