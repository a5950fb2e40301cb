"""The order in which things happen. The runner, the bound and `replay` all follow it."""

from collections import Counter
from collections.abc import Iterable, Iterator
from heapq import heapify, heappop, heappush
from typing import Any, NamedTuple

from provisioner_app.core.terms.contract import Contract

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

    Requests are numbered from 1, and each departs whether it was served or not. Open-ended ones
    stay until all others have left and the last horizon has passed. Holds only what is live.
    A timed request departs as if it had run at once and in full; the calendar has its true end.
    """
    pending = list(_link_changes(outages))
    heapify(pending)
    open_ended = []
    last_s = latest_s = 0.0
    for number, request in enumerate(requests, 1):
        now = request.created_s
        while pending and pending[0][0] <= now:
            yield heappop(pending)
        yield now, ARRIVAL, number, request
        end_s = now + full_rate_s(request)
        if request.asked_s is not None:
            last_s = max(last_s, end_s + request.start_s - now)
            latest_s = max(latest_s, request.start_by_s + request.term_s)
        elif end_s > last_s:
            last_s = end_s
        if request.open_ended:
            open_ended.append((number, request))
        else:
            heappush(pending, (end_s, DEPARTURE, number, request))
    pending += [(last_s, DEPARTURE, number, request) for number, request in open_ended]
    yield from sorted(event for event in pending if event[0] <= max(last_s, latest_s))


def full_rate_s(request: Contract) -> float:
    transfer = request.transfer
    return transfer.volume_bits / request.requested_bps if transfer else request.term_s


def as_rigid(requests: Iterable[Contract]) -> Iterator[Contract]:
    """The same demand as the paper has it: each comes at its earliest start, and cannot wait."""
    later: list[tuple[float, int, Contract]] = []
    for number, request in enumerate(requests):
        while later and later[0][0] <= request.created_s:
            yield heappop(later)[2]
        if request.asked_s is None:
            yield request
        else:
            term_s = full_rate_s(request)
            rigid = request._replace(term_s=term_s, asked_s=None, transfer=None, fixed_end_s=None)
            heappush(later, (rigid.start_s, number, rigid))
    yield from (request for _, _, request in sorted(later))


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
