"""`priced`: charges a toll for what a link's capacity is worth to later requests.

- `outlook`: a summary of recent requests
- `tolls`: each link's toll
- `admission`: the decision on a request
- `rebalancing`: sharing out rates again when room returns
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
