"""Rerouting after a link fails or is drained.

A connection that finds no path, or no better one, goes on a retry list with the links that were in
its way. It is tried again only when one of those links changes. See `ledger/recovery.py`.
"""

from functools import partial
from math import ceil

from provisioner_app.core.decide.plan import Placements, Plan, Policy, apply_plan
from provisioner_app.core.graph.topology import NO_PATH
from provisioner_app.core.ledger.connection import Connection
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.contract import Contract

_WORTH_A_MOVE = 1.1  # A move must give the full rate, or this many times the present rate.


def reroute(network: Network, policy: Policy) -> Placements:
    """Ask the policy to place the connections that have no path or are on a drained link."""
    recovery = network.recovery
    broken = {connection.id for connection in network.crossing(network.links.down)}
    for key in broken:
        network.put(Connection(key, network.connections[key].contract, NO_PATH, 0))
    to_place = recovery.waiting | network.capacity.ids_on(network.links.drained)
    placements = []
    for key in recovery.no_path.worth_trying(to_place, partial(_rank, network)):
        if network.connections[key].held:
            continue
        old = network.lift(key)
        contract = old.contract.resumed(network.now)
        plan = policy.plan_for(network, contract.remainder(network.now))
        if not plan.served and contract.min_bps > old.contract.min_bps:
            contract = old.contract  # A transfer that cannot catch up moves what it can.
            plan = policy.plan_for(network, contract.remainder(network.now))
        obstacles = frozenset() if plan.served else _in_the_way_of(network, contract)
        network.put(old)  # If refused, it keeps waiting, or stays on its drained link.
        if plan.served:
            apply_plan(network, key, contract, plan)
            network.put(network.connections[key]._replace(displaced=True).at_rate(plan.rate_bps))
        else:
            recovery.no_path.add(key, obstacles)
        if plan.served or key in broken:
            placements.append((key, plan))
    return placements


def _in_the_way_of(network: Network, refused: Contract) -> frozenset[int]:
    """The links on which something must change before a policy could answer otherwise."""
    capacity, free = network.capacity, network.capacity.free_bps
    if network.movable:  # Room on any link may let another connection move out of the way.
        in_the_way = network.obstacles(refused, free, 0)
        return frozenset(range(len(free))) if in_the_way is None else in_the_way
    in_the_way = network.obstacles(refused, capacity.room_after_throttling(), refused.min_bps)
    if in_the_way is not None:
        return in_the_way
    # Throttling could make room, and may become cheaper on any link where it is needed.
    short = (link for link in range(len(free)) if free[link] < refused.requested_bps)
    return frozenset((*short, *capacity.out_of_vlans, *network.calendar.on_link))


def move_back(network: Network) -> Placements:
    """Move displaced connections to paths with more room than their own. Nobody is throttled."""
    recovery, placements = network.recovery, []
    for key in recovery.no_better_path.worth_trying(recovery.displaced, partial(_rank, network)):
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
        # If its own path has room, try again next time, since another connection may take it.
        elif obstacles is not None and best.rate_bps == old.rate_bps:
            recovery.no_better_path.add(key, obstacles)
    return placements


def _rank(network: Network, key: int) -> tuple[float, int]:
    """The most valuable first."""
    contract = network.connections[key].contract
    return -contract.revenue.at(contract.requested_bps), key
