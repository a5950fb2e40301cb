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
    free = network.free_bps
    candidates = [
        connection
        for connection in map(network.connections.__getitem__, ids)
        if not connection.held and all(map(free.__getitem__, connection.path.links))
    ]
    rates: dict[int, int] = {}
    taken: dict[int, int] = {}
    for connection in sorted(candidates, key=order):
        links = connection.path.links
        room = min(free[link] - taken.get(link, 0) for link in links)
        if extra := min(room, connection.contract.requested_bps - connection.rate_bps):
            rates[connection.id] = connection.rate_bps + extra
            for link in links:
                taken[link] = taken.get(link, 0) + extra
    return rates


def paper_order(connection: Connection) -> tuple[float, int, int]:
    """Highest revenue first, then fewest hops, then the oldest. Transfers can wait."""
    contract = connection.contract
    revenue = -1.0 if contract.transfer else contract.revenue.at(connection.rate_bps)
    return -revenue, len(connection.path.links), connection.id


def upgrades_in_paper_order(network: Network) -> dict[int, int]:
    return upgrades(network, paper_order)
