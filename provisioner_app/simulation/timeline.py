"""The order in which things happen. The runner, the bound and `replay` all follow it."""

from collections import Counter
from collections.abc import Iterable, Iterator
from heapq import heapify, heappop, heappush
from typing import Any, NamedTuple

from provisioner_app.core.contract import Contract

# At one instant: departures, then links that fail or return, then arrivals.
DEPARTURE, LINKS, ARRIVAL = range(3)

# (time, kind, request's number, the request), or (time, LINKS, 0, the links now down).
Event = tuple[float, int, int, Any]


class Outage(NamedTuple):
    link: int
    start_s: float
    end_s: float


def timeline(requests: Iterable[Contract], outages: Iterable[Outage] = ()) -> Iterator[Event]:
    """Every arrival, departure and change of links, for requests in order of `start_s`.

    Requests are numbered from 1, and each departs whether it was served or not. Open-ended ones
    stay until all others have left and the last horizon has passed. Holds only what is live.
    """
    pending = list(_link_changes(outages))
    heapify(pending)
    open_ended = []
    last_s = 0.0
    for number, request in enumerate(requests, 1):
        now = request.start_s
        while pending and pending[0][0] <= now:
            yield heappop(pending)
        yield now, ARRIVAL, number, request
        end_s = now + request.term_s
        if end_s > last_s:
            last_s = end_s
        if request.open_ended:
            open_ended.append((number, request))
        else:
            heappush(pending, (end_s, DEPARTURE, number, request))
    pending += [(last_s, DEPARTURE, number, request) for number, request in open_ended]
    yield from sorted(event for event in pending if event[0] <= last_s)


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
