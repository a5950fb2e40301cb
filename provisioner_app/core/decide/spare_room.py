"""The step that ends every operation: spare room goes to the throttled connections."""

from collections.abc import Mapping

from provisioner_app.core.decide.plan import Policy
from provisioner_app.core.decide.upgrades import raisable
from provisioner_app.core.ledger.network import Network

OldRates = dict[int, int]
"""The earlier rates of the connections whose rate was changed, by id."""


def hand_out(network: Network, policy: Policy, room_returned: bool = True) -> OldRates:
    """Raise throttled connections. Under a built-in policy, none is left that could be raised.

    After an admission, `room_returned` is False. The policy has just chosen whom to throttle, so it
    is asked only to fill the room that is left over, and not to rebalance.
    """
    old_rates: OldRates = {}
    if room_returned and (rates := policy.upgrade(network)):
        _set_rates(network, rates, old_rates)
    if policy.top_up or not room_returned:
        _top_up(network, policy, old_rates)
    # Counting a transfer's progress may lower its minimum, which leaves more to hand out.
    while network.transfers.uncounted and count_progress(network):
        _top_up(network, policy, old_rates)
    if room_returned or not policy.top_up:  # Else keep the links for the next rebalancing.
        network.capacity.freed.clear()
    return old_rates


def hand_out_on_trial(trial: Network, policy: Policy) -> None:
    """`hand_out` for a copy. Transfers keep their terms, to compare with the real ledger's."""
    _set_rates(trial, policy.upgrade(trial), {})
    if policy.top_up:
        _top_up(trial, policy, {})
    trial.capacity.freed.clear()


def look_everywhere(network: Network) -> None:
    """Make the next `hand_out` check every link, for room that an earlier one could not give."""
    for connection in raisable(network, range(len(network.capacity.free_bps))):
        network.capacity.freed.update(connection.path.links)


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


def _top_up(network: Network, policy: Policy, old_rates: OldRates) -> None:
    if raisable(network, network.capacity.freed):
        _set_rates(network, (policy.top_up or policy.upgrade)(network), old_rates)


def _set_rates(network: Network, rates: Mapping[int, int], old_rates: OldRates) -> None:
    live = network.connections
    for key in rates:
        old_rates.setdefault(key, live[key].rate_bps)
    network.put_all(live[key].at_rate(rate) for key, rate in rates.items())
