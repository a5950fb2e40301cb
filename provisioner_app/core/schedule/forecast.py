"""The network at a later time, as if no request came and no transfer ran ahead."""

from collections import Counter

from provisioner_app.core.decide.plan import Policy
from provisioner_app.core.decide.spare_room import hand_out_on_trial
from provisioner_app.core.decide.throttling import throttle_greedily
from provisioner_app.core.graph.topology import Path
from provisioner_app.core.ledger.backups import over_time
from provisioner_app.core.ledger.calendar import NOTHING_BOOKED
from provisioner_app.core.ledger.connection import Connection
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.schedule.effort import Effort
from provisioner_app.core.terms.contract import Contract

_STEPS_PER_BOOKING = 30


def run_forward(forecast: Network, policy: Policy, time_s: float, effort: Effort) -> None:
    """Advance a copy of the ledger to a time.

    Bookings that there is no effort left for stay in the calendar, which still guards their room.
    """
    forecast.now, forecast.is_forecast = time_s, True
    running = forecast.running()
    effort.count(len(running))
    for connection in running:
        if connection.holds_until_s <= time_s:
            forecast.lift(connection.id)
    _start_at_minimums(forecast, effort)
    hand_out_on_trial(forecast, policy)
    forecast.movable = set()  # A move that is only foreseen guarantees nothing.


def _start_at_minimums(forecast: Network, effort: Effort) -> None:
    """Throttle for all the due bookings together, which is far quicker than one at a time."""
    live, capacity, now = forecast.connections, forecast.capacity, forecast.now
    room = capacity.room_after_throttling()
    taken: Counter[int] = Counter()
    started = []
    for booked in map(live.__getitem__, forecast.calendar.perhaps_running(now, now)):
        contract, path = booked.contract, booked.route
        fits = all(taken[link] + contract.min_bps <= room[link] for link in path.links)
        if contract.term.end_s > now and fits:  # It fits unless held connections are in the way.
            if not effort.spend(_STEPS_PER_BOOKING):
                break
            taken.update(dict.fromkeys(path.links, contract.min_bps))
            running = Connection(booked.id, contract, path, contract.min_bps, backup=booked.backup)
            started.append(running)
    needs = {
        x: bps - capacity.free_bps[x] for x, bps in taken.items() if bps > capacity.free_bps[x]
    }
    reductions = throttle_greedily(forecast, needs, {}).by_bps
    throttled = [live[key].at_rate(live[key].rate_bps - bps) for key, bps in reductions.items()]
    forecast.put_all([*throttled, *started])


def bookable_bps(network: Network, booking: Contract, share: float) -> list[int]:
    """By link, how much more tenants may book in a term. A port's own capacity is all bookable."""
    bookable, term = list(network.capacity.total_bps), booking.term.rest(network.now)
    live = network.connections
    for link in network.topology.links if share < 1 else ():
        booked = network.calendar.on_link.get(link.index, NOTHING_BOOKED).tenants_bps
        if claims := network.backups.on_link.get(link.index):
            own = (
                x for key, x in claims.items() if live[key].booking and live[key].contract.tenant
            )
            booked = booked.copy()
            booked.add(over_time(own))
        bookable[link.index] = round(share * link.capacity_bps) - booked.peak(*term)
    return bookable


def available_bps(
    network: Network, policy: Policy, request: Contract, bookable_share: float
) -> tuple[int, Path | None]:
    """The highest minimum that a request could get for its term, and on which path."""
    term = request.term.rest(network.now)
    room = network.guaranteeable_on_all(request)
    if term[0] > network.now:
        room = list(map(min, room, bookable_bps(network, request, bookable_share)))
    if not policy.throttles:
        forecast = network.copy()
        if term[0] > network.now:
            run_forward(forecast, policy, term[0], Effort())
        room = list(map(min, room, forecast.capacity.free_bps))
    path, rate_bps = network.routes.widest(network.allowed_if_empty(request), room)
    return rate_bps, path
