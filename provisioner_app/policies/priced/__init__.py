"""A policy that charges each link what its capacity is worth to later requests.

`outlook` sums up recent requests, `tolls` turns that and a link's load into a toll, `routing` finds
the path with the least, `admission` decides, and `rebalancing` shares out rates when room returns.
"""

from provisioner_app.core.decide.plan import Policy
from provisioner_app.policies.priced.admission import decide
from provisioner_app.policies.priced.outlook import Forecaster
from provisioner_app.policies.priced.rebalancing import rebalance, top_up
from provisioner_app.policies.throttler import Solver


def policy(name: str, solver: Solver) -> Policy:
    """A new instance of the policy, for one network."""
    forecast = Forecaster()
    return Policy(
        name,
        lambda network, request: decide(network, request, forecast(network), solver),
        rebalance,
        top_up,
    )
