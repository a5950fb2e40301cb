"""What stands in the way of a refused request, and from when."""

from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from math import inf
from typing import Literal, NamedTuple

from provisioner_app.core.decide.backup_search import pairs
from provisioner_app.core.decide.plan import Plan
from provisioner_app.core.decide.rerouting import lasting_path
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.ledger.windows import Window
from provisioner_app.core.schedule.forecast import bookable_bps
from provisioner_app.core.terms.contract import Contract


class Obstacle(NamedTuple):
    """The link or access link in the way, and the window or largest booking that is to blame.

    Where the request's own `demand` is what cannot be met, there may be no one link.
    """

    link: int | None
    from_s: float
    booking: int | None = None
    window: int | None = None
    demand: Literal["delay", "no_backup"] | None = None


def obstacle_to(
    network: Network, request: Contract, refusal: Plan, bookable_share: float = 1.0
) -> Obstacle | None:
    """None if the ends are not connected, or if a user's policy refused what could have fitted."""
    start_s = max(network.now, request.term.start_s)
    if refusal.refusal == "quota":
        bookable = bookable_bps(network, request, bookable_share)
        return _over_the_share(
            network, request, min(refusal.path.links, key=bookable.__getitem__), bookable_share
        )
    if refusal.path.links:
        return _on_the_offered_path(network, request, refusal, start_s)
    lasting = lasting_path(network, request)
    has_room = lasting and lasting.until_s == inf
    if not has_room and _is_kept_off_by_delay(network, request):
        return Obstacle(lasting.link if lasting else None, start_s, demand="delay")
    if request.protected and has_room and not _has_pair(network, request):
        return _without_backup(network, request, start_s)
    if (
        network.links.windows
        and not has_room
        and (found := _maintenance(network, request, start_s))
    ):
        return found
    if lasting and lasting.until_s > start_s:
        if lasting.until_s == inf:  # Only throttling is lacking.
            offer = refusal._replace(path=lasting.path, rate_bps=request.requested_bps)
            return _on_the_offered_path(network, request, offer, start_s)
        return _blamed(network, lasting.link, lasting.until_s)
    room = [
        network.guaranteeable_bps(x.index, start_s, start_s) for x in network.topology.ledger_links
    ]
    path, _ = network.routes.widest(
        network.allowed_if_empty(request), [1 + max(0, x) for x in room]
    )
    if path:
        link = min(path.links, key=room.__getitem__)
        live = network.capacity.on_link[link].values()
        held_bps = sum(x.rate_bps - x.throttleable_bps for x in live if x.holds_until_s > start_s)
        fits_but_for_bookings = held_bps + request.min_bps <= network.capacity.total_bps[link]
        return _blamed(network, link, start_s) if fits_but_for_bookings else Obstacle(link, start_s)
    path = network.path_if_intact(request, 0)
    excluded = network.always_excluded(request)
    return next((Obstacle(x, start_s) for x in path.links if x in excluded), None) if path else None


def _is_kept_off_by_delay(network: Network, request: Contract) -> bool:
    """Whether no path at all is within its limit, or only paths over the limit have room."""
    if (unlimited := _with_any_delay(request)) == request:
        return False
    if not network.path_if_intact(request, 0):
        return bool(network.path_if_intact(unlimited, 0))
    if network.links.windows and _maintenance(network, request, network.now):
        return False
    lasting = lasting_path(network, unlimited)
    return bool(lasting and lasting.until_s == inf)


def _with_any_delay(request: Contract) -> Contract:
    by_hops = tuple(each for each in request.constraints.budgets if not each.per_link)
    return request._replace(constraints=request.constraints._replace(budgets=by_hops))


def _has_pair(network: Network, request: Contract) -> bool:
    return any(pairs(network, request, network.guaranteeable_on_all(request)))


def _without_backup(network: Network, request: Contract, start_s: float) -> Obstacle:
    windows = [each for each in network.links.windows if each.overlaps(request.term)]
    with _without_maintenance(network):
        room_bps = network.guaranteeable_on_all(request)
        pair = next(pairs(network, request, room_bps), ()) if windows else ()
    taken = [link for path in pair for link in path.links]
    found = _first_window(windows, taken, start_s)
    unlimited = _with_any_delay(request)
    is_too_slow = unlimited != request and _has_pair(network, unlimited)
    return found or Obstacle(None, start_s, demand="delay" if is_too_slow else "no_backup")


def _without_maintenance(network: Network) -> AbstractContextManager[None]:
    # A link in maintenance may be down or drained for the work.
    links, states = network.links, ("down", "drained", "unreachable")
    excluded = {state: getattr(links, state) - links.in_maintenance for state in states}
    return network.supposing(windows=(), **excluded)


def _first_window(
    windows: Iterable[Window], links: Sequence[int], start_s: float
) -> Obstacle | None:
    for window in windows:
        if closed := window.links.intersection(links):
            return Obstacle(min(closed), max(start_s, window.start_s), window=window.id)
    return None


def _maintenance(network: Network, request: Contract, start_s: float) -> Obstacle | None:
    """The first window on a path that would have room for the request but for maintenance."""
    windows = [each for each in network.links.windows if each.overlaps(request.term)]
    with _without_maintenance(network):
        lasting = lasting_path(network, request)
    path = lasting.path.links if lasting and lasting.until_s == inf else ()
    return _first_window(windows, path, start_s)


def _on_the_offered_path(
    network: Network, request: Contract, offer: Plan, start_s: float
) -> Obstacle | None:
    """The first time at which a link of the path lacks room for the offer, without throttling."""
    found = []
    for link in offer.path.links:
        total_bps = network.capacity.total_bps[link]
        live = network.capacity.on_link[link].values()
        spare_bps = total_bps - offer.rate_bps
        spare_bps -= sum(each.rate_bps for each in live if each.holds_until_s > start_s)
        if spare_bps < 0:
            found.append((start_s, spare_bps, link))
        elif booked := network.calendar.on_link.get(link):
            time_s = booked.requested_bps.first_above(spare_bps, start_s)
            if time_s < request.term.end_s:
                found.append((time_s, 0, link))
    if not found:
        return None
    time_s, spare_bps, link = min(found)
    is_full_already = spare_bps < 0 and not offer.toll_per_s
    return Obstacle(link, time_s) if is_full_already else _blamed(network, link, time_s)


def _over_the_share(network: Network, request: Contract, link: int, share: float) -> Obstacle:
    left_bps = round(share * network.capacity.total_bps[link]) - request.min_bps
    if left_bps < 0 or link not in network.calendar.on_link:
        return Obstacle(link, request.term.start_s)
    booked = network.calendar.on_link[link].tenants_bps
    time_s = booked.first_above(left_bps, request.term.start_s)
    return _blamed(network, link, time_s if time_s < inf else request.term.start_s)


def _blamed(network: Network, link: int, time_s: float) -> Obstacle:
    """The link, with the largest booking that runs on it at that time, if there is any."""
    booked = network.calendar.on_link.get(link)
    ids = (
        booked.ids.intersection(network.calendar.perhaps_running(time_s, time_s)) if booked else ()
    )
    contracts = {key: network.connections[key].contract for key in sorted(ids)}
    running = {key: each.min_bps for key, each in contracts.items() if each.term.end_s > time_s}
    return Obstacle(link, time_s, max(running, key=running.__getitem__, default=None))
