"""Changing the terms of a connection or a booking.

A change that `needs_admission` is judged like a new request, as if the connection had just ended.
If it throttles other connections, it must also earn more in all than making no change.
A change to an earlier end is refused if the connection pays only for having been longer.
"""

from collections.abc import Callable
from functools import cache, partial
from math import fsum

from provisioner_app.core.decide.backup_search import backup_for, still_fits
from provisioner_app.core.decide.plan import (
    IMPOSSIBLE,
    NO_CAPACITY,
    TOLERANCE,
    Method,
    Placements,
    Plan,
    Policy,
    Throttle,
    apply_plan,
)
from provisioner_app.core.decide.spare_room import hand_out_on_trial
from provisioner_app.core.graph.topology import Path
from provisioner_app.core.ledger.connection import Backup, Connection
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.operations import settle
from provisioner_app.core.schedule.bookings import booked_plan
from provisioner_app.core.schedule.later_cost import plan_beside_bookings
from provisioner_app.core.schedule.start_time import Allowed, best_start
from provisioner_app.core.terms.contract import Contract


def needs_admission(old: Connection, new: Contract) -> bool:
    """Whether new terms want other ends, more rate, safety or time, or pay less for a bit."""
    was = old.contract
    had_bps = old.rate_bps or was.requested_bps
    keeps_bps = min(had_bps, new.requested_bps)
    paid_per_bit = was.revenue.at(had_bps) / had_bps
    return (
        not new.has_ends_of(was)
        or new.requested_bps > was.requested_bps
        or new.min_bps > was.min_bps
        or new.term.end_s > was.term.end_s
        or new.term.start_s != was.term.start_s
        or new.protected > was.protected
        or new.paid_hops < was.paid_hops
        or new.revenue.at(keeps_bps) / keeps_bps < paid_per_bit * (1 - TOLERANCE)
    )


def _may_keep_path(old: Connection, new: Contract) -> bool:
    return new.has_ends_of(old.contract) and new.constraints.allow(old.route)


def _may_keep_backup(old: Connection, new: Contract) -> bool:
    """Whether new terms leave its protection as it is, lost or not, or end it."""
    return not new.protected or (
        not needs_admission(old, new) and new.constraints.allow(old.backup_path)
    )


def amend(
    network: Network,
    policy: Policy,
    connection_id: int,
    contract: Contract,
    allowed: Allowed | None = None,
    bookable_share: float = 1.0,
) -> tuple[Plan, Placements]:
    """Give a connection new terms and hand out spare room, or refuse and change nothing."""
    old = network.connections[connection_id]
    if refusal := _refusal_to_shorten(network, policy, old, contract):
        return refusal, []
    if old.booking:
        return _rebook(network, policy, old, contract, allowed, bookable_share)
    trial = cache(partial(without, network, old))  # Most changes need no copy of the network.
    stays = _in_place(network, trial, old, contract)
    # A waiting connection holds nothing, and the policy judges it before it gets a path.
    if stays and (old.waiting or not needs_admission(old, contract)):
        plan, changed = _plan_to_stay(stays), [stays]
    elif not network.could_carry(contract, contract.min_bps):
        return IMPOSSIBLE, []
    elif old.held:
        return NO_CAPACITY, []
    else:
        plan, changed = _judged_anew(network, trial(), policy, old, contract, stays)
    if not plan.served:
        return plan, []
    network.put_all(changed)
    return _settled(network, policy, old.id, plan)


def _refusal_to_shorten(
    network: Network, policy: Policy, old: Connection, contract: Contract
) -> Plan | None:
    """The refusal of an end before it has paid off, unless a new request would get that term.

    A long term spreads the cost of a busy hour. A caller must not keep just that hour.
    """
    end_s, was = contract.term.end_s, old.contract
    if (
        end_s >= min(was.term.end_s, was.pays_off_s)
        or old.waiting
        or needs_admission(old, contract)
    ):
        return None
    trial = without(network, old)
    hand_out_on_trial(trial, policy)
    plan = best_start(trial, policy, _as_new_request(contract, network.now), None)
    return plan if plan.refusal == "unprofitable" else None


def _as_new_request(contract: Contract, now: float) -> Contract:
    """The rest of a contract, with a fixed start, and the blocking cost that it would have."""
    rest, blocking_cost = contract.remainder(now), contract.blocking_cost
    if contract.order.blocking_cost is None:  # A class's blocking cost grows with the term.
        blocking_cost *= rest.term.length_s / contract.as_judged().term.length_s
    term = rest.term._replace(start_by_s=rest.term.start_s)
    return rest._replace(term=term, blocking_cost=blocking_cost)


def _rebook(
    network: Network,
    policy: Policy,
    old: Connection,
    contract: Contract,
    allowed: Allowed | None,
    bookable_share: float,
) -> tuple[Plan, Placements]:
    """A booking has throttled nobody yet, so it can simply be decided again as a new request."""
    assert old.booking
    may_stay = _may_keep_path(old, contract) and (allowed is None or allowed(contract))
    if may_stay and not needs_admission(old, contract) and _may_keep_backup(old, contract):
        kept = old._replace(contract=contract, backup=old.backup if contract.protected else None)
        network.put(kept)
        return booked_plan(contract, old.booking.path, kept.backup_path), settle(network, policy)
    if not network.could_carry(contract, contract.min_bps):
        return IMPOSSIBLE, []
    request = contract._replace(blocking_cost=0.0)
    plan = best_start(without(network, old), policy, request, allowed, bookable_share)
    if not plan.served:
        return plan, []
    apply_plan(network, old.id, contract._replace(pays_off_s=plan.pays_off_s), plan)
    return _settled(network, policy, old.id, plan)


