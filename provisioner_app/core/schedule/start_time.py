"""When a request should start. The policy judges each later start on a forecast of the network."""

from collections.abc import Callable, Iterator
from itertools import islice
from math import ceil
from statistics import fmean

from provisioner_app.core.decide.plan import NO_CAPACITY, Plan, Policy, apply_plan
from provisioner_app.core.decide.spare_room import hand_out_on_trial
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.schedule.bookings import at_minimum, booked_plan
from provisioner_app.core.schedule.later_cost import plan_beside_bookings
from provisioner_app.core.terms.contract import Contract

MAX_STARTS = 32  # About this many start times are tried for one request, at most.
_PATHS = 4  # With more ends than that, only the ends on this many shortest paths are tried.
_WORTH_WAITING = 0.01  # The share of the cost that a later start must save.
_BUSY = 32  # The network is busy if this many requests came within one mean term.
_SAMPLE = 512  # The mean term is taken over this many requests.

Allowed = Callable[[Contract], bool]
"""Whether a request may have this term, for reasons that the ledger does not know."""


def best_start(
    network: Network, policy: Policy, request: Contract, allowed: Allowed | None
) -> Plan:
    """The plan for the first start tried that costs nothing, or else for the cheapest start.

    If no start can be served, this returns the refusal of the first.
    """
    forecast = network
    best: tuple[Contract, Plan] | None = None
    for start_s in starts(network, request):
        then = request.starting_at(start_s)
        if allowed and not allowed(then):
            continue
        if start_s > network.now:
            if forecast is network or forecast.now > start_s:
                forecast = network.copy()
            _run_forward(forecast, policy, start_s)
        plan = plan_beside_bookings(forecast, policy, then.as_judged())
        if best is None or _is_better((then, plan), best):
            best = then, plan
        if plan.served and not _cost(then, plan):
            break
    if best is None:
        return NO_CAPACITY
    then, plan = best
    if not plan.served or then.term.start_s <= network.now:
        return plan
    crunched = plan.crunched or then.term.start_s > request.term.start_s
    return booked_plan(then, plan.path)._replace(crunched=crunched, loss_per_s=plan.loss_per_s)


def _cost(request: Contract, plan: Plan) -> float:
    """What a plan loses over the term, in throttles and in rate that the request does not get."""
    wanted_bps = request.min_bps if request.transfer else request.requested_bps
    forgone = request.revenue.at(wanted_bps) - request.revenue.at(min(wanted_bps, plan.rate_bps))
    return (plan.loss_per_s + forgone) * request.term.length_s


def _is_better(one: tuple[Contract, Plan], other: tuple[Contract, Plan]) -> bool:
    if not (one[1].served and other[1].served):
        return one[1].served
    return _cost(*one) < _cost(*other) * (1 - _WORTH_WAITING)


def starts(network: Network, request: Contract) -> Iterator[float]:
    """The start times to try: the earliest, then times when a connection ends, and the latest.

    Times within `_turnover_s` of now come last, because new requests may take that room first.
    """
    first_s, last_s = request.term.start_s, request.term.start_by_s
    yield first_s
    if last_s <= first_s:
        return
    live = network.connections

    def ends_of(ids: set[int]) -> list[float]:
        ends = {live[key].contract.term.end_s for key in ids}
        return sorted(end_s for end_s in ends if first_s < end_s <= last_s)

    ends = ends_of(set(live))
    if len(ends) > MAX_STARTS:
        ends = ends_of(_likely_in_the_way(network, request))
    stride = ceil(len(ends) / MAX_STARTS) or 1
    later, settled_s = sorted({*ends[::-stride], last_s}), network.now + _turnover_s(network)
    yield from (each for each in later if each >= settled_s)
    yield from (each for each in reversed(later) if each < settled_s)


def _turnover_s(network: Network) -> float:
    """For how long new requests are likely to take the room that a forecast shows.

    In a busy network this is their mean term, or the age of the history if that is less.
    """
    recent, now = network.demand.recent, network.now
    if len(recent) < _BUSY:
        return 0.0
    term_s = fmean(each.term.length_s for each in islice(reversed(recent), _SAMPLE))
    is_busy = recent[-_BUSY].term.asked_s > now - term_s
    return min(term_s, now - recent[0].term.asked_s) if is_busy else 0.0


def _likely_in_the_way(network: Network, request: Contract) -> set[int]:
    paths = network.routes.k_shortest(network.allowed_if_empty(request), _PATHS)
    links, booked = {link for path in paths for link in path.links}, network.calendar.on_link
    return network.capacity.ids_on(links).union(
        *(booked[link].ids for link in links if link in booked)
    )


def _run_forward(forecast: Network, policy: Policy, time_s: float) -> None:
    """Advance a forecast to a time, as if no request came and no transfer ran ahead."""
    forecast.now, live = time_s, forecast.connections
    for connection in forecast.running():
        if connection.contract.term.end_s <= time_s:
            forecast.lift(connection.id)
    for key in forecast.calendar.perhaps_running_at(time_s):
        contract, booking = live[key].contract, live[key].booking
        runs_then = contract.term.end_s > time_s
        if booking and runs_then and (plan := at_minimum(forecast, contract, booking.path)):
            apply_plan(forecast, key, contract, plan)
    hand_out_on_trial(forecast, policy)
    forecast.movable = set()  # A move that is only foreseen guarantees nothing.
