"""Rerouting after a link fails, is drained, or nears its maintenance.

A connection that finds no path, or no better one, goes on a retry list with the links that were in
its way. It is tried again only when one of those links changes. See `ledger/recovery.py`.
"""

from math import ceil, inf
from typing import NamedTuple

from provisioner_app.core.decide.failover import (
    carry_out,
    fail_over,
    has_usable_backup,
    plan_on_backup,
)
from provisioner_app.core.decide.plan import Placements, Plan, Policy
from provisioner_app.core.decide.throttling import greedy_offer
from provisioner_app.core.graph.topology import NO_PATH, Path
from provisioner_app.core.ledger.connection import Connection, by_value
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.contract import Contract

_WORTH_A_MOVE = 1.1  # A move must give the full rate, or this many times the present rate.
_WORTH_RUNNING_S = 1.0  # A path that a booking needs sooner than this is no use.


class LastingPath(NamedTuple):
    """A path that can guarantee a minimum up to `until_s`, when bookings fill its `link`."""

    path: Path
    until_s: float
    link: int


def reroute(network: Network, policy: Policy, may_place: bool = True) -> Placements:
    """Ask the policy to place the connections that have no path, or must leave theirs."""
    recovery, live = network.recovery, network.connections
    broken = {connection.id for connection in network.crossing(network.links.down)}
    broken.update(key for key in recovery.clashing if live[key].clash_s <= network.now)
    protected = [live[key] for key in broken & network.backups.protected]
    for key in broken:
        network.put(Connection(key, live[key].contract, NO_PATH, 0))
    placements = fail_over(network, policy, protected, may_place) if protected else []
    in_window = _on_links_to_clear(network)
    drained = network.capacity.ids_on(network.links.drained) | in_window
    to_place = recovery.waiting | recovery.clashing | drained
    for key in recovery.no_path.worth_trying(to_place, lambda key: by_value(live[key])):
        if live[key].held:
            continue
        old = network.lift(key)
        may_stay = old.rate_bps and key not in drained
        if old.clash_s < inf:  # The booking in its way may have moved or gone.
            old = old._replace(clash_s=_clash_s(network, old.contract, old.path))
        if may_stay and old.clash_s == inf:
            network.put(old)
            continue
        try:
            contract, plan, clash_s = new_place(
                network, policy, old, may_clash=not may_stay, is_planned=key in in_window
            )
            is_settled = plan.served and clash_s == inf
            obstacles = frozenset() if is_settled else _in_the_way_of(network, contract)
        finally:
            network.put(old)  # If refused, it keeps waiting, or stays where it is.
        if plan.served:
            carry_out(network, key, contract, plan)
            placed = live[key]._replace(displaced=True, clash_s=clash_s)
            network.put(placed.at_rate(plan.rate_bps))
        if not is_settled:
            clashes = live[key].path.links if live[key].clash_s < inf else ()
            recovery.no_path.add(key, obstacles.union(clashes))
        if plan.served or key in broken:
            placements.append((key, plan))
    return placements


def _on_links_to_clear(network: Network) -> set[int]:
    """The running connections that are in the way of maintenance that is near."""
    near = (each for each in network.links.windows if each.phase != "planned")
    return set[int]().union(*map(network.in_window, near)) - network.calendar.scheduled


def new_place(
    network: Network, policy: Policy, old: Connection, *, may_clash: bool, is_planned: bool
) -> tuple[Contract, Plan, float]:
    """A plan for the rest of the term or, failing that, up to the next maintenance or booking.

    Also returns the time at which a booking clashes. If the move `is_planned`, and so is the
    operator's choice, the connection gets its minimum whatever that costs.
    """
    contract, now = old.contract.resumed(network.now), network.now
    plan = policy.plan_for(network, contract.remainder(now))
    if not plan.served and contract.protected:  # A path with no backup is better than none.
        alone = old._replace(contract=contract._replace(protected=False))
        _, plan, clash_s = new_place(
            network, policy, alone, may_clash=may_clash, is_planned=is_planned
        )
        # When its link goes, it would take the room that its backup shares in any case.
        if is_planned and not plan.served and has_usable_backup(network, old):
            plan = plan_on_backup(network, policy, old) or plan
        return contract, plan, clash_s
    if not plan.served and contract.min_bps > old.contract.min_bps:
        contract = old.contract  # A transfer that cannot catch up moves what it can.
        plan = policy.plan_for(network, contract.remainder(now))
    may_help = is_planned or network.links.windows or (may_clash and network.calendar.scheduled)
    if may_help and not plan.served:
        shorter = _plan_for_now(network, policy, contract.remainder(now), is_planned)
        if shorter and ((clash_s := _clash_s(network, contract, shorter.path)) == inf or may_clash):
            return contract, shorter, clash_s
    return contract, plan, inf


def _plan_for_now(
    network: Network, policy: Policy, refused: Contract, at_any_cost: bool
) -> Plan | None:
    """A plan for the part of a refused term that comes before the next window or clash."""
    starts = (each.start_s for each in network.links.windows if each.phase == "planned")
    for_now = _until(refused, min((each for each in starts if each > network.now), default=inf))
    lasting = lasting_path(network, for_now)
    if lasting is None or lasting.until_s < network.now + _WORTH_RUNNING_S:
        return None
    for_now = _until(for_now, lasting.until_s)
    if for_now.term != refused.term and (plan := policy.plan_for(network, for_now)).served:
        return plan
    return (
        greedy_offer("sp", network, for_now, lasting.path, for_now.min_bps) if at_any_cost else None
    )


def _until(rest: Contract, end_s: float) -> Contract:
    term = rest.term
    if end_s >= term.end_s:
        return rest
    length_s = min(term.length_s, end_s - term.start_s)
    return rest._replace(term=term._replace(length_s=length_s, end_s=end_s))


def _clash_s(network: Network, contract: Contract, path: Path) -> float:
    return min(network.clash_s(link, contract) for link in path.links)


def lasting_path(network: Network, request: Contract) -> LastingPath | None:
    """The path on which a request's minimum fits for the longest time, which may be none at all."""
    clashes = [network.clash_s(link.index, request) for link in network.topology.ledger_links]
    ranks = {time_s: rank for rank, time_s in enumerate(sorted(set(clashes)), 1)}
    path, _ = network.routes.widest(network.allowed_if_empty(request), [ranks[x] for x in clashes])
    if path is None:
        return None
    link = min(path.links, key=clashes.__getitem__)
    return LastingPath(path, clashes[link], link)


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
    promised = *network.calendar.on_link, *network.backups.on_link
    return frozenset((*short, *capacity.out_of_vlans, *promised))


def move_back(network: Network) -> Placements:
    """Move displaced connections to paths with more room than their own. Nobody is throttled."""
    recovery, live, placements = network.recovery, network.connections, []
    for key in recovery.no_better_path.worth_trying(
        recovery.displaced, lambda key: by_value(live[key])
    ):
        old = live[key]
        if old.held or old.contract.protected:  # A protected one would leave its backup behind.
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
