"""Path and throttles for one rate, chosen together by a mixed-integer program in PuLP."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import pairwise

import pulp

from provisioner_app.core.ledger.cag import Vertex
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.contract import Contract
from provisioner_app.core.terms.revenue import GBIT
from provisioner_app.policies.solvers.path_lp import MAX_PRICE, SCALE

_RELATIVE_GAP = 1e-7


def solve_milp(
    network: Network,
    request: Contract,
    needs: Mapping[int, int],
    known_loss_per_s: float,
    time_limit_s: float,
) -> tuple[set[int], dict[int, int]] | None:
    """The cheapest path's links, and the rounded reductions. None if time runs out first.

    `needs` has each link that may be used, with the bit/s that it lacks, if any. `known_loss_per_s`
    is the loss of a known answer. It must be above zero, and sets the scale of money.

    One binary for each link and direction carries a unit of flow from source to destination. A link
    that carries the flow must have its need met by the reductions of the connections on it.
    """
    unit_bps = max(needs.values()) / SCALE
    money = unit_bps / GBIT * SCALE / known_loss_per_s
    problem = pulp.LpProblem("exact", pulp.LpMinimize)
    used = _add_path(problem, network, request, sorted(needs))

    along = network.cag.along
    short = [link for link in used if needs[link]]
    reductions, loss = {}, []
    for key in sorted({key for link in short for key in along[link]}):
        pieces = _add_pieces(problem, network.cag.vertices[key], unit_bps)
        reductions[key] = pulp.lpSum(variable for variable, _ in pieces)
        loss += [(variable, min(MAX_PRICE, price * money)) for variable, price in pieces]
    problem += pulp.LpAffineExpression(loss)
    for link in short:
        freed = pulp.lpSum(reductions[key] for key in sorted(along[link]))
        problem += freed >= needs[link] / unit_bps * used[link]

    problem.solve(pulp.HiGHS(msg=False, timeLimit=time_limit_s, gapRel=_RELATIVE_GAP))
    if problem.sol_status not in (pulp.LpSolutionOptimal, pulp.LpSolutionIntegerFeasible):
        return None
    links = {link for link, use in used.items() if use.value() > 0.5}
    return links, {key: round(total.value() * unit_bps) for key, total in reductions.items()}


def _add_path(
    problem: pulp.LpProblem, network: Network, request: Contract, links: list[int]
) -> dict[int, pulp.LpAffineExpression]:
    """Add the flow. Return, for each link, an expression that is 1 if the path takes it."""
    used = {}
    outflow: defaultdict[str, pulp.LpAffineExpression] = defaultdict(pulp.LpAffineExpression)
    for index in links:
        link = network.topology.ledger_links[index]
        forth = problem.add_variable(f"forth{index}", cat=pulp.LpBinary)
        back = problem.add_variable(f"back{index}", cat=pulp.LpBinary)
        outflow[link.source] += forth - back
        outflow[link.target] += back - forth
        used[index] = forth + back
    for node, flow in outflow.items():
        problem += flow == (node == request.source) - (node == request.destination)
    for budget in request.constraints.budgets:
        spent = pulp.lpSum(budget.cost_of(link) * taken for link, taken in used.items())
        problem += spent <= budget.total
    return used


def _add_pieces(
    problem: pulp.LpProblem, vertex: Vertex, unit_bps: float
) -> list[tuple[pulp.LpVariable, float]]:
    """Add a variable for each straight piece of revenue, top down. Return them with prices.

    Where a curve is not concave, binaries keep a piece whole until the one above it is gone.
    """
    rate, revenue = vertex.connection.rate_bps, vertex.connection.contract.revenue
    deepest = min(vertex.throttleable_bps, round(SCALE * unit_bps))
    pieces = [
        (problem.add_variable(f"cut{vertex.id}_{number}", 0, width / unit_bps), price)
        for number, (width, price) in enumerate(reversed([*revenue.pieces(rate - deepest, rate)]))
    ]
    if any(upper > lower for (_, upper), (_, lower) in pairwise(pieces)):
        for (upper, _), (lower, _) in pairwise(pieces):
            gone = problem.add_variable(f"{upper.name}_gone", cat=pulp.LpBinary)
            problem += upper >= upper.upBound * gone
            problem += lower <= lower.upBound * gone
    return pieces
