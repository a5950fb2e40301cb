"""Choose a request's path, rate and throttles, and weigh them against the tolls."""

from collections.abc import Sequence
from functools import partial

from provisioner_app.core.decide.plan import NO_CAPACITY, Plan, Policy, Refusal, affordable_loss
from provisioner_app.core.decide.throttling import offer
from provisioner_app.core.graph.topology import Path
from provisioner_app.core.ledger.connection import Connection
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.contract import Contract
from provisioner_app.core.terms.revenue import GBIT
from provisioner_app.policies import provisioner
from provisioner_app.policies.moves import clear_path, shortest_detour, with_moves, worth_moving
from provisioner_app.policies.priced.outlook import Outlook
from provisioner_app.policies.priced.rebalancing import INERTIA
from provisioner_app.policies.priced.routing import HOP, least_toll_path
from provisioner_app.policies.priced.tolls import Tolls, is_quiet, shortage_s
from provisioner_app.policies.throttler import Solver, Throttler

METHOD = "priced"
_LOSS_WEIGHT = 0.05  # Of a loss now beside a toll, in choosing between two paths.
_DEARER_DETOUR = 1.2  # A connection may be moved to a path with this many times its toll.


def decide(network: Network, request: Contract, outlook: Outlook | None, solver: Solver) -> Plan:
    """Serve on the path with the least toll if that pays. A request that fits is always served."""
    if outlook is None:
        plan = _cheapest_now(network, request, solver)
        return plan._replace(method=METHOD, cag_path=()) if plan.path.links else plan
    tolls = Tolls(network, request, outlook)
    reach = network.capacity.room_after_throttling()
    path = least_toll_path(network, request, tolls, reach, request.min_bps)
    if path is None:
        return _second_opinion(network, request, tolls, solver) if network.movable else NO_CAPACITY
    if network.capacity.room_on(path) >= request.requested_bps:
        return _in_full(request, path)

    plan = _offer_with_moves(network, request, path, tolls, solver)
    if network.path_with_room(request, request.requested_bps):
        roomy = least_toll_path(
            network, request, tolls, network.capacity.free_bps, request.requested_bps
        )
        assert roomy
        if plan.served and _beats_going_round(network, request, plan, roomy, tolls):
            return plan._replace(crunched=False)
        return _in_full(request, roomy)
    if not plan.served and (other := _second_opinion(network, request, tolls, solver)).served:
        return other
    return plan


def _cheapest_now(network: Network, request: Contract, solver: Solver) -> Plan:
    paper = Policy("provisioner", partial(provisioner.decide, solver=solver))
    return with_moves(paper, solver).decide(network, request)


def _in_full(request: Contract, path: Path) -> Plan:
    rate = request.requested_bps
    return Plan(METHOD, False, path, rate, request.revenue.at(rate))


def _second_opinion(network: Network, request: Contract, tolls: Tolls, solver: Solver) -> Plan:
    """Before refusing, look on every path for cheaper connections to throttle, or some to move."""
    plan = _cheapest_now(network, request, solver)
    return _judged(network, request, plan, tolls) if plan.path.links else plan


def _beats_going_round(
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

    if not shortest_detour(network, connection, room):  # The quick search, which mostly fails.
        return None
    path = least_toll_path(network, connection.contract, tolls, room, connection.rate_bps)
    assert path
    quiet = all(is_quiet(network, link) for link in set(path.links) - set(connection.path.links))
    return path if quiet or toll(path) <= _DEARER_DETOUR * toll(connection.path) else None


def _offer(network: Network, request: Contract, path: Path, tolls: Tolls, solver: Solver) -> Plan:
    """The least rate that the path must give, or the full rate if its throttles are cheaper."""
    throttler = Throttler(network, solver)
    full = request.requested_bps
    least = max(request.min_bps, min(network.capacity.room_on(path), full))
    cuts = throttler.cheapest(path, least)
    assert cuts, "the path was chosen to have room once throttled"
    plan = offer(METHOD, network, request, path, least, cuts)
    if least < full:
        worth = (request.revenue.at(full) - plan.gain_per_s) / (1 + INERTIA)
        if worth and (cuts := throttler.cheapest(path, full, plan.loss_per_s + worth)):
            plan = offer(METHOD, network, request, path, full, cuts)
    return _judged(network, request, plan, tolls)


def _judged(network: Network, request: Contract, plan: Plan, tolls: Tolls) -> Plan:
    """Set the toll, so that loss + toll is the plan's mean cost over the term, and the verdict.

    The loss lasts until departures have made room. From then on the cost is what later requests
    would pay for the minimum rate: the rest can be taken back when they come.
    """
    lasting = 0.0
    if plan.throttles:
        short_s = max(shortage_s(network, link, plan.rate_bps) for link in plan.path.links)
        lasting = min(1.0, short_s / request.term.length_s)
    later_per_s = tolls.per_gbit(plan.path) * request.min_bps / GBIT
    toll = (1 - lasting) * (later_per_s - plan.loss_per_s) or 0.0  # Never -0.0.
    pays = plan.loss_per_s + toll <= affordable_loss(request, plan.rate_bps)
    refusal: Refusal | None = None if pays else "unprofitable"
    return plan._replace(method=METHOD, cag_path=(), toll_per_s=toll, refusal=refusal)
