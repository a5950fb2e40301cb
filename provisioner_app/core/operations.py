"""Admitting and ending connections. The controller, `decide` and the simulator all call these."""

from collections.abc import Iterable

from provisioner_app.core.decide.failover import note_states
from provisioner_app.core.decide.plan import IMPOSSIBLE, Placements, Plan, Policy, apply_plan
from provisioner_app.core.decide.rerouting import move_back, reroute
from provisioner_app.core.decide.restating import restated
from provisioner_app.core.decide.spare_room import hand_out
from provisioner_app.core.decide.transfer_progress import catch_up, count_progress
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.schedule import bookings
from provisioner_app.core.schedule.later_cost import plan_beside_bookings
from provisioner_app.core.schedule.protection import protect
from provisioner_app.core.schedule.start_time import Allowed, best_start
from provisioner_app.core.terms.contract import Contract


def admit(
    network: Network,
    policy: Policy,
    connection_id: int,
    request: Contract,
    remember: bool = True,
    allowed: Allowed | None = None,
    bookable_share: float = 1.0,
) -> Plan:
    """Decide on a new request. If it is served, apply the plan and hand out any spare room.

    Policies learn from past requests, so a preview passes `remember=False`. `allowed` may rule out
    start times. With the request, tenants' bookings may hold `bookable_share` of a link.
    """
    judged = request.as_judged()
    if request.order.is_timed:
        plan = best_start(network, policy, request, allowed, bookable_share)
    elif network.calendar.on_link:
        plan = plan_beside_bookings(network, policy, judged)
    elif request.protected:
        plan = policy.plan_for(network, judged)
    else:
        plan = policy.decide(network, judged)
    if plan.crunched and not network.could_carry(request, request.requested_bps):
        remember = False  # An oversized request says nothing about what capacity is worth.
        if plan.refusal and not network.could_carry(request, request.min_bps):
            return IMPOSSIBLE
    if plan.refusal is None:
        if plan.pays_off_s:
            request = request._replace(pays_off_s=plan.pays_off_s)
        apply_plan(network, connection_id, request, plan)
        # Most requests only take free room, which leaves nothing to hand out.
        may_leave_room = plan.rate_bps < request.requested_bps or plan.throttles or plan.moves
        if may_leave_room or request.transfer:
            old_rates = hand_out(network, policy, room_returned=False)
            if old_rates:
                [(_, plan)] = restated(network, [(connection_id, plan)], old_rates, old_rates)
    if remember:
        network.demand.add(judged)
    return plan


def release(network: Network, policy: Policy, connection_ids: Iterable[int]) -> Placements:
    """End connections and hand out the room that they leave.

    This is the public form of `settle`. A program that uses it must release a connection itself
    when the duration is over. Only connections whose order `is_timed` end here without being named.
    """
    for connection_id in connection_ids:
        network.remove(connection_id)
    over = map(network.connections.__getitem__, network.agenda.ends_by(network.now))
    return settle(network, policy, [each.id for each in over if each.contract.order.is_timed])


def settle(
    network: Network,
    policy: Policy,
    ending: Iterable[int] | None = None,
    in_full: bool = True,
    may_place: bool = True,
    made: Iterable[tuple[int, Plan]] = (),
) -> Placements:
    """Bring the connections in line with the time and the links' states, then hand out room.

    1. The connections in `ending` end. By default these are all that the agenda says are over.
       Transfers that were confirmed late catch up.
    2. Connections on links that are down lose their path, and protected ones take their backup.
       The others, those already waiting, those on links that are drained or near their
       maintenance, and those that clash with a booking are placed again, most valuable first.
    3. Bookings move off links that they cannot count on, and due ones start.
    4. Protected connections that need a new backup get one.
    5. Rerouted connections move again if that gives them a higher rate.
    6. Spare room goes to the throttled connections.

    Steps 3 and 4 can wait, and are left out unless `in_full`.

    Returns the plans as they turned out, beginning with any that the caller has just `made`, and
    the refusals of the connections that have just lost their path.
    """
    links, calendar, transfers = network.links, network.calendar, network.transfers
    placements = [*made]
    for key in network.agenda.ends_by(network.now) if ending is None else ending:
        network.remove(key)
    if due := network.agenda.steps_by(network.now):
        transfers.uncounted.update(transfers.started.intersection(due))
        count_progress(network)
        if may_place:
            placements += catch_up(network, due)
    recovery = network.recovery
    if links.down or recovery.waiting or links.drained or recovery.clashing or links.windows:
        if network.backups.protected:
            note_states(network)  # Backups that have failed must not keep others off their links.
        placements += reroute(network, policy, may_place)
    if in_full and calendar.on_link and (links.excluded or calendar.at_risk or links.windows):
        placements += bookings.reroute(network)
    if due and in_full:
        placements += bookings.start_due(network, policy, due)
    if network.backups.protected:
        note_states(network)
        placements += protect(network, policy) if in_full else []
    if may_place and recovery.displaced:
        placements += move_back(network)
    if (old_rates := hand_out(network, policy)) and placements:
        # A transfer that gave way is reported as a throttle of a plan. Any other connection that
        # `hand_out` lowered was rebalanced, which is no plan's doing.
        return restated(network, placements, old_rates, transfers.started & old_rates.keys())
    return placements
