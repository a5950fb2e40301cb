"""Keeping a booking's promise: it starts on time, and moves off links that are excluded."""

from collections import Counter
from collections.abc import Iterable
from math import inf

from provisioner_app.core.decide.failover import (
    carry_out,
    has_usable_backup,
    minimum_on,
    plan_on_backup,
)
from provisioner_app.core.decide.plan import Method, Placements, Plan, Policy
from provisioner_app.core.decide.throttling import greedy_offer
from provisioner_app.core.graph.topology import NO_PATH, Path
from provisioner_app.core.ledger.connection import Booking, Connection
from provisioner_app.core.ledger.network import Network, OverbookedError
from provisioner_app.core.schedule.later_cost import later_loss_per_s
from provisioner_app.core.terms.contract import Contract

METHOD: Method = "booking"


def start_due(network: Network, policy: Policy, due: Iterable[int]) -> Placements:
    """Start as many of the bookings among these as `calendar.starts_left` allows.

    Tenants take turns, so that nobody waits behind another's many bookings. Within that, those
    that end soonest go first, since a delay takes the largest part of their term.
    """
    calendar, live = network.calendar, network.connections
    turns: Counter[str | None] = Counter()
    queue = []
    for end_s, key in sorted((live[x].contract.term.end_s, x) for x in calendar.scheduled & {*due}):
        turns[live[key].contract.tenant] += 1
        queue.append((turns[live[key].contract.tenant], end_s, key))
    placements = []
    for _, _, key in sorted(queue):
        if calendar.starts_left < 1:
            break
        if plan := start(network, policy, key):
            placements.append((key, plan))
            calendar.starts_left -= 1
    return placements


def start(network: Network, policy: Policy, connection_id: int) -> Plan | None:
    """Give a booking what the policy would give a new request, and at least its minimum.

    If it can use neither its booked path nor any other, it stays booked and is marked at risk.
    """
    booked = network.lift(connection_id)
    assert booked.booking
    try:
        if found := _plan_to_start(network, policy, booked):
            carry_out(network, connection_id, *found)
    except BaseException:
        network.put(booked)
        raise
    if found is None:
        network.put(booked._replace(booking=booked.booking._replace(at_risk=True)))
        return None
    network.recovery.wake(booked)
    return found[1]


def _plan_to_start(
    network: Network, policy: Policy, booked: Connection
) -> tuple[Contract, Plan] | None:
    """The policy's plan, unless the booked path earns more beside the bookings still to come."""
    assert booked.booking
    promised, path = booked.contract, booked.booking.path
    contract = promised.resumed(network.now)
    rest = contract.remainder(network.now)
    is_usable = network.links.out_of_use(rest.term).isdisjoint(path.links)
    has_its_pair = is_usable and _may_keep_backup(network, booked)  # They were promised together.
    if has_its_pair and (plan := minimum_on(network, policy, rest, path)):
        return contract, plan._replace(method=METHOD, backup=booked.backup_path)
    offer = _offer(network, policy, rest)
    offered = offer and (contract, offer)
    if not is_usable:
        may_fail_over = not offer and has_usable_backup(network, booked)
        plan = plan_on_backup(network, policy, booked) if may_fail_over else None
        return (contract, plan) if plan else offered
    later_loss = later_loss_per_s(network, rest, offer) if offer and offer.path != path else 0.0
    if offer and not later_loss:
        return offered
    if offer and (plan := _offer(network, policy, rest.pinned_to(path))):
        kept = contract, plan
    elif plan := at_minimum(network, promised, path):
        kept = promised, plan
    else:
        return offered
    if offer is None:
        return kept
    kept_per_s = plan.gain_per_s - plan.loss_per_s - later_loss_per_s(network, rest, plan)
    return offered if offer.gain_per_s - offer.loss_per_s - later_loss > kept_per_s else kept


def _may_keep_backup(network: Network, booked: Connection) -> bool:
    return (
        booked.protection == "ready"
        and network.links.unreachable.isdisjoint(booked.backup_path.links)
        and network.links.unprotectable.isdisjoint(booked.route.links)
    )


def _offer(network: Network, policy: Policy, booking: Contract) -> Plan | None:
    """The policy's plan. A booking gets its minimum even where that does not pay."""
    plan = policy.plan_for(network, booking)
    if plan.refusal == "unprofitable" and plan.rate_bps == booking.min_bps:
        return plan._replace(method=METHOD, refusal=None, toll_per_s=0.0)
    return plan if plan.served else None


def at_minimum(network: Network, contract: Contract, path: Path) -> Plan | None:
    """Make room for the minimum at any cost. None only if held connections are in the way."""
    return greedy_offer(METHOD, network, contract, path, contract.min_bps)


def reroute(network: Network) -> Placements:
    """Move bookings off links that are down, drained, misconfigured or in maintenance.

    The soonest goes first. A booking with nowhere to go is at risk. It keeps its claim on its
    path, which may come back.
    """
    calendar, live, links = network.calendar, network.connections, network.links
    unusable = (links.down | links.drained | links.misconfigured).intersection(calendar.on_link)
    ids = calendar.at_risk.union(*(calendar.on_link[link].ids for link in unusable))
    ids = ids.union(*(network.in_window(each) & calendar.scheduled for each in links.windows))
    no_path = network.recovery.no_path
    placements: Placements = []
    for key in no_path.worth_trying(ids, lambda key: (live[key].contract.term.start_s, key)):
        old = network.lift(key)
        contract, booking = old.contract, old.booking
        assert booking
        rest = contract.remainder(network.now)
        closed = network.links.out_of_use(rest.term) | network.closed_by_windows(rest)
        if closed.isdisjoint(booking.path.links):
            network.put(old._replace(booking=Booking(booking.path)))
            no_path.add(key, frozenset())  # It can stay until the links' states change.
            continue
        path, in_the_way = path_for_term(network, contract)
        network.put(old)
        if path:
            network.put(old._replace(booking=Booking(path), backup=None))
            placements.append((key, booked_plan(contract, path)))
        else:
            network.put(old._replace(booking=booking._replace(at_risk=True)))
            no_path.add(key, in_the_way)
    if placements and calendar.at_risk:  # A move may have made room for another booking.
        placements += reroute(network)
    return placements


def path_for_term(network: Network, contract: Contract) -> tuple[Path | None, frozenset[int]]:
    """The shortest path that can guarantee a minimum, and the links that were found too full."""
    term = contract.term.rest(network.now)
    allowed, full = network.allowed_if_empty(contract), frozenset[int]()
    while path := network.routes.shortest_allowed(allowed.without(full)):
        short = [x for x in path.links if network.guaranteeable_bps(x, *term) < contract.min_bps]
        if not short:
            break
        full = full.union(short)
    return path, full


def booked_plan(contract: Contract, path: Path, backup: Path = NO_PATH) -> Plan:
    rate, start_s = contract.min_bps, contract.term.start_s
    gain = contract.revenue.at(rate) + contract.protection_per_s
    return Plan(METHOD, False, path, rate, gain, start_s=start_s, backup=backup)


def check_capacity(network: Network, from_s: float) -> None:
    """Raise `OverbookedError` if bookings that were made on another topology no longer fit."""
    for index, booked in network.calendar.on_link.items():
        link, live = network.topology.ledger_links[index], network.capacity.on_link[index].values()
        minimums = ((each.holds_until_s, each.contract.min_bps) for each in live)
        if booked.min_bps.peak_beside(minimums, from_s, inf) > link.capacity_bps:
            raise OverbookedError(f"link {link.id} has no room for what is booked on it")
