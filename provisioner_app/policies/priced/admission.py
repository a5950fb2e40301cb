"""Choose a request's path, rate and throttles, and weigh them against the tolls."""

from collections.abc import Mapping, Sequence
from functools import partial

from provisioner_app.core.decide.plan import (
    NO_CAPACITY,
    Method,
    Plan,
    Policy,
    RefusalReason,
    affordable_loss,
)
from provisioner_app.core.decide.throttling import offer
from provisioner_app.core.graph.lightest import lightest_path
from provisioner_app.core.graph.topology import Path
from provisioner_app.core.ledger.connection import Connection
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.contract import Contract
from provisioner_app.core.terms.revenue import GBIT
from provisioner_app.policies import provisioner
from provisioner_app.policies.moves import clear_path, shortest_detour, with_moves, worth_moving
from provisioner_app.policies.priced.outlook import Outlook
from provisioner_app.policies.priced.rebalancing import INERTIA
from provisioner_app.policies.priced.tolls import Tolls, is_quiet, shortage_s
from provisioner_app.policies.throttler import Solver, Throttler

METHOD: Method = "priced"
HOP = 0.002  # Added to each link's scarcity, so that the shortest of several idle paths wins.
_LOSS_WEIGHT = 0.05  # The weight of a present loss against a toll, when choosing between paths.
_MAX_DETOUR_TOLL = 1.2  # A moved connection's new path may have this many times the old toll.


def decide(network: Network, request: Contract, outlook: Outlook | None, solver: Solver) -> Plan:
    """Serve on the path with the least toll if that pays. A request that fits is always served."""
    if outlook is None:
        plan = _by_provisioner(network, request, solver)
        return plan._replace(method=METHOD, cag_path=()) if plan.path.links else plan
    tolls = Tolls(network, request, outlook)
    capacity, full = network.capacity, request.requested_bps
    path = least_toll_path(
        network, request, tolls, capacity.room_after_throttling(), request.min_bps
    )
    if path is None:
        return _before_refusing(network, request, tolls, solver) if network.movable else NO_CAPACITY
    if capacity.room_on(path) >= full:
        return _in_full(request, path)

    plan = _offer_with_moves(network, request, path, tolls, solver)
    if network.path_with_room(request, full):
        roomy = least_toll_path(network, request, tolls, capacity.free_bps, full)
        assert roomy
        if plan.served and _beats_detour(network, request, plan, roomy, tolls):
            return plan._replace(crunched=False)
        return _in_full(request, roomy)
    if not plan.served and (other := _before_refusing(network, request, tolls, solver)).served:
        return other
    return plan


def least_toll_path(
    network: Network,
    request: Contract,
    tolls: Mapping[int, float],
    room_bps: Sequence[int],
    rate_bps: int,
) -> Path | None:
    allowed = network.allowed(request)
    return lightest_path(network.topology, allowed, tolls, HOP, room_bps, rate_bps)


def _by_provisioner(network: Network, request: Contract, solver: Solver) -> Plan:
    paper = Policy("provisioner", partial(provisioner.decide, solver=solver))
    return with_moves(paper, solver).decide(network, request)


def _in_full(request: Contract, path: Path) -> Plan:
    rate = request.requested_bps
    return Plan(METHOD, False, path, rate, request.revenue.at(rate))


def _before_refusing(network: Network, request: Contract, tolls: Tolls, solver: Solver) -> Plan:
    """Let PROVISIONER look on other paths for cheaper throttles, or for connections to move."""
    plan = _by_provisioner(network, request, solver)
    return _judged(network, request, plan, tolls) if plan.path.links else plan


def _beats_detour(
    network: Network, request: Contract, plan: Plan, roomy: Path, tolls: Tolls
) -> bool:
    """Whether a plan that throttles or moves is better than a path with room and a higher toll."""
    if all(is_quiet(network, link) for link in roomy.links):
        return False
    saved_per_gbit = (tolls.along(roomy) - tolls.along(plan.path)) * tolls.full_per_gbit
    given_up = plan.loss_per_s + request.revenue.at(request.requested_bps) - plan.gain_per_s
    return saved_per_gbit * request.requested_bps / GBIT > _LOSS_WEIGHT * given_up


def _offer_with_moves(
    network: Network, request: Contract, path: Path, tolls: Tolls, solver: Solver
) -> Plan:
    plan = _offer(network, request, path, tolls, solver)
    if network.movable:
        detour = partial(_detour, tolls)
        trial, moves = clear_path(network, request, path, request.requested_bps, detour)
        if moves and worth_moving(moved := _offer(trial, request, path, tolls, solver), plan):
            return moved._replace(moves=moves)
    return plan


def _detour(
    tolls: Tolls, network: Network, connection: Connection, room: Sequence[int]
) -> Path | None:
    def toll(path: Path) -> float:
        return tolls.along(path) + HOP * len(path.links)

    if not shortest_detour(network, connection, room):  # This search is quicker, and usually fails.
        return None
    path = least_toll_path(network, connection.contract, tolls, room, connection.rate_bps)
    assert path
    quiet = all(is_quiet(network, link) for link in set(path.links) - set(connection.path.links))
    return path if quiet or toll(path) <= _MAX_DETOUR_TOLL * toll(connection.path) else None


def _offer(network: Network, request: Contract, path: Path, tolls: Tolls, solver: Solver) -> Plan:
    """Offer the minimum or the path's free room, or the full rate if the extra throttles pay."""
    throttler = Throttler(network, solver)
    full = request.requested_bps
    least = max(request.min_bps, min(network.capacity.room_on(path), full))
    throttles = throttler.cheapest(path, least)
    assert throttles, "the path was chosen to have room once throttled"
    plan = offer(METHOD, network, request, path, least, throttles)
    if least < full:
        worth = (request.revenue.at(full) - plan.gain_per_s) / (1 + INERTIA)
        if worth and (throttles := throttler.cheapest(path, full, plan.loss_per_s + worth)):
            plan = offer(METHOD, network, request, path, full, throttles)
    return _judged(network, request, plan, tolls)


def _judged(network: Network, request: Contract, plan: Plan, tolls: Tolls) -> Plan:
    """Apply the Profitable test to loss + toll, which is the plan's mean cost over the term.

    The loss lasts until departures have made room. From then on, the cost is what later requests
    would pay for the minimum rate, because the rest of the rate can be throttled for them.
    """
    lasting = 0.0
    if plan.throttles:
        short_s = max(shortage_s(network, link, plan.rate_bps) for link in plan.path.links)
        lasting = min(1.0, short_s / request.term.length_s)
    later_per_s = tolls.per_gbit(plan.path) * request.min_bps / GBIT
    toll = (1 - lasting) * (later_per_s - plan.loss_per_s) or 0.0  # Never -0.0.
    worth = affordable_loss(request, plan.rate_bps)
    pays = plan.loss_per_s + toll <= worth
    refusal: RefusalReason | None = None if pays else "unprofitable"
    if pays and plan.loss_per_s > worth:
        share_of_term = (plan.loss_per_s + toll) / worth if worth else 0.0
        plan = plan._replace(pays_off_s=network.now + share_of_term * request.term.length_s)
    return plan._replace(method=METHOD, cag_path=(), toll_per_s=toll, refusal=refusal)
