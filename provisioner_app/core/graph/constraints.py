"""Which paths a connection may take.

Every constraint is one of two kinds. It rules links out, like `avoid_nodes`, or it is a *budget*
for a sum over the path's links, like `max_hops` and `max_delay_ms`. Path searches know these two
kinds and no field of a request. `terms/routing.py` translates each constraint into them.
"""

from collections.abc import Iterable
from operator import le
from typing import NamedTuple

from provisioner_app.core.graph.topology import Path
from provisioner_app.core.released import with_released_names

Spent = tuple[float, ...]
"""How much of each budget a path has used so far. It is empty if there are no budgets."""


class Budget(NamedTuple):
    """A path's links may cost `total` together. Without `per_link`, each link costs 1."""

    total: float
    per_link: tuple[float, ...] | None = None

    def cost_of(self, link: int) -> float:
        return 1 if self.per_link is None else self.per_link[link]

    def covers(self, path: Path) -> bool:
        return sum(map(self.cost_of, path.links)) <= self.total

    def after(self, links: Iterable[int]) -> "Budget":
        """What is left for the rest of a path that begins with these links."""
        return Budget(self.total - sum(map(self.cost_of, links)), self.per_link)


@with_released_names
class Constraints(NamedTuple):
    """A contract's own limits on its path, by link index.

    A fixed path is given as `only_links`, and an avoided node as all of its links. The access
    links of named ports are links like any other here.
    """

    avoid_links: frozenset[int] = frozenset()
    only_links: frozenset[int] | None = None
    budgets: tuple[Budget, ...] = ()

    def allow(self, path: Path) -> bool:
        return (
            self.avoid_links.isdisjoint(path.links)
            and (self.only_links is None or self.only_links.issuperset(path.links))
            and all(budget.covers(path) for budget in self.budgets)
        )

    def excluded(self, link_count: int) -> frozenset[int]:
        """The links that these constraints rule out, in a topology with this many links."""
        if self.only_links is None:
            return self.avoid_links
        return self.avoid_links | frozenset(range(link_count)) - self.only_links


UNCONSTRAINED = Constraints()


class AllowedPaths(NamedTuple):
    """What every path search is given: two ends, the links to stay off, and the budgets.

    >>> allowed = AllowedPaths("A", "C", budgets=(Budget(total=1),))
    >>> allowed.spend(allowed.nothing_spent, link=0), allowed.spend((1,), link=1)
    ((1,), None)
    """

    source: str
    destination: str
    excluded: frozenset[int] = frozenset()
    budgets: tuple[Budget, ...] = ()

    def without(self, links: Iterable[int]) -> "AllowedPaths":
        return AllowedPaths(self.source, self.destination, self.excluded.union(links), self.budgets)

    def within_budgets(self, path: Path) -> bool:
        return not self.budgets or all(budget.covers(path) for budget in self.budgets)

    @property
    def nothing_spent(self) -> Spent:
        return (0,) * len(self.budgets)

    def spend(self, spent: Spent, link: int) -> Spent | None:
        """What is spent after one more link, or None if that is over a budget."""
        after = []
        for so_far, budget in zip(spent, self.budgets, strict=True):
            after.append(so_far + budget.cost_of(link))
            if after[-1] > budget.total:
                return None
        return tuple(after)


def spends_no_more(one: Spent, other: Spent) -> bool:
    return all(map(le, one, other))


class Visits:
    """The nodes that a search has reached. The search must visit its best paths first.

    Without budgets a node is visited once, and is then `done`. With budgets, a worse path to a node
    may leave more of a budget for the rest of the way, so the node is visited again.
    """

    def __init__(self) -> None:
        self.done: set[str] = set()
        self._spent: dict[str, list[Spent]] = {}

    def add(self, node: str, spent: Spent) -> bool:
        """Record a visit. False if an earlier visit makes this one useless."""
        if node in self.done or (spent and self.is_useless(node, spent)):
            return False
        if spent:
            self._spent.setdefault(node, []).append(spent)
        else:
            self.done.add(node)
        return True

    def is_useless(self, node: str, spent: Spent) -> bool:
        return any(spends_no_more(earlier, spent) for earlier in self._spent.get(node, ()))
