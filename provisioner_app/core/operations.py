"""All that happens to a network: the controller, `decide` and the simulator call these alike."""

from collections.abc import Iterable
from functools import partial
from math import ceil
from operator import add

from provisioner_app.core.connection import Connection
from provisioner_app.core.contract import Contract
from provisioner_app.core.network import Network
from provisioner_app.core.plan import IMPOSSIBLE, Plan, Policy
from provisioner_app.core.topology import NO_PATH

Placements = list[tuple[int, Plan]]

_WORTH_A_MOVE = 1.1  # Short of its full rate, a move back must give this many times as much.


def apply_plan(network: Network, connection_id: int, request: Contract, plan: Plan) -> None:
    """Throttle, move and admit as a served plan says, all or nothing."""
    admitted = Connection(connection_id, request, plan.path, plan.rate_bps)
    if not plan.throttles and not plan.moves:
        network.put(admitted)
        return
    changed = {key: network.connections[key].at_rate(rate) for key, _, rate in plan.throttles}
    for key, path in plan.moves:
        changed[key] = changed.get(key, network.connections[key])._replace(path=path)
    network.put_all([*changed.values(), admitted])


def admit(
    network: Network, policy: Policy, connection_id: int, request: Contract, remember: bool = True
) -> Plan:
    """Decide on a new request, and carry the plan out if it is served.

    Policies learn from the requests that the network is asked to `remember`; a preview is not one.
    """
    judged = request.as_judged()
    plan = policy.decide(network, judged)
    if plan.crunched and not network.could_carry(request, request.requested_bps):
        remember = False  # It says nothing of what capacity is worth.
        if not network.could_carry(request, request.min_bps):
            return IMPOSSIBLE
    if remember:
        network.recent.append(judged)
        network.offered += 1
    if plan.refusal is None:
        apply_plan(network, connection_id, request, plan)
    return plan


def release(network: Network, policy: Policy, connection_ids: Iterable[int]) -> Placements:
    """End connections and hand out the room that they leave."""
    for connection_id in connection_ids:
        network.remove(connection_id)
    return settle(network, policy)


def settle(network: Network, policy: Policy) -> Placements:
    """Bring the connections in line with the links' states, then upgrade the degraded ones.

    Connections on links that are down lose their path. They, those already waiting and those on
    drained links are placed again, most valuable first, and go back when that gives them
    more. One that was tried in vain is left until something in its way changes.

    Returns the plans carried out, and the refusals of those that have just lost their path.
    """
    placements: Placements = []
    if network.down or network.waiting or network.drained:
        placements = _place_displaced(network, policy)
    if network.displaced:
        placements += _move_back(network)
    upgrade(network, policy)
    return placements


def upgrade(network: Network, policy: Policy) -> None:
    """Hand the room that has come free to the degraded connections."""
    if rates := policy.upgrade(network):
        network.put_all(network.connections[key].at_rate(rate) for key, rate in rates.items())
    network.loosened.clear()


def _place_displaced(network: Network, policy: Policy) -> Placements:
    cut = {connection.id for connection in network.crossing(network.down)}
    for key in cut:
        network.put(Connection(key, network.connections[key].contract, NO_PATH, 0))
    leaving = set[int]().union(*map(network.on_link.__getitem__, network.drained))
    placements = []
    for key in network.unplaced.others_among(network.waiting | leaving, partial(_rank, network)):
        if network.connections[key].held:
            continue
        old = network.lift(key)
        plan = policy.decide(network, old.contract.remainder(network.now))
        obstacles = frozenset() if plan.served else _in_the_way_of(network, old.contract)
        network.put(old)  # Refused, it waits on, or stays on a drained link that still works.
        if plan.served:
            apply_plan(network, key, old.contract, plan)
            network.put(network.connections[key]._replace(displaced=True).at_rate(plan.rate_bps))
        else:
            network.unplaced.add(key, obstacles)
        if plan.served or key in cut:
            placements.append((key, plan))
    return placements


def _in_the_way_of(network: Network, refused: Contract) -> frozenset[int]:
    """The links on which something must change before a policy could answer otherwise."""
    if network.movable:  # Room anywhere may let another connection out of its way.
        in_the_way = network.obstacles(refused, network.free_bps, 0)
        return frozenset(range(len(network.free_bps))) if in_the_way is None else in_the_way
    reach = [*map(add, network.free_bps, network.degradable_bps)]
    if (in_the_way := network.obstacles(refused, reach, refused.min_bps)) is not None:
        return in_the_way
    # Throttling could make room, and may come to cost less wherever it is needed.
    short = (link for link, free in enumerate(network.free_bps) if free < refused.requested_bps)
    return frozenset((*short, *network.crowded))


def _move_back(network: Network) -> Placements:
    """Move displaced connections to paths with more room than their own. Nobody is throttled."""
    placements = []
    for key in network.unimproved.others_among(network.displaced, partial(_rank, network)):
        old = network.connections[key]
        if old.held:
            continue
        contract, full = old.contract, old.contract.requested_bps
        best = old.at_rate(min(full, old.rate_bps + network.room_on(old.path)))
        # Tried with its own rate counted as free, which leaves the ledger as it is.
        room = network.free_bps.copy()
        for link in old.path.links:
            room[link] += old.rate_bps
        ends, limit = (contract.source, contract.destination), contract.constraints.max_hops
        obstacles = None
        while best.rate_bps < full:
            wanted = min(full, ceil(best.rate_bps * _WORTH_A_MOVE))
            path = network.routes.with_room(*ends, room, wanted, network.barred(contract), limit)
            if path is None:
                obstacles = network.obstacles(contract, room, wanted)
                break
            best = old._replace(path=path).at_rate(min(full, *(room[link] for link in path.links)))
        if best.path != old.path:
            network.put(best)
            plan = Plan("fit", best.degraded, best.path, best.rate_bps, best.revenue_per_s)
            placements.append((key, plan))
        # Room on its own path raised the bar, and may yet go to another.
        elif obstacles is not None and best.rate_bps == old.rate_bps:
            network.unimproved.add(key, obstacles)
    return placements


def _rank(network: Network, key: int) -> tuple[float, int]:
    """The most valuable first."""
    contract = network.connections[key].contract
    return -contract.revenue.at(contract.requested_bps), key
