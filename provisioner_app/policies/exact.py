"""`exact`: the cheapest set of throttles on any path, which the paper calls the optimum."""

from collections.abc import Iterator
from math import inf

from provisioner_app.core.decide.plan import TOLERANCE, Plan
from provisioner_app.core.decide.throttling import (
    ThrottleSet,
    offer,
    shortest_freed_path,
    shortfalls,
)
from provisioner_app.core.graph.topology import Path
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.contract import Contract
from provisioner_app.policies import provisioner
from provisioner_app.policies.profitable import cheaper_than, choose_rate
from provisioner_app.policies.solvers.milp import solve_milp
from provisioner_app.policies.solvers.path_lp import in_whole_bits
from provisioner_app.policies.throttler import Solver, Throttler

TIME_LIMIT_S = 1.0
_SOLVER: Solver = "builtin"  # For the path LPs. The mixed-integer program always uses PuLP.


def decide(network: Network, request: Contract, time_limit_s: float = TIME_LIMIT_S) -> Plan:
    """Solve for the minimum and for the requested rate, each within the time limit.

    The search starts from PROVISIONER's offer, so it is no worse than that if time runs out.
    """
    heuristic = provisioner.decide(network, request, _SOLVER)
    if not heuristic.crunched:
        return heuristic

    def cheapest(rate_bps: int, limit: float) -> Plan | None:
        known = None
        if heuristic.rate_bps == rate_bps:
            known = heuristic._replace(method="exact", refusal=None, cag_path=())
        return cheapest_offer(network, request, rate_bps, limit, known, time_limit_s)

    return choose_rate(request, cheapest)


def cheapest_offer(
    network: Network,
    request: Contract,
    rate_bps: int,
    limit: float = inf,
    known: Plan | None = None,
    time_limit_s: float = TIME_LIMIT_S,
) -> Plan | None:
    """The offer at this rate that loses least, or `known` if none is cheaper.

    Offers that lose more than `limit` are not sought.
    """
    best = known
    if known:
        limit = min(limit, cheaper_than(known.loss_per_s))
    for candidate in _candidates(network, request, rate_bps, limit, time_limit_s):
        path, kept = shortest_freed_path(network, request, rate_bps, candidate.by_bps)
        if kept.loss_per_s <= limit:
            best = offer("exact", network, request, path, rate_bps, kept)
            limit = cheaper_than(kept.loss_per_s)
    return best


def _candidates(
    network: Network, request: Contract, rate_bps: int, limit: float, time_limit_s: float
) -> Iterator[ThrottleSet]:
    """Throttle sets that each free a path. Given time, one is the cheapest within `limit`."""
    throttler = Throttler(network, _SOLVER)
    needs = _usable_links(network, request, rate_bps, limit, throttler)
    path = _path_within(network, request, set(needs))
    if not path or not (first := throttler.cheapest(path, rate_bps)):
        return
    yield first
    if not first.loss_per_s:
        return
    solution = solve_milp(network, request, needs, first.loss_per_s, time_limit_s)
    if solution and (path := _path_within(network, request, solution[0])):
        # The path LP avoids the MILP's rounding, but only the MILP is exact for non-concave curves.
        yield throttler.cheapest(path, rate_bps) or first
        yield in_whole_bits(network, shortfalls(network, path, rate_bps) or {}, solution[1])


def _usable_links(
    network: Network, request: Contract, rate_bps: int, limit: float, throttler: Throttler
) -> dict[int, int]:
    """The links on which room can be made within the limit, with the bit/s that each lacks."""
    excluded = network.excluded(request)
    needs = {}
    for link, free in enumerate(network.capacity.free_bps):
        need = max(0, rate_bps - free)
        if link in excluded or need > network.capacity.throttleable_bps[link]:
            continue
        loss = throttler.alone(link, need).loss_per_s if need else 0.0
        if loss <= limit * (1 + TOLERANCE):
            needs[link] = need
    return needs


def _path_within(network: Network, request: Contract, links: set[int]) -> Path | None:
    others = set(range(len(network.capacity.free_bps))) - links
    return network.routes.shortest_allowed(request.paths_avoiding(frozenset(others)))
