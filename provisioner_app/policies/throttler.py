"""The cheapest throttles for a rate on a path: the path LP, for the paths that may be cheapest."""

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
from provisioner_app.policies.solvers.cover import cheapest_cuts, goods_among

Solver = Literal["pulp", "builtin"]
"""PuLP solves the path LP behind every offer, or only those that the short cuts cannot."""

Need = tuple[int, int]  # A link, and the bit/s that it lacks.

_NO_THROTTLES = ThrottleSet(0.0, {})


class Throttler:
    """Answers for one state of a network. Make one for each decision: it remembers its work."""

    def __init__(self, network: Network, solver: Solver) -> None:
        self._network, self._solver = network, solver
        self._pieces: dict[int, list[Piece]] = {}
        self._alone: dict[Need, ThrottleSet] = {}
        self._together: dict[frozenset[Need], ThrottleSet] = {}
        self._binding: list[tuple[float, set[Need]]] = []

    def cheapest(self, path: Path, rate_bps: int, limit: float = inf) -> ThrottleSet | None:
        """The cheapest cuts that make room for the rate, if they lose `limit` a second or less."""
        cuts = self._plain(path, rate_bps, limit)
        if cuts and cuts.by_bps and self._solver == "pulp":
            needs = shortfalls(self._network, path, rate_bps) or {}
            cuts = _by_the_model(self._network, dict(sorted(needs.items())), cuts)
        return cuts if cuts and cuts.loss_per_s <= limit else None

    def cheapest_among(
        self, paths: Sequence[Path], rate_bps: int, limit: float
    ) -> tuple[Path, ThrottleSet] | None:
        """The same over several paths. A tie goes to the first.

        The model is asked about the other paths only if it differs on the plain LP's best.
        """
        best = _best_of(paths, rate_bps, limit, self._plain)
        if best and self._solver == "pulp" and self.cheapest(best[0], rate_bps) != best[1]:
            return _best_of(paths, rate_bps, limit, self.cheapest)
        return best

    def _plain(self, path: Path, rate_bps: int, limit: float) -> ThrottleSet | None:
        """By the LP as the paper has it, whatever has been made of the model.

        Two lower bounds rule out most paths unsolved: the dearest link alone, and any path already
        solved whose binding links are all on this one too.
        """
        needs = shortfalls(self._network, path, rate_bps)
        if needs is None:
            return None
        bound = limit * (1 + TOLERANCE)
        key = frozenset(needs.items())
        cuts = self._together.get(key)
        if cuts is None:
            for loss, binding in self._binding:
                if loss > limit and binding <= key:
                    return None
            for link, need in needs.items():
                if self.alone(link, need).loss_per_s > bound:
                    return None
            cuts = self._together[key] = self._solve(dict(sorted(key)))
            self._binding.append((cuts.loss_per_s, self._met_exactly(key, cuts)))
        return cuts if cuts.loss_per_s <= limit else None

    def alone(self, link: int, need_bps: int) -> ThrottleSet:
        """The cheapest way to free this much of one link, which must have it to give.

        The loss is the LP's: for a curve that is not concave, a lower bound.
        """
        found = self._alone.get((link, need_bps))
        if found is None:
            found = self._alone[link, need_bps] = cheapest_first(self._pieces_on(link), need_bps)
        return found

    def _met_exactly(self, needs: frozenset[Need], cuts: ThrottleSet) -> set[Need]:
        """The needs that the cuts meet with nothing to spare but the rounding, a bit for each."""
        along, by_bps = self._network.cag.along, cuts.by_bps
        return {
            (link, need)
            for link, need in needs
            if sum([cut for key, cut in by_bps.items() if key in along[link]]) <= need + len(by_bps)
        }

    def _pieces_on(self, link: int) -> list[Piece]:
        if link not in self._pieces:
            self._pieces[link] = pieces_on(self._network, link)
        return self._pieces[link]

    def _solve(self, needs: Mapping[int, int]) -> ThrottleSet:
        if not needs:
            return _NO_THROTTLES
        cuts = self.alone(*next(iter(needs.items()))).by_bps if len(needs) == 1 else None
        cuts = cuts or cheapest_cuts([*needs.values()], goods_among(map(self._pieces_on, needs)))
        if not cuts:
            return _by_the_model(self._network, needs, None)
        return give_back(self._network, needs, cuts)


def _by_the_model(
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
        if cuts := cheapest(path, rate_bps, limit):
            best, limit = (path, cuts), cheaper_than(cuts.loss_per_s)
    return best
