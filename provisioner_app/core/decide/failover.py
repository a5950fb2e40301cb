"""What a failure does to protected connections. The switches have failed over by themselves."""

from collections import Counter
from functools import partial
from math import inf

from provisioner_app.core.decide.plan import Method, Placements, Plan, Policy, apply_plan
from provisioner_app.core.decide.throttling import greedy_offer
from provisioner_app.core.graph.topology import Path
from provisioner_app.core.ledger.connection import Connection, Protection, by_value
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.contract import Contract

METHOD: Method = "backup"


def fail_over(
    network: Network, policy: Policy, broken: list[Connection], may_place: bool
) -> Placements:
    """Make each intact backup its connection's path. The `broken` have just lost their paths.

    Where switches cannot be programmed, the connection is put back as it was, with its backup in
    use. Removing its rules would end the service that the switches are giving.
    """
    down = network.links.down
    switched = [x for x in broken if x.backup_path.links and down.isdisjoint(x.backup_path.links)]
    # After several failures they may not all fit, so those that were promised room go first.
    switched.sort(key=lambda each: (each.protection == "lost", by_value(each)))
    out_of_reach = _out_of_reach(network, switched)
    movable = []
    for old in switched:
        if may_place and out_of_reach.isdisjoint(old.backup_path.links):
            movable.append(old)
        elif old.protection != "lost":
            network.put(old.with_protection("in_use"))
    placements = []
    for old in movable:
        if plan := plan_on_backup(network, policy, old):
            apply_plan(network, old.id, old.contract, plan)
            placements.append((old.id, plan))
    if switched:
        drop_excess_claims(network)
    return placements


def plan_on_backup(network: Network, policy: Policy, old: Connection) -> Plan | None:
    """The plan to run on its backup, where its claim comes before those that share the room.

    It must hold nothing in the ledger. After applying the plan, call `drop_excess_claims`.
    """
    rest, path = old.contract.remainder(network.now), old.backup_path
    with network.without_claims():
        term = rest.term.rest(network.now)
        fits = all(network.room_for_backup(link, *term) >= rest.min_bps for link in path.links)
        plan = minimum_on(network, policy, rest, path) if fits else None
    return plan and plan._replace(method=METHOD)


def has_usable_backup(network: Network, connection: Connection) -> bool:
    excluded = network.links.out_of_use(connection.contract.remainder(network.now).term)
    return connection.protection == "ready" and excluded.isdisjoint(connection.backup_path.links)


def carry_out(network: Network, key: int, contract: Contract, plan: Plan) -> None:
    """`apply_plan`, for a plan that may be from `plan_on_backup`."""
    apply_plan(network, key, contract, plan)
    if plan.method == METHOD:
        drop_excess_claims(network)


def _out_of_reach(network: Network, switched: list[Connection]) -> frozenset[int]:
    """The links that cannot be programmed, or where room must come from held connections."""
    if not network.links.unreachable:
        return frozenset()
    arriving: Counter[int] = Counter()
    for each in switched:
        arriving.update(dict.fromkeys(each.backup_path.links, each.contract.min_bps))
    room_bps = network.capacity.room_after_throttling()
    short = (link for link, bps in arriving.items() if bps > room_bps[link])
    held = (link for link in short if any(x.held for x in network.capacity.on_link[link].values()))
    return network.links.unreachable.union(held)


def minimum_on(network: Network, policy: Policy, request: Contract, path: Path) -> Plan | None:
    """What the policy offers on a promised path, and else the minimum at any cost. Nobody moves."""
    movable, network.movable = network.movable, set()
    try:
        plan = policy.decide(network, request.pinned_to(path))
    finally:
        network.movable = movable
    if plan.served or (plan.refusal == "unprofitable" and plan.rate_bps == request.min_bps):
        return plan._replace(refusal=None, toll_per_s=0.0, cag_path=())
    return greedy_offer("sp", network, request, path, request.min_bps)


def drop_excess_claims(network: Network) -> None:
    """Where the claims no longer fit, the least valuable connections lose their protection."""
    backups, live, now = network.backups, network.connections, network.now
    for link, claims in list(backups.on_link.items()):
        room_bps = partial(network.room_for_backup, link)
        if room_bps(now, inf) >= 0:
            continue
        for key in sorted(claims, key=lambda key: by_value(live[key]), reverse=True):
            start_s, end_s, _, failures = backups.on_link[link][key]
            if live[key].protection == "ready" and room_bps(max(now, start_s), end_s, failures) < 0:
                network.put(live[key].with_protection("lost"))


def note_states(network: Network) -> None:
    """Say which backups no longer protect. They stay in place, so no switch has to confirm this."""
    links, backups, live = network.links, network.backups, network.connections
    ids = backups.ids_on(links.down | links.misconfigured | links.in_maintenance) | backups.unready
    for key in sorted(backups.protected if links.no_failover else ids):
        connection = live[key]
        if connection.backup_path.links and connection.protection != "lost":
            state = _state_of(network, connection)
            if state != connection.protection:
                network.put(connection.with_protection(state))


def _state_of(network: Network, connection: Connection) -> Protection:
    links, backup = network.links, connection.backup_path.links
    if not links.no_failover.isdisjoint((*backup, *connection.route.links)):
        return "lost"
    if connection.booking:  # It keeps its claim, since the link is likely to be back by its start.
        return "ready"
    if not links.down.isdisjoint(connection.path.links):
        return "in_use"
    unusable = links.down | links.misconfigured | links.in_maintenance
    return "ready" if unusable.isdisjoint(backup) else "lost"
