"""`baseline`: serve the requests that fit in full, and block the rest."""

from provisioner_app.core.decide.plan import NO_CAPACITY, Plan
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.contract import Contract


def fit(network: Network, request: Contract) -> Plan | None:
    """The plan for a request that fits in full; None for one that is crunched."""
    rate = request.requested_bps
    path = network.path_with_room(request, rate)
    return Plan("fit", False, path, rate, request.revenue.at(rate)) if path else None


def decide(network: Network, request: Contract) -> Plan:
    return fit(network, request) or NO_CAPACITY
