"""What a request will cost when bookings start within its term.

A policy judges a request on one instant. Without this check, a caller could book the free room,
take the same room again now, and so have more expensive connections throttled at no charge.
"""

from collections.abc import Iterator

from provisioner_app.core.decide.plan import Plan, Policy, affordable_loss
from provisioner_app.core.decide.throttling import cheapest_first, pieces_of
from provisioner_app.core.ledger.cag import vertex_of
from provisioner_app.core.ledger.connection import Connection
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.contract import Contract

_PATHS_TRIED = 3


def plan_beside_bookings(network: Network, policy: Policy, request: Contract) -> Plan:
    """The policy's plan if it pays over the whole term. If not, retry without its worst link."""
    refusal = None
    for _ in range(_PATHS_TRIED):
        plan = policy.plan_for(network, request)
        tight = _tight_links(network, request, plan) if network.calendar.on_link else ()
        if not (plan.served and tight):
            return plan if plan.served else refusal or plan
        more, link = max((_later_loss(network, request, plan, link), link) for link in tight)
        if not more or plan.loss_per_s + more <= affordable_loss(request, plan.rate_bps):
            return plan
        refusal = refusal or plan._replace(refusal="unprofitable", crunched=True, toll_per_s=more)
        limits = request.constraints
        limits = limits._replace(avoid_links=limits.avoid_links | {link})
        request = request._replace(constraints=limits)
    return refusal or plan


def _tight_links(network: Network, request: Contract, plan: Plan) -> list[int]:
    """The plan's links whose free room may not hold both the request and the bookings in full."""
    tight, end_s = [], request.term.start_s + request.term.length_s
    for link in plan.path.links:
        if booked := network.calendar.on_link.get(link):
            spare_bps = max(0, network.capacity.free_bps[link] - request.min_bps)
            wanted = booked.requested_bps
            if wanted.ceiling > spare_bps and wanted.peak(request.term.start_s, end_s) > spare_bps:
                tight.append(link)
    return tight


def _later_loss(network: Network, request: Contract, plan: Plan, link: int) -> float:
    """The mean loss per second on top of the plan's own, judged when the link is most booked."""
    booked, term = network.calendar.on_link[link], request.term
    time_s, share = booked.min_bps.fullest(term.start_s, term.start_s + term.length_s)
    if not share:
        return 0.0
    live = [x for x in network.capacity.on_link[link].values() if x.contract.term.end_s > time_s]
    wanted_bps = sum(each.rate_bps for each in live) + booked.requested_bps.at(time_s)
    short_bps = wanted_bps - network.capacity.total_bps[link]
    if short_bps + request.min_bps <= 0:
        return 0.0
    there = [*live, *_booked_in_full(network, link, time_s)]
    vertices = (vertex_of(each, each.throttleable_bps) for each in there if each.throttleable_bps)
    pieces = sorted(piece for vertex in vertices for piece in pieces_of(vertex))
    without = cheapest_first(pieces, max(0, short_bps)).loss_per_s
    loss = cheapest_first(pieces, short_bps + request.min_bps).loss_per_s - without
    return share * max(0.0, loss - plan.loss_per_s)


def _booked_in_full(network: Network, link: int, time_s: float) -> Iterator[Connection]:
    calendar = network.calendar
    for key in calendar.on_link[link].ids.intersection(calendar.perhaps_running_at(time_s)):
        booked = network.connections[key]
        if booked.contract.term.end_s > time_s:
            yield booked.at_rate(booked.contract.requested_bps)
