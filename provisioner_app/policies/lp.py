"""LP-k: the cheapest throttles on any of the k shortest paths (the paper's step II alone)."""

from collections.abc import Mapping

from provisioner_app.core.decide.plan import Plan
from provisioner_app.core.decide.throttling import offer
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.contract import Contract
from provisioner_app.policies.baseline import fit
from provisioner_app.policies.profitable import cheaper_than, choose_rate
from provisioner_app.policies.throttler import Solver, Throttler


def decide(network: Network, request: Contract, k: int, solver: Solver) -> Plan:
    return fit(network, request) or over_paths(network, request, k, solver, {})


def over_paths(
    network: Network, request: Contract, k: int, solver: Solver, rivals: Mapping[int, Plan]
) -> Plan:
    """Decide on a crunched request. `rivals` are the offers that the CAG found, by rate.

    A tie goes to the rival, then to the shorter path.
    """
    paths = network.candidate_paths(request, k)
    throttler = Throttler(network, solver)

    def cheapest(rate_bps: int, limit: float) -> Plan | None:
        if rival := rivals.get(rate_bps):
            limit = min(limit, cheaper_than(rival.loss_per_s))
        best = throttler.cheapest_among(paths, rate_bps, limit)
        return offer("lp", network, request, best[0], rate_bps, best[1]) if best else rival

    return choose_rate(request, cheapest)
