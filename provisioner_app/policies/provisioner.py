"""PROVISIONER: the CAG first, and the LP where the CAG's set is not a good one (section V)."""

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
    """Algorithm 1, then the flowchart. Each search is made only if its answer can matter."""
    low, high = request.min_bps, request.requested_bps
    weights = {rate: midpoint_weight(network, rate) if midpoint else 0.0 for rate in {low, high}}

    def search(rate: int, limit: float = inf, relaxed: bool = False) -> CagPath | None:
        return cheapest_path(network, request, View(rate, relaxed, weights[rate]), limit)

    at_min = search(low)
    if at_min is None:  # Then the requested view, which is a part of this one, has no path either.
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
    # The Profitable test asks whether either rate pays, so the other has its turn.
    offers = {rate: plan}
    other_rate, other = (low, at_min) if in_full else (high, search(high))
    if other:
        offers[other_rate] = throttle_set(network, request, other_rate, other)
    return choose_rate(request, lambda rate_bps, _limit: offers.get(rate_bps))


def throttle_set(network: Network, request: Contract, rate_bps: int, found: CagPath) -> Plan:
    """Step III: throttle the set, take the shortest path with room, give back what it leaves."""
    vertices = network.cag.vertices
    cuts = {
        key: min(rate_bps, vertices[key].throttleable_bps)
        for kind, key in found.steps
        if kind == "connection"
    }
    path, kept = shortest_freed_path(network, request, rate_bps, cuts)
    return offer("cag", network, request, path, rate_bps, kept)._replace(cag_path=found.steps)
