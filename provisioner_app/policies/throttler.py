"""The cheapest throttles that make room for a rate on a path: the path LP, solved quickly.

The built-in solver is greedy if one link lacks room, and otherwise a small simplex. It solves the
LP as the paper states it. The PuLP model in `solvers/path_lp.py` is slower, but can be edited.
"""

from collections.abc import Callable, Mapping, Sequence
from math import inf
from typing import Literal

from provisioner_app.core.decide.plan import TOLERANCE
from provisioner_app.core.decide.throttling import (
    Piece,
    ThrottleSet,
    cheapest_first,
    give_back,
    pieces_on,
    shortfalls,
)
from provisioner_app.core.graph.topology import Path
from provisioner_app.core.ledger.network import Network
from provisioner_app.policies.profitable import cheaper_than
from provisioner_app.policies.solvers.cover import cheapest_reductions, columns_of

Solver = Literal["pulp", "builtin"]
""""pulp" solves the model for every offer. "builtin" does so only if the simplex gives up."""

Need = tuple[int, int]  # A link, and the bit/s that it lacks.

_NO_THROTTLES = ThrottleSet(0.0, {})


class Throttler:
    """Solves path LPs and caches the answers, so make a new one whenever the network changes."""

    def __init__(self, network: Network, solver: Solver) -> None:
        self._network, self._solver = network, solver
        self._pieces: dict[int, list[Piece]] = {}
        self._alone: dict[Need, ThrottleSet] = {}
        self._together: dict[frozenset[Need], ThrottleSet] = {}
        self._binding: list[tuple[float, set[Need]]] = []

    def cheapest(self, path: Path, rate_bps: int, limit: float = inf) -> ThrottleSet | None:
        """The cheapest throttles that make room, if they lose at most `limit` per second."""
        found = self._built_in(path, rate_bps, limit)
        if found and found.by_bps and self._solver == "pulp":
            needs = shortfalls(self._network, path, rate_bps) or {}
            found = _with_pulp(self._network, dict(sorted(needs.items())), found)
        return found if found and found.loss_per_s <= limit else None

    def cheapest_among(
        self, paths: Sequence[Path], rate_bps: int, limit: float
    ) -> tuple[Path, ThrottleSet] | None:
        """The path with the cheapest throttles, and those throttles. A tie goes to the first.

        PuLP solves the other paths only if it disagrees with the built-in solver on the best one.
        """
        best = _best_of(paths, rate_bps, limit, self._built_in)
        if best and self._solver == "pulp" and self.cheapest(best[0], rate_bps) != best[1]:
            return _best_of(paths, rate_bps, limit, self.cheapest)
        return best

    def _built_in(self, path: Path, rate_bps: int, limit: float) -> ThrottleSet | None:
        """The answer of the paper's LP, however the PuLP model has been edited.

        Two lower bounds rule out most paths without solving: the loss on the most expensive link
        alone, and the loss of any solved path whose binding links are all on this path too.
        """
        needs = shortfalls(self._network, path, rate_bps)
        if needs is None:
            return None
        bound = limit * (1 + TOLERANCE)
        key = frozenset(needs.items())
        found = self._together.get(key)
        if found is None:
            for loss, binding in self._binding:
                if loss > limit and binding <= key:
                    return None
            for link, need in needs.items():
                if self.alone(link, need).loss_per_s > bound:
                    return None
            found = self._together[key] = self._solve(dict(sorted(key)))
            self._binding.append((found.loss_per_s, self._met_exactly(key, found)))
        return found if found.loss_per_s <= limit else None

    def alone(self, link: int, need_bps: int) -> ThrottleSet:
        """The cheapest way to free `need_bps` on one link, where that much is throttleable.

        For a curve that is not concave, the loss is a lower bound.
        """
        found = self._alone.get((link, need_bps))
        if found is None:
            found = self._alone[link, need_bps] = cheapest_first(self._pieces_on(link), need_bps)
        return found

    def _met_exactly(self, needs: frozenset[Need], throttles: ThrottleSet) -> set[Need]:
        """The binding needs: those met exactly, give or take one bit/s for each connection."""
        along, by_bps = self._network.cag.along, throttles.by_bps
        return {
            (link, need)
            for link, need in needs
            if sum([bps for key, bps in by_bps.items() if key in along[link]]) <= need + len(by_bps)
        }

    def _pieces_on(self, link: int) -> list[Piece]:
        if link not in self._pieces:
            self._pieces[link] = pieces_on(self._network, link)
        return self._pieces[link]

    def _solve(self, needs: Mapping[int, int]) -> ThrottleSet:
        if not needs:
            return _NO_THROTTLES
        by_bps = self.alone(*next(iter(needs.items()))).by_bps if len(needs) == 1 else None
        if not by_bps:
            by_bps = cheapest_reductions([*needs.values()], columns_of(map(self._pieces_on, needs)))
        if not by_bps:
            return _with_pulp(self._network, needs, None)
        return give_back(self._network, needs, by_bps)


def _with_pulp(
    network: Network, needs: Mapping[int, int], among_equals: ThrottleSet | None
) -> ThrottleSet:
    from provisioner_app.policies.solvers.path_lp import solve_path_lp  # PuLP is slow to import.

    return solve_path_lp(network, needs, among_equals=among_equals)


def _best_of(
    paths: Sequence[Path],
    rate_bps: int,
    limit: float,
    cheapest: Callable[[Path, int, float], ThrottleSet | None],
) -> tuple[Path, ThrottleSet] | None:
    best = None
    for path in paths:
        if limit < 0:
            break
        if found := cheapest(path, rate_bps, limit):
            best, limit = (path, found), cheaper_than(found.loss_per_s)
    return best
