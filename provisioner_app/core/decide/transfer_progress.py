"""Counting what transfers have carried. One that is ahead needs a lower minimum."""

from collections.abc import Iterable

from provisioner_app.core.decide.plan import Placements, apply_plan
from provisioner_app.core.decide.throttling import greedy_offer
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


def catch_up(network: Network, due: Iterable[int]) -> Placements:
    """Raise the minimum of each transfer that the switches confirmed too late for its deadline.

    The delay was ours, so this throttles others whatever it costs, but it takes no promised room.
    """
    placements = []
    for old in map(network.connections.__getitem__, sorted(network.transfers.started & {*due})):
        if old.held or not old.must_catch_up:
            continue
        contract, path = old.contract.resumed(network.now), old.path
        network.lift(old.id)
        plan = greedy_offer("sp", network, contract, path, contract.min_bps)
        is_promised = network.promised_to_others(contract, path.links)
        network.put(old)
        if plan and not is_promised:
            apply_plan(network, old.id, contract, plan)
            placements.append((old.id, plan))
    return placements
