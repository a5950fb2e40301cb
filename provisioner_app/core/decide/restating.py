"""Plans as they turned out once spare room was handed out, so that decisions tell what happened."""

from collections.abc import Iterable
from math import fsum

from provisioner_app.core.decide.plan import Placements, Plan, Throttle
from provisioner_app.core.decide.spare_room import OldRates
from provisioner_app.core.ledger.network import Network


def restated(
    network: Network, placements: Placements, old_rates: OldRates, bystanders: Iterable[int]
) -> Placements:
    """Each new rate goes into the last plan that set that connection's rate.

    Any of the `bystanders` that was lowered goes into the last plan that made or took spare room.
    """
    rates = {key: network.connections[key].rate_bps for key in old_rates}
    lowered = {key: old_rates[key] for key in bystanders if rates[key] < old_rates[key]}
    told = []
    for key, plan in reversed(placements):
        if plan.served and plan.start_s is None and key in network.connections:
            cut_from = {each.id: each.from_bps for each in plan.throttles}
            rate_bps = rates.pop(key, plan.rate_bps)
            if plan.throttles or plan.moves or rate_bps > plan.rate_bps:
                cut_from = {x: lowered[x] for x in lowered if x in rates} | cut_from
            throttles = _throttles(plan, cut_from, rates)
            told.append((key, _with(network, key, plan, rate_bps, throttles)))
        else:
            told.append((key, plan))
    return told[::-1]


def _throttles(plan: Plan, cut_from: OldRates, rates: dict[int, int]) -> tuple[Throttle, ...]:
    """Takes the rates that it tells of out of `rates`. A cut that was undone leaves its own in."""
    planned = {each.id: each.to_bps for each in plan.throttles}
    return tuple(
        Throttle(key, from_bps, rates.pop(key) if key in rates else planned[key])
        for key, from_bps in sorted(cut_from.items())
        if rates.get(key, 0) < from_bps
    )


def _with(
    network: Network, key: int, plan: Plan, rate_bps: int, throttles: tuple[Throttle, ...]
) -> Plan:
    live = network.connections
    if rate_bps != plan.rate_bps:
        more = (
            live[key].at_rate(rate_bps).worth_per_s - live[key].at_rate(plan.rate_bps).worth_per_s
        )
        plan = plan._replace(rate_bps=rate_bps, gain_per_s=plan.gain_per_s + more)
    if rate_bps == live[key].contract.requested_bps and not (throttles or plan.moves):
        plan = plan._replace(crunched=False)  # Room came back before anyone had to give way.
    if throttles == plan.throttles:
        return plan
    loss = fsum(live[x].at_rate(old).loss_per_s(old - new) for x, old, new in throttles)
    toll = max(plan.toll_per_s, -loss) or 0.0  # A negative toll is a share of the loss.
    return plan._replace(throttles=throttles, loss_per_s=loss, toll_per_s=toll)
