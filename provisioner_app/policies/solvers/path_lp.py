"""The paper's LP for one path and one rate (section V-C), in PuLP, solved by HiGHS in-process."""

from collections import Counter
from collections.abc import Mapping

import pulp

from provisioner_app.core.decide.throttling import ThrottleSet, pieces_of, throttle_greedily
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.revenue import GBIT

# The solver's tolerances are absolute, so models are scaled: the largest need and the loss of a
# known answer both become this number, whatever the rates and the currency.
SCALE = 1e3
# A scaled price above this is as good as infinite, and a larger one would upset the solver.
MAX_PRICE = 1e12
_ROUNDING = 1e-7  # In scaled units.


def solve_path_lp(
    network: Network, needs: Mapping[int, int], among_equals: ThrottleSet | None = None
) -> ThrottleSet:
    """The cheapest throttles that free `needs[link]` bit/s on each link. They must exist.

    The paper's variables are the new rates. Here they are the reductions, one for each piece of a
    connection's rate. If `among_equals` is one of the optima it is returned, so that ties are
    stable.
    """
    greedy = throttle_greedily(network, needs, {})
    unit_bps = max(needs.values()) / SCALE
    money = unit_bps / GBIT * SCALE / greedy.loss_per_s if greedy.loss_per_s else MAX_PRICE
    along = network.cag.along
    keys = sorted({key for link in needs for key in along[link]})
    pieces = [piece for key in keys for piece in pieces_of(network.cag.vertices[key])]

    problem = pulp.LpProblem("path", pulp.LpMinimize)
    columns = [
        (problem.add_variable(f"cut{number:07}", 0, min(SCALE, width / unit_bps)), price, key)
        for number, (price, key, width) in enumerate(pieces)
    ]
    costs = [(variable, min(MAX_PRICE, price * money)) for variable, price, _ in columns]
    problem += pulp.LpAffineExpression(costs)
    for link, need in needs.items():
        freed = pulp.lpSum(variable for variable, _, key in columns if key in along[link])
        problem += freed >= need / unit_bps
    if problem.solve(pulp.HiGHS(msg=False)) != pulp.LpStatusOptimal:
        return greedy

    reductions: Counter[int] = Counter()
    for variable, _, key in columns:
        reductions[key] += round(variable.value() * unit_bps)
    if among_equals:
        optimum = problem.objective.value()
        left = {key: bps / unit_bps for key, bps in among_equals.by_bps.items()}
        for variable, _, key in columns:
            variable.varValue = min(variable.upBound, left.get(key, 0))
            left[key] = left.get(key, 0) - variable.varValue
        if problem.valid(_ROUNDING) and problem.objective.value() <= optimum + SCALE * _ROUNDING:
            return among_equals
    return in_whole_bits(network, needs, reductions)


def in_whole_bits(
    network: Network, needs: Mapping[int, int], rounded: Mapping[int, int]
) -> ThrottleSet:
    """Fix a solver's rounded answer, so that it meets every need and throttles no more."""
    vertices = network.cag.vertices
    valid = {key: min(x, vertices[key].throttleable_bps) for key, x in rounded.items() if x > 0}
    return throttle_greedily(network, needs, valid)
