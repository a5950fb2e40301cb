"""New backups for the connections and bookings that have none, or whose backup is in the way."""

from provisioner_app.core.decide.backup_search import backup_for, pairs
from provisioner_app.core.decide.plan import Placements, Plan, Policy, apply_plan
from provisioner_app.core.graph.topology import NO_PATH
from provisioner_app.core.ledger.connection import Backup, Connection, by_value
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.schedule.bookings import booked_plan


def protect(network: Network, policy: Policy) -> Placements:
    """Most valuable first. Returns the plans of those that had to move to get a backup."""
    live, retries, placements = network.connections, network.recovery.no_backup, []
    ids = network.backups.unready | _in_the_way(network)
    for key in retries.worth_trying(ids, lambda key: by_value(live[key])):
        if not _may_change(network, live[key]):
            continue
        old = network.lift(key)
        try:
            backup = backup_for(network, old.contract, old.route)
            plan = (
                None if backup or old.protection == "ready" else _other_pair(network, policy, old)
            )
            if not (backup or plan or old.booking):
                backup = backup_for(network, old.contract, old.route, for_now=True)
        finally:
            network.put_back(old)
        if plan:
            apply_plan(network, key, old.contract, plan)
            placements.append((key, plan))
        elif backup:
            network.put(old._replace(backup=Backup(backup)))
        else:
            if old.backup and old.backup.state == "lost":
                network.put(old._replace(backup=None))
            retries.add(key, _short_of_room(network, old))
    return placements


def _in_the_way(network: Network) -> set[int]:
    """The backups that still protect, but should leave a drained link or avoid maintenance."""
    links, backups, live = network.links, network.backups, network.connections
    ids = backups.ids_on(links.down | links.drained | links.misconfigured)
    for window in links.windows:
        for connection in map(live.__getitem__, backups.ids_on(window.links)):
            is_due = connection.booking or window.phase != "planned"
            if is_due and window.overlaps(connection.contract.term):
                ids.add(connection.id)
    return ids


def _may_change(network: Network, connection: Connection) -> bool:
    """One that is still to be placed gets its backup then."""
    is_broken = not network.links.down.isdisjoint(connection.path.links)
    return not (connection.held or connection.waiting or connection.at_risk or is_broken)


def _other_pair(network: Network, policy: Policy, old: Connection) -> Plan | None:
    """Its own path may be what cuts every backup off."""
    contract = old.contract
    if not old.booking:
        plan = policy.plan_for(network, contract.remainder(network.now))
        return plan if plan.served else None
    room = network.guaranteeable_on_all(contract)
    path, backup = next(pairs(network, contract, room), (NO_PATH, NO_PATH))
    return booked_plan(contract, path, backup) if path.links else None


def _short_of_room(network: Network, connection: Connection) -> frozenset[int]:
    """The links on which something must change before another search could end otherwise."""
    wanted_bps, claimed = connection.contract.requested_bps, network.backups.claimed_bps
    return frozenset(
        link
        for link, free_bps in enumerate(network.capacity.free_bps)
        if free_bps - claimed[link] < wanted_bps
        or link in network.calendar.on_link
        or network.ids_left(link) < 2
    )
