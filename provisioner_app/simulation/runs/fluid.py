"""The least revenue that any allocation must give up at one instant."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

import highspy
import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from provisioner_app.core.graph.constraints import (
    AllowedPaths,
)
from provisioner_app.core.graph.routes import Routes
from provisioner_app.core.graph.topology import Topology
from provisioner_app.core.terms.contract import Contract
from provisioner_app.core.terms.revenue import GBIT
from provisioner_app.simulation.workload.traffic import Floats

_MAX_ROUNDS = 60
_HOP = 1e-12  # Added to each link's price, so that of two free paths the shorter wins.
_TOLERANCE = 1e-7
# Added to each capacity, so that an exactly full link is priced by what more capacity would save,
# not by what less would cost.
_SLACK = 10 * _TOLERANCE
_PRIMAL = 4  # New columns leave the last basis feasible, so the primal simplex goes on from it.

Demands = dict[tuple[str, str, float], int]  # (one end, other end, price per Gbit) -> bit/s


class Loss(NamedTuple):
    """Revenue lost per second, and by booked link its dual price: what a Gbit/s more would save."""

    per_s: float
    link_prices: Floats


class Fluid:
    """A multi-commodity flow in which a request may get any rate, split over any paths.

    Minimums, backups and path constraints are dropped and a revenue curve is raised to its concave
    envelope, so every allocation that a policy can reach is one of these. The LP is solved by
    column generation (Ford and Fulkerson, 1958). The answer is read from its dual, so it errs
    only on the low side even if the search stops early.
    """

    def __init__(self, topology: Topology) -> None:
        self._routes = Routes(topology)
        self._capacities = [link.capacity_bps for link in topology.ledger_links]
        self._unit_bps = topology.widest_bps
        self._index = {node: index for index, node in enumerate(topology.neighbours)}
        self._ends = [(self._index[x.source], self._index[x.target]) for x in topology.ledger_links]
        self._no_loss = Loss(0.0, np.zeros(len(self._capacities)))

    def loss(self, requests: Collection[Contract], down: frozenset[int]) -> Loss:
        """The least loss, compared with serving all these requests in full."""
        if self._all_fit(requests, down):
            return self._no_loss
        demands: Demands = defaultdict(int)
        for request in requests:
            one, other = sorted((request.source, request.destination))
            for width_bps, price in concave_pieces(request):
                if price > 0:
                    demands[one, other, price] += width_bps
        return self._solve(demands, down) if demands else self._no_loss

    def _all_fit(self, requests: Collection[Contract], down: frozenset[int]) -> bool:
        """Whether greedy shortest paths fit every request. Most instants then need no LP."""
        free = [0 if link in down else bps for link, bps in enumerate(self._capacities)]
        for request in requests:
            source, destination, rate = request[:3]
            path = self._routes.shortest(source, destination)
            if path and min(map(free.__getitem__, path.links)) < rate:
                path = self._routes.with_room(AllowedPaths(source, destination), free, rate)
            if path is None:
                return False
            for link in path.links:
                free[link] -= rate
        return True

    def _solve(self, demands: Demands, down: frozenset[int]) -> Loss:
        # Rates and prices are scaled to at most 1, so that the solver's tolerances suit any units.
        top_price = max(price for _, _, price in demands)
        prices = np.array([price for _, _, price in demands]) / top_price
        widths = np.array(list(demands.values())) / self._unit_bps
        capacities = np.array(self._capacities) / self._unit_bps
        starts = [self._index[one] for one, _, _ in demands]
        ends = [self._index[other] for _, other, _ in demands]
        sources, rows = np.unique(starts, return_inverse=True)

        lp = _PathLp(np.concatenate((capacities + _SLACK, widths)))
        tolls, margins, loss = np.zeros(len(capacities)), np.zeros(len(demands)), 0.0
        for _ in range(_MAX_ROUNDS):
            graph, cheapest = self._graph(tolls, down)
            distances, before = dijkstra(graph, False, sources, return_predecessors=True)
            costs = distances[rows, ends]
            # Weak duality: this is at most the true loss for any tolls at all.
            loss = max(loss, widths @ np.minimum(prices, costs) - capacities @ tolls)
            paying = np.flatnonzero(prices - costs - margins > _TOLERANCE).tolist()
            if not paying:
                break
            trees = before.tolist()
            columns = [
                [*_links_back(trees[rows[each]], ends[each], cheapest), len(tolls) + each]
                for each in paying
            ]
            tolls, margins = np.split(lp.duals_with(columns, prices[paying]), [len(tolls)])
        if loss <= _TOLERANCE:
            return self._no_loss
        return Loss(float(loss) * top_price * self._unit_bps / GBIT, tolls * top_price)

    def _graph(
        self, tolls: Floats, down: frozenset[int]
    ) -> tuple[csr_array, dict[tuple[int, int], int]]:
        """The working links weighted by toll, and which of any parallel links is the cheapest."""
        cheapest = {}
        for link in np.argsort(-tolls, kind="stable").tolist():
            if link not in down:
                one, other = self._ends[link]
                cheapest[one, other] = cheapest[other, one] = link
        places = np.array(list(cheapest), np.int32).reshape(-1, 2).T
        weights = tolls[list(cheapest.values())] + _HOP
        return csr_array((weights, tuple(places)), (len(self._index),) * 2), cheapest


class _PathLp:
    """Maximises revenue over the paths added so far. Rows: the links, then the demands."""

    def __init__(self, limits: Floats) -> None:
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("simplex_strategy", _PRIMAL)
        self._highs.addRows(len(limits), np.full(len(limits), -np.inf), limits, 0, [], [], [])

    def duals_with(self, columns: list[list[int]], prices: Floats) -> Floats:
        count = len(columns)
        entries = np.concatenate(columns)
        starts = np.cumsum([0, *map(len, columns[:-1])])
        bounds = np.zeros(count), np.full(count, np.inf)
        matrix = len(entries), starts, entries, np.ones(len(entries))
        self._highs.addCols(count, -prices, *bounds, *matrix)
        self._highs.run()
        duals: Floats = np.maximum(-np.array(self._highs.getSolution().row_dual), 0)
        return duals


def _links_back(before: list[int], node: int, links: dict[tuple[int, int], int]) -> Iterator[int]:
    while before[node] >= 0:
        yield links[before[node], node]
        node = before[node]


def concave_pieces(request: Contract) -> list[tuple[int, float]]:
    """The least concave function above the revenue, as (width in bit/s, price per Gbit)."""
    hull: list[tuple[int, float]] = []
    for width, price in _pieces(request):
        while hull and hull[-1][1] < price:
            last_width, last_price = hull.pop()
            price = (last_width * last_price + width * price) / (last_width + width)
            width += last_width
        hull.append((width, price))
    return hull


def _pieces(request: Contract) -> Iterable[tuple[int, float]]:
    """Protection is earned from the minimum up, so its price is spread over the minimum."""
    revenue, min_bps = request.revenue, request.min_bps
    if not (request.protected and request.protection_per_s):
        return revenue.pieces(0, request.requested_bps)
    extra = request.protection_per_s * GBIT / min_bps
    lower = [(width, price + extra) for width, price in revenue.pieces(0, min_bps)]
    return [*lower, *(each for each in revenue.pieces(min_bps, request.requested_bps) if each[0])]
