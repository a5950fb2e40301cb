"""SP-k: the greedy approach that the paper compares with (section VII-B)."""

from provisioner_app.core.decide.plan import NO_CAPACITY, Plan
from provisioner_app.core.decide.throttling import greedy_offer, shortfalls
from provisioner_app.core.graph.topology import Path
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.contract import Contract
from provisioner_app.policies.baseline import fit
from provisioner_app.policies.profitable import choose_rate


def decide(network: Network, request: Contract, k: int) -> Plan:
    """Take the first of the k shortest paths where room can be made; block if it does not pay."""
    if plan := fit(network, request):
        return plan
    for path in network.candidate_paths(request, k):
        if shortfalls(network, path, request.min_bps) is not None:
            return _on_path(network, request, path)
    return NO_CAPACITY


def _on_path(network: Network, request: Contract, path: Path) -> Plan:
    return choose_rate(request, lambda rate, _: greedy_offer("sp", network, request, path, rate))
