"""The paper's LP for one path and one rate (section V-C), in PuLP, solved by HiGHS in-process."""

from collections import Counter
from collections.abc import Mapping

import pulp

from provisioner_app.core.network import Network
from provisioner_app.core.revenue import GBIT
from provisioner_app.policies.cuts import cut_greedily, give_back, pieces_of
from provisioner_app.policies.profitable import Cuts

# The solver's tolerances are absolute, so models are scaled: the largest need and the loss of a
# known answer both become this number, whatever the rates and the currency.
SCALE = 1e3
# A scaled price above this is as good as infinite, and a larger one would upset the solver.
DEAREST = 1e12
# Added to a scaled price for each older connection, so that among equals the oldest is cut.
_TIE_BREAK = 1e-9


def solve_path_lp(network: Network, needs: Mapping[int, int]) -> Cuts:
    """The cheapest cuts that free `needs[link]` bit/s on each link. They must exist.

    The variables are the cuts, one for each straight piece of a connection's revenue.
    """
    greedy = give_back(network, needs, cut_greedily(network, needs, {}))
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
        (cut, min(DEAREST, price * money) + _TIE_BREAK * rank)
        for rank, (cut, price, _) in enumerate(columns, 1)
    )
    for link, need in needs.items():
        problem += pulp.lpSum(cut for cut, _, key in columns if key in along[link]) >= (
            need / unit_bps
        )
    if (
        problem.solve(pulp.HiGHS(msg=False, dual_feasibility_tolerance=_TIE_BREAK / 10))
        != pulp.LpStatusOptimal
    ):
        return greedy

    cuts: Counter[int] = Counter()
    for cut, _, key in columns:
        cuts[key] += round(cut.value() * unit_bps)
    return in_whole_bits(network, needs, cuts)


def in_whole_bits(network: Network, needs: Mapping[int, int], rounded: Mapping[int, int]) -> Cuts:
    """Mend a solver's rounded answer, so that it meets every need and cuts no bit in vain."""
    vertices = network.cag.vertices
    cuts = {key: min(cut, vertices[key].degradable_bps) for key, cut in rounded.items() if cut > 0}
    return give_back(network, needs, cut_greedily(network, needs, cuts))