def without(network: Network, old: Connection) -> Network:
    """A copy of the network in which the connection has ended. `touched` records its changes."""
    trial = network.copy()
    trial.touched = set()
    trial.remove(old.id)
    return trial


def _settled(network: Network, policy: Policy, key: int, plan: Plan) -> tuple[Plan, Placements]:
    (_, plan), *placements = settle(network, policy, made=[(key, plan)])
    return plan, placements


def _in_place(
    network: Network, trial: Callable[[], Network], old: Connection, contract: Contract
) -> Connection | None:
    """The connection with its new terms on its present path, or None if they do not fit there."""
    amended = old._replace(contract=contract, backup=old.backup if contract.protected else None)
    if old.waiting:
        return amended if network.could_carry(contract, contract.min_bps) else None
    if not _may_keep_path(old, contract):
        return None
    is_longer = contract.term.end_s > old.contract.term.end_s
    if is_longer and not network.closed_by_windows(contract).isdisjoint(old.path.links):
        return None
    may_grow = network.links.out_of_use(contract.remainder(network.now).term).isdisjoint(
        old.path.links
    )
    room = old.rate_bps + (network.capacity.room_on(old.path) if may_grow else 0)
    rate = min(room, contract.requested_bps)
    wants_more = _wants_more(old, contract)
    if rate < (contract.requested_bps if wants_more else contract.min_bps):
        return None
    may_meet_others = network.has_promises and needs_admission(old, contract)
    if may_meet_others and trial().promised_to_others(contract, old.path.links):
        return None
    if not _may_keep_backup(old, contract):
        backup: Path | None = old.backup_path
        if old.protection != "ready" or not still_fits(
            trial(), contract, old.path, old.backup_path
        ):
            backup = backup_for(trial(), contract, old.path)
        if not (may_grow and backup):
            return None
        amended = amended._replace(backup=Backup(backup))
    if old.held and (rate, amended.backup) != (old.rate_bps, old.backup):
        return None
    return amended.at_rate(rate)


def _wants_more(old: Connection, contract: Contract) -> bool:
    """Whether a higher rate is asked for. A transfer's bandwidth is only an upper limit."""
    return contract.requested_bps > old.contract.requested_bps and not contract.transfer


def _plan_to_stay(stays: Connection) -> Plan:
    method: Method = "none" if stays.waiting else "fit"
    return Plan(
        method, False, stays.path, stays.rate_bps, stays.revenue_per_s, backup=stays.backup_path
    )


def _judged_anew(
    network: Network,
    trial: Network,
    policy: Policy,
    old: Connection,
    contract: Contract,
    stays: Connection | None,
) -> tuple[Plan, list[Connection]]:
    """Decide on `trial`. Returns the plan and the changed connections, the amended one first."""
    hand_out_on_trial(trial, policy)  # Throttles that it caused end, and must be paid for again.
    plan = plan_beside_bookings(trial, policy, contract.remainder(network.now))
    if not plan.served:
        return plan, []
    contract = contract._replace(pays_off_s=plan.pays_off_s)
    stays = stays and stays._replace(contract=contract)
    apply_plan(trial, old.id, contract, plan)
    hand_out_on_trial(trial, policy)
    placed = trial.connections[old.id]
    placed = placed._replace(displaced=old.displaced).at_rate(placed.rate_bps)
    others = sorted(key for key in trial.touched or () if key != old.id)
    changed = [placed, *map(trial.connections.__getitem__, others)]

    if stays and _better_stay(network, stays, changed):
        return _plan_to_stay(stays), [stays]
    plan = _against_no_change(network, plan, changed)
    could_stay = _may_keep_path(old, contract) and old.rate_bps >= contract.min_bps
    if _wants_more(old, contract) and could_stay and placed.rate_bps <= old.rate_bps:
        return plan._replace(refusal="no_capacity"), []
    return plan, changed


def _better_stay(network: Network, stays: Connection, changed: list[Connection]) -> bool:
    """Whether to stay in place. A connection that now pays for fewer hops takes a shorter path."""
    placed, was = changed[0], network.connections[stays.id].contract
    pays_for_fewer_hops = stays.contract.paid_hops < was.paid_hops
    if pays_for_fewer_hops and len(placed.path.links) < len(stays.path.links):
        return False
    return placed.rate_bps >= stays.rate_bps or _gain(network, [stays]) >= _gain(network, changed)


def _against_no_change(network: Network, plan: Plan, changed: list[Connection]) -> Plan:
    """Restate the trial's plan against the real network. Its throttles must pay for themselves."""
    placed, *others = changed
    live = network.connections
    lowered = [each for each in others if each.rate_bps < live[each.id].rate_bps]
    plan = plan._replace(rate_bps=placed.rate_bps, toll_per_s=0.0)
    if not lowered:
        crunched = placed.throttled or bool(plan.moves)
        gain = placed.revenue_per_s
        return plan._replace(crunched=crunched, gain_per_s=gain, loss_per_s=0.0, throttles=())
    loss = abs(_gain(network, lowered))
    only_transfers = all(each.contract.transfer for each in lowered)
    gain = _gain(network, [placed, *(c for c in others if c.rate_bps > live[c.id].rate_bps)])
    return plan._replace(
        crunched=True,
        gain_per_s=gain,
        loss_per_s=loss,
        throttles=tuple(Throttle(c.id, live[c.id].rate_bps, c.rate_bps) for c in lowered),
        refusal=None if gain > loss * (1 + TOLERANCE) or only_transfers else "unprofitable",
    )


def _gain(network: Network, changed: list[Connection]) -> float:
    """How much more the changed connections would earn per second than they earn now."""
    return fsum(c.worth_per_s - network.connections[c.id].worth_per_s for c in changed)
