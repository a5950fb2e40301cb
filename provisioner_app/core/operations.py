"""All that happens to a network: the controller, `decide` and the simulator call these alike."""

from collections.abc import Iterable

from provisioner_app.core.decide.plan import IMPOSSIBLE, Placements, Plan, Policy, apply_plan
from provisioner_app.core.decide.rerouting import move_back, reroute
from provisioner_app.core.decide.restating import restated
from provisioner_app.core.decide.spare_room import count_progress, hand_out
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.schedule import bookings
from provisioner_app.core.schedule.start_time import Allowed, best_start
from provisioner_app.core.terms.contract import Contract


def admit(
    network: Network,
    policy: Policy,
    connection_id: int,
    request: Contract,
    remember: bool = True,
    allowed: Allowed | None = None,
) -> Plan:
    """Decide on a new request, and if it is served, carry the plan out and hand out what is left.

    Policies learn from the requests that the network is asked to `remember`; a preview is not one.
    """
    judged = request.as_judged()
    if request.skips_later_cost:
        plan = policy.decide(network, judged)
    else:
        plan = best_start(network, policy, request, allowed)
    if plan.crunched and not network.could_carry(request, request.requested_bps):
        remember = False  # It says nothing of what capacity is worth.
        if not network.could_carry(request, request.min_bps):
            return IMPOSSIBLE
    if plan.refusal is None:
        apply_plan(network, connection_id, request, plan)
        # Most take free room and no more, which leaves nothing to hand out.
        may_leave_room = plan.rate_bps < request.requested_bps or plan.throttles or plan.moves
        if (may_leave_room or request.transfer) and (
            old_rates := hand_out(network, policy, room_returned=False)
        ):
            [(_, plan)] = restated(network, [(connection_id, plan)], old_rates, old_rates)
    if remember:
        network.demand.add(judged)
    return plan


def release(network: Network, policy: Policy, connection_ids: Iterable[int]) -> Placements:
    """End connections and hand out the room that they leave.

    This is the public form of `settle`. Programs that use it release a connection themselves when
    its duration is over, so here only those that name a time of day end of their own accord.
    """
    for connection_id in connection_ids:
        network.remove(connection_id)
    over = map(network.connections.__getitem__, network.agenda.ends_by(network.now))
    return settle(network, policy, [each.id for each in over if each.contract.order.is_timed])


def settle(
    network: Network,
    policy: Policy,
    ending: Iterable[int] | None = None,
    with_bookings: bool = True,
    may_move_back: bool = True,
    made: Iterable[tuple[int, Plan]] = (),
) -> Placements:
    """Bring the connections in line with the time and the links' states, then hand out room.

    1. The connections in `ending` end. By default these are all that the agenda says are over.
    2. Connections on links that are down lose their path. They, those already waiting and those on
       drained links are placed again, most valuable first.
    3. Bookings move off links that are out of use, and those that are due start.
    4. Rerouted connections move again if that gives them a higher rate.
    5. Spare room goes to the throttled connections.

    Returns the plans as they turned out, beginning with any that the caller has just `made`, and
    the refusals of the connections that have just lost their path.
    """
    calendar, placements = network.calendar, [*made]
    for key in network.agenda.ends_by(network.now) if ending is None else ending:
        network.remove(key)
    if due := network.agenda.steps_by(network.now):
        network.transfers.uncounted.update(network.transfers.started.intersection(due))
        count_progress(network)
    if network.links.down or network.recovery.waiting or network.links.drained:
        placements += reroute(network, policy)
    if with_bookings and calendar.on_link and (network.links.excluded or calendar.without_path):
        placements += bookings.plan_again(network)
    for key in due if with_bookings else ():
        if key in calendar.scheduled and (plan := bookings.start(network, policy, key)):
            placements.append((key, plan))
    if may_move_back and network.recovery.displaced:
        placements += move_back(network)
    if (old_rates := hand_out(network, policy)) and placements:
        # Transfers give way to the plans. Any other that is lowered is the policy's rebalancing.
        return restated(
            network, placements, old_rates, network.transfers.started & old_rates.keys()
        )
    return placements
