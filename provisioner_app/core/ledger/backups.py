"""What the backups of protected connections claim on each link.

A backup takes no capacity until a failure. It only claims room among the minimums, and backups
whose working paths cannot fail together share that room. So on every link, at every time:

    all minimums + the most that any one failure would move onto the link <= its capacity

The minimums of the connections that the failure breaks still count. Until the controller acts,
their packets go on as far as the break, and a protected connection's packets come back that way.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Set
from itertools import pairwise
from math import inf
from typing import NamedTuple

from provisioner_app.core.graph.failures import Failures
from provisioner_app.core.graph.topology import Topology
from provisioner_app.core.ledger.connection import Connection
from provisioner_app.core.ledger.part import Part
from provisioner_app.core.ledger.profile import Interval


class Claim(NamedTuple):
    """`min_bps` would move onto the link with any of these failures. It is 0 for a lost backup."""

    start_s: float
    end_s: float
    min_bps: int
    failures: frozenset[int]


class Backups(Part):
    """The sums count every claim, whatever its time, so with bookings they are upper bounds."""

    def __init__(self, topology: Topology, failures: Failures) -> None:
        self._topology, self.failures = topology, failures
        self.protected: set[int] = set()  # The ids of all protected connections and bookings.
        self.unready: set[int] = set()  # Those whose protection is in use or lost.
        self.on_link: dict[int, dict[int, Claim]] = {}  # By id. Only links that have backups.
        self.moved_bps: dict[int, dict[int, int]] = {}  # By link, and then by failure.
        self.claimed_bps = [0] * len(topology.ledger_links)  # The most for any one failure.

    def add(self, connection: Connection) -> None:
        self.protected.add(connection.id)
        if connection.protection != "ready":
            self.unready.add(connection.id)
        if not (links := self.links_of(connection)):
            return
        term = connection.contract.term
        # The controller could not yet make a backup that is in use the connection's own path.
        is_in_use, every = connection.protection == "in_use", range(len(self.failures.all))
        claim = Claim(
            term.start_s if connection.booking else -inf,
            term.end_s,
            0 if connection.protection == "lost" else connection.contract.min_bps,
            frozenset(every) if is_in_use else self.failures.hitting(connection.route),
        )
        for link in links:
            self.on_link.setdefault(link, {})[connection.id] = claim
            self._count(link, claim.failures, claim.min_bps)

    def remove(self, connection: Connection) -> None:
        self.protected.discard(connection.id)
        self.unready.discard(connection.id)
        for link in self.links_of(connection):
            claim = self.on_link[link].pop(connection.id)
            self._count(link, claim.failures, -claim.min_bps)
            if not self.on_link[link]:
                del self.on_link[link], self.moved_bps[link]

    def _count(self, link: int, failures: Iterable[int], bps: int) -> None:
        moved = self.moved_bps.setdefault(link, {})
        for failure in failures:
            moved[failure] = moved.get(failure, 0) + bps
        self.claimed_bps[link] = max(moved.values(), default=0)

    def links_of(self, connection: Connection) -> tuple[int, ...]:
        """The links between switches that its backup takes."""
        return self._topology.between_switches(connection.backup_path).links

    def ids_on(self, links: Iterable[int]) -> set[int]:
        return set[int]().union(*(self.on_link.get(link, ()) for link in links))

    def most_moved_bps(self, link: int, failures: Set[int] | None) -> int:
        """The most that one of these failures, or by default any failure, moves onto a link."""
        if failures is None or not (moved := self.moved_bps.get(link)):
            return self.claimed_bps[link]
        return max([moved.get(each, 0) for each in failures], default=0)


def over_time(claims: Iterable[Claim], failures: Set[int] | None = None) -> list[Interval]:
    """`Backups.most_moved_bps` for each stretch of time.

    >>> one, other = frozenset([1]), frozenset([2])
    >>> over_time([Claim(0, 9, 5, one), Claim(3, 9, 4, other), Claim(6, 9, 4, other)])
    [(0, 3, 5), (3, 6, 5), (6, 9, 8)]
    """
    changes = defaultdict[float, list[tuple[Set[int], int]]](list)
    for claim in claims:
        if own := claim.failures if failures is None else claim.failures & failures:
            changes[claim.start_s].append((own, claim.min_bps))
            changes[claim.end_s].append((own, -claim.min_bps))
    moved: Counter[int] = Counter()
    stretches = []
    for start_s, end_s in pairwise(sorted(changes)):
        for hit_by, bps in changes[start_s]:
            for failure in hit_by:
                moved[failure] += bps
        stretches.append((start_s, end_s, max(moved.values())))
    return stretches
