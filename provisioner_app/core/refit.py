"""Fits the connections to an edited network, in which links have gone or have less capacity."""

from collections.abc import Iterable
from math import inf, nextafter

from provisioner_app.core.decide.failover import carry_out, drop_excess_claims
from provisioner_app.core.decide.plan import Placements, Policy
from provisioner_app.core.decide.rerouting import move_back, new_place
from provisioner_app.core.decide.restating import restated
from provisioner_app.core.decide.spare_room import hand_out, look_everywhere
from provisioner_app.core.decide.throttling import throttle_greedily
from provisioner_app.core.graph.topology import NO_PATH
from provisioner_app.core.ledger.calendar import NOTHING_BOOKED
from provisioner_app.core.ledger.connection import Booking, Connection, by_value
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.ledger.profile import Interval, Profile
from provisioner_app.core.schedule.bookings import booked_plan, path_for_term
from provisioner_app.core.schedule.protection import protect


def refit(
    network: Network, policy: Policy, pathless: Iterable[int], may_move_back: bool = True
) -> tuple[Placements, dict[int, int | None]]:
    """Give every link its topology's capacity, and place the connections that have lost their path.

    The ledger must still have each lowered link's old capacity. A lower capacity is a crunch: the
    cheapest connections are throttled, and where even the minimums do not fit, some must leave.

    Returns the plans, and the ids of the connections that found no place and were removed. Each has
    the link that became too small for it, or None if it had no path.
    """
    live = network.connections
    for key in network.agenda.ends_by(network.now):
        network.remove(key)
    leaving: dict[int, int | None] = dict.fromkeys(live.keys() & pathless)
    lowered = network.capacity.resize_to(network.topology)
    # An unreachable switch gets a throttle when it is repaired, which is better than a drop.
    held = [each.id for each in network.crossing(lowered) if each.held]
    _set_held(network, held, False)
    for link in lowered:
        for key in _too_many(network, link):
            leaving[key] = link
            network.put(_without_path(live[key]))
    _throttle(network, lowered)
    _set_held(network, (key for key in held if key not in leaving), True)
    for waiting in map(live.__getitem__, network.recovery.waiting - leaving.keys()):
        if not network.path_if_intact(waiting.contract, waiting.contract.min_bps):
            leaving[waiting.id] = None
    drop_excess_claims(network)
    placements: Placements = []
    dropped = {}
    for key in sorted(leaving, key=lambda key: by_value(live[key])):
        if not _place(network, policy, key, placements):
            dropped[key] = leaving[key]
    placements += protect(network, policy)
    if may_move_back:
        placements += move_back(network)
    look_everywhere(network)
    return restated(network, placements, hand_out(network, policy), ()), dropped


def _set_held(network: Network, ids: Iterable[int], held: bool) -> None:
    for key in ids:
        network.put_back(network.lift(key)._replace(held=held))


def _without_path(connection: Connection) -> Connection:
    booking = connection.booking and connection.booking._replace(path=NO_PATH)
    return Connection(
        connection.id, connection.contract, NO_PATH, 0, booking=booking, backup=connection.backup
    )


def _too_many(network: Network, link: int) -> list[int]:
    """The connections and bookings that must leave a link, for the minimums of the rest to fit.

    Those with no other path have the first claim. Next come the running ones, by their value.
    """
    ids = (
        network.capacity.on_link[link].keys()
        | network.calendar.on_link.get(link, NOTHING_BOOKED).ids
    )
    claims = {key: _claim(network.connections[key], network.now) for key in ids}
    capacity_bps = network.capacity.total_bps[link]
    if Profile(claims.values()).peak(network.now, inf) <= capacity_bps:
        return []

    def rank(key: int) -> tuple[bool, bool, tuple[float, int]]:
        connection = network.connections[key]
        network.lift(key)  # So that its own minimum is not in its way.
        path, _ = path_for_term(network, connection.contract.avoiding([link]))
        network.put_back(connection)
        return bool(path), bool(connection.booking), by_value(connection)

    kept, leaving = Profile(), []
    for key in sorted(ids, key=rank):
        start_s, end_s, min_bps = claims[key]
        if kept.peak(start_s, end_s) + min_bps <= capacity_bps:
            kept.add([claims[key]])
        else:
            leaving.append(key)
    return leaving


def _claim(connection: Connection, now: float) -> Interval:
    contract = connection.contract
    start_s = max(now, contract.term.start_s) if connection.booking else now
    # One that must leave for a booking at once has its rate until it has left.
    return start_s, max(connection.holds_until_s, nextafter(start_s, inf)), contract.min_bps


def _throttle(network: Network, lowered: list[int]) -> None:
    """They are marked `displaced`, so that each moves if another path gives it more."""
    free, live = network.capacity.free_bps, network.connections
    needs = {link: -free[link] for link in lowered if free[link] < 0}
    reductions = throttle_greedily(network, needs, {}).by_bps
    network.put_all(
        live[key]._replace(displaced=True).at_rate(live[key].rate_bps - bps)
        for key, bps in reductions.items()
    )


def _place(network: Network, policy: Policy, key: int, placements: Placements) -> bool:
    """Give it a path that guarantees its minimum for the rest of its term, or remove it."""
    old = network.remove(key)
    contract = old.contract
    if old.booking:
        path, _ = path_for_term(network, contract)
        booking = path and Booking(path)
        if path is None and old.at_risk:  # It is no worse off on another link that is down.
            with network.supposing(down=frozenset()):
                path, _ = path_for_term(network, contract)
            booking = path and Booking(path, at_risk=True)
        if path:
            network.put(old._replace(booking=booking, backup=None))
            placements.append((key, booked_plan(contract, path)))
        return bool(path)
    contract, plan, _ = new_place(network, policy, old, may_clash=False, is_planned=True)
    if plan.served:
        carry_out(network, key, contract, plan)
        network.put(network.connections[key]._replace(displaced=True).at_rate(plan.rate_bps))
        placements.append((key, plan))
    return plan.served
