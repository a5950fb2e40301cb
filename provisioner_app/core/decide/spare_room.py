"""The step that ends every operation: spare room goes to the throttled connections.

Only the links in `capacity.freed` are looked at. Most policies can only raise rates. A policy with
a `top_up`, such as `priced`, also *rebalances*: it lowers some connections to raise better ones.
"""

from collections.abc import Mapping

from provisioner_app.core.decide.plan import Policy
from provisioner_app.core.decide.transfer_progress import count_progress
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
    has_yet_to_rebalance = policy.top_up and not room_returned
    if not has_yet_to_rebalance:
        network.capacity.freed.clear()
    return old_rates


def hand_out_on_trial(trial: Network, policy: Policy) -> None:
    """`hand_out` on a copy, for a caller that then compares its connections with the real ones.

    Transfers' progress is not counted, since that would change their contracts on the copy alone.
    """
    _set_rates(trial, policy.upgrade(trial), {})
    if policy.top_up:
        _top_up(trial, policy, {})
    trial.capacity.freed.clear()


def look_everywhere(network: Network) -> None:
    """Make the next `hand_out` check every link, as after a restart or when a switch is back."""
    for connection in raisable(network, range(len(network.capacity.free_bps))):
        network.capacity.freed.update(connection.path.links)


def _top_up(network: Network, policy: Policy, old_rates: OldRates) -> None:
    if raisable(network, network.capacity.freed):
        _set_rates(network, (policy.top_up or policy.upgrade)(network), old_rates)


def _set_rates(network: Network, rates: Mapping[int, int], old_rates: OldRates) -> None:
    live = network.connections
    for key in rates:
        old_rates.setdefault(key, live[key].rate_bps)
    network.put_all(live[key].at_rate(rate) for key, rate in rates.items())
