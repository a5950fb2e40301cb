"""When a request should start. The policy judges each later start on a forecast of the network."""

from collections.abc import Callable, Iterator
from itertools import islice
from math import ceil
from statistics import fmean

from provisioner_app.core.decide.plan import NO_CAPACITY, Plan, Policy
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.schedule.bookings import booked_plan
from provisioner_app.core.schedule.effort import Effort
from provisioner_app.core.schedule.forecast import bookable_bps, run_forward
from provisioner_app.core.schedule.later_cost import plan_beside_bookings
from provisioner_app.core.terms.contract import Contract

MAX_STARTS = 32  # About this many start times are tried for one request, at most.
_PATHS = 4  # With more ends than that, only the ends on this many shortest paths are tried.
_WORTH_WAITING = 0.01  # The share of the cost that a later start must save.
_BUSY = 32  # The network is busy if this many requests came within one mean term.
_SAMPLE = 512  # The mean term is taken over this many requests.
_STEPS_PER_START, _COPIED_PER_STEP = 100, 4

Allowed = Callable[[Contract], bool]
"""Whether a request may have this term, for reasons that the ledger does not know."""


def best_start(
    network: Network,
    policy: Policy,
    request: Contract,
    allowed: Allowed | None,
    bookable_share: float = 1.0,
) -> Plan:
    """The plan for the first start tried that costs nothing, or else for the cheapest start.

    If no start can be served, this returns the refusal of the first. Once the decision's effort is
    spent, no further start is tried.
    """
    forecast, effort = network, Effort()
    best: tuple[Contract, Plan] | None = None
    for start_s in starts(network, request):
        then = request.starting_at(start_s)
        if allowed and not allowed(then):
            continue
        if best and not effort.spend(_STEPS_PER_START):
            break
        if start_s <= network.now:
            plan = plan_beside_bookings(network, policy, then.as_judged(), effort)
        else:
            if forecast is network or forecast.now > start_s:
                forecast = network.copy()
                effort.count(len(network.connections) // _COPIED_PER_STEP)
            run_forward(forecast, policy, start_s, effort)
            bookable = bookable_bps(network, then, bookable_share) if bookable_share < 1 else ()
            over = [link for link, bps in enumerate(bookable) if bps < then.min_bps]
            plan = _plan_to_book(forecast, policy, then.as_judged(), over, effort)
            if not plan.served and network.links.down and request.term.start_s > network.now:
                # A link that is down today is likely to be back. Until it is, this is at risk.
                with forecast.supposing(down=frozenset()):
                    hopeful = _plan_to_book(forecast, policy, then.as_judged(), over, effort)
                plan = hopeful if hopeful.served else plan
        if best is None or _is_better((then, plan), best):
            best = then, plan
        if plan.served and not _cost(then, plan):
            break
    if best is None:
        return NO_CAPACITY
    then, plan = best
    if plan.served and then.term.start_s > network.now:
        crunched = plan.crunched or then.term.start_s > request.term.start_s
        plan = booked_plan(then, plan.path, plan.backup)._replace(
            crunched=crunched, loss_per_s=plan.loss_per_s, pays_off_s=plan.pays_off_s
        )
    return plan._replace(cut_short=effort.was_cut_short)


def _plan_to_book(
    forecast: Network, policy: Policy, booking: Contract, over: list[int], effort: Effort
) -> Plan:
    """A plan that stays off the links that are `over` their share."""
    within = booking.avoiding(over) if over else booking
    plan = plan_beside_bookings(forecast, policy, within, effort)
    if plan.served or not over:
        return plan
    # Where the share is in the way, the operator has chosen not to sell, and pays no penalty.
    if forecast.could_carry(within, booking.min_bps):
        unbound = plan_beside_bookings(forecast, policy, booking, effort)
        path = unbound.path if unbound.served else None
    else:
        can_carry = forecast.could_carry(booking, booking.min_bps)
        path = forecast.path_if_intact(booking, booking.min_bps) if can_carry else None
    return Plan("none", False, path, booking.min_bps, refusal="quota") if path else plan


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
    """The starts to try: the earliest, then when a connection or a window ends, and the latest.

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
    reopenings = [each.end_s for each in network.links.windows if first_s < each.end_s <= last_s]
    later = sorted({*ends[::-stride], *reopenings[:MAX_STARTS], last_s})
    settled_s = network.now + _turnover_s(network)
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
        network.backups.ids_on(links), *(booked[link].ids for link in links if link in booked)
    )
