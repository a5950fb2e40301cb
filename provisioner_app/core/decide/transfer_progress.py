"""Counting what transfers have carried. A transfer that is ahead needs a lower minimum."""

from provisioner_app.core.ledger.network import Network


def count_progress(network: Network) -> bool:
    """Bring the `uncounted` transfers' progress up to now. Returns whether any minimum fell."""
    has_fallen = False
    for key in sorted(network.transfers.uncounted):
        connection = network.connections[key]
        contract = connection.contract
        assert contract.transfer
        transfer = contract.transfer.at(network.now, connection.rate_bps)
        min_bps = int(min(contract.min_bps, transfer.needed_bps(contract.term.end_s)))
        counted = contract._replace(transfer=transfer, min_bps=min_bps)
        network.put(connection._replace(contract=counted))
        has_fallen |= min_bps < contract.min_bps
    return has_fallen
