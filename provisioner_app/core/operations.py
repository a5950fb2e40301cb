"""All that happens to a network: the controller, `decide` and the simulator call these alike."""

from collections.abc import Iterable
from functools import partial
from math import ceil

from provisioner_app.core.decide.plan import IMPOSSIBLE, Placements, Plan, Policy, apply_plan
from provisioner_app.core.decide.restating import restated
from provisioner_app.core.decide.spare_room import count_progress, hand_out
from provisioner_app.core.graph.topology import NO_PATH
from provisioner_app.core.ledger.connection import Connection
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.schedule import bookings
from provisioner_app.core.schedule.start_time import Allowed, best_start
from provisioner_app.core.terms.contract import Contract

_WORTH_A_MOVE = 1.1  # Short of its full rate, a move back must give this many times as much.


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
        placements += _place_displaced(network, policy)
    if with_bookings and calendar.on_link and (network.links.excluded or calendar.without_path):
        placements += bookings.plan_again(network)
    for key in due if with_bookings else ():
        if key in calendar.scheduled and (plan := bookings.start(network, policy, key)):
            placements.append((key, plan))
    if may_move_back and network.recovery.displaced:
        placements += _move_back(network)
    if (old_rates := hand_out(network, policy)) and placements:
        # Transfers give way to the plans. Any other that is lowered is the policy's rebalancing.
        return restated(
            network, placements, old_rates, network.transfers.started & old_rates.keys()
        )
    return placements


def _place_displaced(network: Network, policy: Policy) -> Placements:
    cut = {connection.id for connection in network.crossing(network.links.down)}
    for key in cut:
        network.put(Connection(key, network.connections[key].contract, NO_PATH, 0))
    leaving = set[int]().union(*map(network.capacity.on_link.__getitem__, network.links.drained))
    placements = []
    for key in network.recovery.no_path.worth_trying(
        network.recovery.waiting | leaving, partial(_rank, network)
    ):
        if network.connections[key].held:
            continue
        old = network.lift(key)
        contract = old.contract.resumed(network.now)
        plan = policy.plan_for(network, contract.remainder(network.now))
        if not plan.served and contract.min_bps > old.contract.min_bps:
            contract = old.contract  # A transfer that cannot catch up moves what it can.
            plan = policy.plan_for(network, contract.remainder(network.now))
        obstacles = frozenset() if plan.served else _in_the_way_of(network, contract)
        network.put(old)  # Refused, it waits on, or stays on a drained link that still works.
        if plan.served:
            apply_plan(network, key, contract, plan)
            network.put(network.connections[key]._replace(displaced=True).at_rate(plan.rate_bps))
        else:
            network.recovery.no_path.add(key, obstacles)
        if plan.served or key in cut:
            placements.append((key, plan))
    return placements


def _in_the_way_of(network: Network, refused: Contract) -> frozenset[int]:
    """The links on which something must change before a policy could answer otherwise."""
    if network.movable:  # Room anywhere may let another connection out of its way.
        in_the_way = network.obstacles(refused, network.capacity.free_bps, 0)
        return (
            frozenset(range(len(network.capacity.free_bps))) if in_the_way is None else in_the_way
        )
    reach = network.capacity.room_after_throttling()
    if (in_the_way := network.obstacles(refused, reach, refused.min_bps)) is not None:
        return in_the_way
    # Throttling could make room, and may come to cost less wherever it is needed.
    short = (
        link for link, free in enumerate(network.capacity.free_bps) if free < refused.requested_bps
    )
    return frozenset((*short, *network.capacity.out_of_vlans, *network.calendar.on_link))


def _move_back(network: Network) -> Placements:
    """Move displaced connections to paths with more room than their own. Nobody is throttled."""
    placements = []
    for key in network.recovery.no_better_path.worth_trying(
        network.recovery.displaced, partial(_rank, network)
    ):
        old = network.connections[key]
        if old.held:
            continue
        contract, full = old.contract, old.contract.requested_bps
        best = old.at_rate(min(full, old.rate_bps + network.capacity.room_on(old.path)))
        room = network.capacity.room_for(old)
        obstacles = None
        while best.rate_bps < full:
            wanted = min(full, ceil(best.rate_bps * _WORTH_A_MOVE))
            path = network.routes.with_room(network.allowed(contract), room, wanted)
            if path is None:
                obstacles = network.obstacles(contract, room, wanted)
                break
            best = old._replace(path=path).at_rate(min(full, *(room[link] for link in path.links)))
        if best.path != old.path:
            network.put(best)
            plan = Plan("fit", best.throttled, best.path, best.rate_bps, best.revenue_per_s)
            placements.append((key, plan))
        # Room on its own path raised the bar, and may yet go to another.
        elif obstacles is not None and best.rate_bps == old.rate_bps:
            network.recovery.no_better_path.add(key, obstacles)
    return placements


def _rank(network: Network, key: int) -> tuple[float, int]:
    """The most valuable first."""
    contract = network.connections[key].contract
    return -contract.revenue.at(contract.requested_bps), key
