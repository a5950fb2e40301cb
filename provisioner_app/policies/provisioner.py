"""PROVISIONER, the algorithm of the paper's section V, for a request that does not fit.

1. Find the cheapest path through the CAG at the minimum and at the requested rate, and keep the one
   that loses less per bit. Its connections are a *good set* if the relaxed CAG has no cheaper path.
2. Without a good set, solve the LP on the k shortest paths, and keep the CAG's set only if it is no
   more expensive. If even the relaxed CAG has no path, block the request.
3. If the offer passes the Profitable test, throttle the set and serve the request.
"""

from math import inf

from provisioner_app.core.decide.cag_search import CagPath, View, cheapest_path, midpoint_weight
from provisioner_app.core.decide.plan import NO_CAPACITY, Plan
from provisioner_app.core.decide.throttling import offer, shortest_freed_path
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.contract import Contract
from provisioner_app.policies import lp
from provisioner_app.policies.baseline import fit
from provisioner_app.policies.profitable import (
    cheaper_than,
    choose_rate,
    is_profitable,
    same_per_bit,
)
from provisioner_app.policies.throttler import Solver

DEFAULT_PATHS = 10


def decide(
    network: Network,
    request: Contract,
    solver: Solver,
    k: int = DEFAULT_PATHS,
    midpoint: bool = False,
) -> Plan:
    return fit(network, request) or _crunched(network, request, solver, k, midpoint)


def _crunched(network: Network, request: Contract, solver: Solver, k: int, midpoint: bool) -> Plan:
    """Unlike the paper's Algorithm 1, this makes each search only if its answer can matter."""
    low, high = request.min_bps, request.requested_bps
    weights = {rate: midpoint_weight(network, rate) if midpoint else 0.0 for rate in {low, high}}

    def search(rate: int, limit: float = inf, relaxed: bool = False) -> CagPath | None:
        return cheapest_path(network, request, View(rate, relaxed, weights[rate]), limit)

    at_min = search(low)
    if at_min is None:  # The requested view is a part of this view, so it has no path either.
        if search(low, relaxed=True) is None:
            return NO_CAPACITY
        return lp.over_paths(network, request, k, solver, {})

    in_full = search(high, same_per_bit(request, at_min.cost)) if high > low else None
    rate, chosen = (high, in_full) if in_full else (low, at_min)
    plan = throttle_set(network, request, rate, chosen)
    if chosen.cost and search(rate, cheaper_than(chosen.cost), relaxed=True):  # Not a good set.
        rivals = {rate: plan}
        if in_full:
            rivals[low] = throttle_set(network, request, low, at_min)
        return lp.over_paths(network, request, k, solver, rivals)

    if is_profitable(request, plan):
        return plan
    # The Profitable test passes if either rate pays, so try the other rate.
    offers = {rate: plan}
    other_rate, other = (low, at_min) if in_full else (high, search(high))
    if other:
        offers[other_rate] = throttle_set(network, request, other_rate, other)
    return choose_rate(request, lambda rate_bps, _limit: offers.get(rate_bps))


def throttle_set(network: Network, request: Contract, rate_bps: int, found: CagPath) -> Plan:
    """Step III: throttle the set, take the shortest path with room, and give back the excess."""
    vertices = network.cag.vertices
    reductions = {
        key: min(rate_bps, vertices[key].throttleable_bps)
        for kind, key in found.steps
        if kind == "connection"
    }
    path, kept = shortest_freed_path(network, request, rate_bps, reductions)
    return offer("cag", network, request, path, rate_bps, kept)._replace(cag_path=found.steps)
