"""The order in which things happen. The runner, the bound and `replay` all follow it."""

from collections import Counter
from collections.abc import Iterable, Iterator
from heapq import heapify, heappop, heappush
from math import inf
from typing import Any, NamedTuple

from provisioner_app.core.terms.contract import Contract
from provisioner_app.core.terms.term import Term

# At one instant: departures, then links that fail or return, then arrivals.
DEPARTURE, LINKS, ARRIVAL = range(3)

# (time, kind, request's number, the request), or (time, LINKS, 0, the links now down).
Event = tuple[float, int, int, Any]


class Outage(NamedTuple):
    link: int
    start_s: float
    end_s: float


def timeline(requests: Iterable[Contract], outages: Iterable[Outage] = ()) -> Iterator[Event]:
    """Every arrival, departure and change of links, for requests in the order of asking.

    Requests are numbered from 1. Each departs when it would have ended had it run at once and in
    full, whether it was served or not. Open-ended requests stay until all others have left and the
    last horizon has passed. Only the requests that have yet to depart are kept in memory.
    """
    pending = list(_link_changes(outages))
    heapify(pending)
    open_ended = []
    last_end_s = last_possible_end_s = 0.0
    for number, request in enumerate(requests, 1):
        start_s, length_s, end_s, now, start_by_s = request.term
        while pending and pending[0][0] <= now:
            yield heappop(pending)
        yield now, ARRIVAL, number, request
        departure_s = now + (full_rate_s(request) if request.transfer else length_s)
        if departure_s + (start_s - now) > last_end_s:
            last_end_s = departure_s + (start_s - now)
        if start_by_s + length_s > last_possible_end_s:
            last_possible_end_s = start_by_s + length_s
        if end_s == inf:
            open_ended.append((number, request))
        else:
            heappush(pending, (departure_s, DEPARTURE, number, request))
    pending += [(last_end_s, DEPARTURE, number, request) for number, request in open_ended]
    yield from sorted(each for each in pending if each[0] <= max(last_end_s, last_possible_end_s))


def full_rate_s(request: Contract) -> float:
    """How long the request lasts if it gets all that it asks for."""
    transfer = request.transfer
    return transfer.volume_bits / request.requested_bps if transfer else request.term.length_s


def full_revenue_per_s(request: Contract) -> float:
    """What the request earns while it gets all that it asks for."""
    revenue = request.revenue.at(request.requested_bps)
    return revenue + request.protection_per_s if request.protected else revenue


def as_rigid(requests: Iterable[Contract]) -> Iterator[Contract]:
    """The same demand as the paper has it: each comes at its earliest start, and cannot wait."""
    return (request for _, request in rigid_with_positions(requests))


def rigid_with_positions(requests: Iterable[Contract]) -> Iterator[tuple[int, Contract]]:
    """`as_rigid`, each with the position that it had, since a booking now comes later."""
    later: list[tuple[float, int, Contract]] = []
    for number, request in enumerate(requests):
        while later and later[0][0] <= request.term.asked_s:
            yield heappop(later)[1:]
        if request.order.is_timed:
            heappush(later, (request.term.start_s, number, _rigid(request)))
        else:
            yield number, request
    yield from (each[1:] for each in sorted(later))


def _rigid(request: Contract) -> Contract:
    return request._replace(
        term=Term.of(request.term.start_s, full_rate_s(request), request.term.open_ended),
        order=request.order._replace(start_at=None, start_by=None, volume=None, deadline=None),
        transfer=None,
    )


def _link_changes(outages: Iterable[Outage]) -> Iterator[Event]:
    """Outages of one link may overlap: it is down while any of them lasts."""
    steps: dict[float, Counter[int]] = {}
    for link, start_s, end_s in outages:
        steps.setdefault(start_s, Counter())[link] += 1
        steps.setdefault(end_s, Counter())[link] -= 1
    depth: Counter[int] = Counter()
    for time_s in sorted(steps):
        depth.update(steps[time_s])
        yield time_s, LINKS, 0, frozenset(+depth)
