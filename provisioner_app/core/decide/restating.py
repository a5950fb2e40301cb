"""Corrects plans once spare room is handed out, so that decisions report the final rates."""

from collections.abc import Iterable
from math import fsum

from provisioner_app.core.decide.plan import Placements, Plan, Throttle
from provisioner_app.core.decide.spare_room import OldRates
from provisioner_app.core.ledger.network import Network


def restated(
    network: Network, placements: Placements, old_rates: OldRates, bystanders: Iterable[int]
) -> Placements:
    """The plans, with each new rate put into the last plan that set that connection's rate.

    `bystanders` are connections that may have been lowered without a plan naming them. Each that
    was lowered becomes a throttle of the last plan that throttled, moved or got more than it
    planned.
    """
    rates = {key: network.connections[key].rate_bps for key in old_rates}
    lowered = {key: old_rates[key] for key in bystanders if rates[key] < old_rates[key]}
    corrected = []
    for key, plan in reversed(placements):
        if plan.served and plan.start_s is None and key in network.connections:
            from_rates = {each.id: each.from_bps for each in plan.throttles}
            rate_bps = rates.pop(key, plan.rate_bps)
            if plan.throttles or plan.moves or rate_bps > plan.rate_bps:
                from_rates = {x: lowered[x] for x in lowered if x in rates} | from_rates
            throttles = _throttles(plan, from_rates, rates)
            corrected.append((key, _corrected(network, key, plan, rate_bps, throttles)))
        else:
            corrected.append((key, plan))
    return corrected[::-1]


def _throttles(plan: Plan, from_rates: OldRates, rates: dict[int, int]) -> tuple[Throttle, ...]:
    """A plan's final throttles. Their ids are removed from `rates`; undone throttles' ids stay."""
    planned = {each.id: each.to_bps for each in plan.throttles}
    return tuple(
        Throttle(key, from_bps, rates.pop(key) if key in rates else planned[key])
        for key, from_bps in sorted(from_rates.items())
        if rates.get(key, 0) < from_bps
    )


def _corrected(
    network: Network, key: int, plan: Plan, rate_bps: int, throttles: tuple[Throttle, ...]
) -> Plan:
    live = network.connections
    if rate_bps != plan.rate_bps:
        final, planned = live[key].at_rate(rate_bps), live[key].at_rate(plan.rate_bps)
        more = final.worth_per_s - planned.worth_per_s
        plan = plan._replace(rate_bps=rate_bps, gain_per_s=plan.gain_per_s + more)
    if rate_bps == live[key].contract.requested_bps and not (throttles or plan.moves):
        plan = plan._replace(crunched=False)  # Room came back before anything had to be throttled.
    if throttles == plan.throttles:
        return plan
    loss = fsum(live[x].at_rate(old).loss_per_s(old - new) for x, old, new in throttles)
    toll = max(plan.toll_per_s, -loss) or 0.0  # A negative toll cannot exceed the loss.
    return plan._replace(throttles=throttles, loss_per_s=loss, toll_per_s=toll)
