"""The step that ends every operation: spare room goes to the throttled connections."""

from collections.abc import Mapping

from provisioner_app.core.decide.plan import Policy
from provisioner_app.core.decide.upgrades import raisable
from provisioner_app.core.ledger.network import Network

OldRates = dict[int, int]
"""By id, what the connections that were given a new rate had before."""


def hand_out(network: Network, policy: Policy, room_returned: bool = True) -> OldRates:
    """Under a built-in policy, this leaves no connection that could be raised.

    A request returns no room, and the policy has just chosen whom it throttles. So only what the
    request leaves over is handed out, and the policy is not asked to share the rest anew.
    """
    old_rates: OldRates = {}
    if room_returned and (rates := policy.upgrade(network)):
        _set_rates(network, rates, old_rates)
    if policy.top_up or not room_returned:
        _top_up(network, policy, old_rates)
    # A transfer with a new rate is counted again, and may then have more to give up.
    while network.transfers.uncounted and count_progress(network):
        _top_up(network, policy, old_rates)
    if room_returned or not policy.top_up:  # Otherwise it has yet to rebalance on these links.
        network.capacity.freed.clear()
    return old_rates


def hand_out_on_trial(trial: Network, policy: Policy) -> None:
    """For a copy that is compared with the network, so transfers must keep their terms."""
    _set_rates(trial, policy.upgrade(trial), {})
    if policy.top_up:
        _top_up(trial, policy, {})
    trial.capacity.freed.clear()


def look_everywhere(network: Network) -> None:
    """Have the next hand-out find any room that an earlier one could not give."""
    for connection in raisable(network, range(len(network.capacity.free_bps))):
        network.capacity.freed.update(connection.path.links)


def count_progress(network: Network) -> bool:
    """Close the stretch that each transfer has run at one rate. Tells if any minimum fell."""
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


def _top_up(network: Network, policy: Policy, old_rates: OldRates) -> None:
    if raisable(network, network.capacity.freed):
        _set_rates(network, (policy.top_up or policy.upgrade)(network), old_rates)


def _set_rates(network: Network, rates: Mapping[int, int], old_rates: OldRates) -> None:
    live = network.connections
    for key in rates:
        old_rates.setdefault(key, live[key].rate_bps)
    network.put_all(live[key].at_rate(rate) for key, rate in rates.items())
