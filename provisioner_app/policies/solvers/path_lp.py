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
DEAREST = 1e12
_ROUNDING = 1e-7  # In scaled units.


def solve_path_lp(
    network: Network, needs: Mapping[int, int], among_equals: ThrottleSet | None = None
) -> ThrottleSet:
    """The cheapest cuts that free `needs[link]` bit/s on each link. They must exist.

    The variables are the cuts, one for each straight piece of a connection's revenue. If the
    model has several optima and `among_equals` is one, that is given in place of a random pick.
    """
    greedy = throttle_greedily(network, needs, {})
    unit_bps = max(needs.values()) / SCALE
    money = unit_bps / GBIT * SCALE / greedy.loss_per_s if greedy.loss_per_s else DEAREST
    along = network.cag.along
    keys = sorted({key for link in needs for key in along[link]})
    pieces = [piece for key in keys for piece in pieces_of(network.cag.vertices[key])]

    problem = pulp.LpProblem("path", pulp.LpMinimize)
    columns = [
        (problem.add_variable(f"cut{number:07}", 0, min(SCALE, width / unit_bps)), price, key)
        for number, (price, key, width) in enumerate(pieces)
    ]
    problem += pulp.LpAffineExpression(
        (cut, min(DEAREST, price * money)) for cut, price, _ in columns
    )
    for link, need in needs.items():
        problem += pulp.lpSum(cut for cut, _, key in columns if key in along[link]) >= (
            need / unit_bps
        )
    if problem.solve(pulp.HiGHS(msg=False)) != pulp.LpStatusOptimal:
        return greedy

    cuts: Counter[int] = Counter()
    for cut, _, key in columns:
        cuts[key] += round(cut.value() * unit_bps)
    if among_equals:
        optimum = problem.objective.value()
        left = {key: cut / unit_bps for key, cut in among_equals.by_bps.items()}
        for cut, _, key in columns:
            cut.varValue = min(cut.upBound, left.get(key, 0))
            left[key] = left.get(key, 0) - cut.varValue
        if problem.valid(_ROUNDING) and problem.objective.value() <= optimum + SCALE * _ROUNDING:
            return among_equals
    return in_whole_bits(network, needs, cuts)


def in_whole_bits(
    network: Network, needs: Mapping[int, int], rounded: Mapping[int, int]
) -> ThrottleSet:
    """Mend a solver's rounded answer, so that it meets every need and cuts no bit in vain."""
    vertices = network.cag.vertices
    cuts = {
        key: min(cut, vertices[key].throttleable_bps) for key, cut in rounded.items() if cut > 0
    }
    return throttle_greedily(network, needs, cuts)
