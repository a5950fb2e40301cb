"""Connections that were tried for a better place in vain, so that they are not tried too often."""

from collections.abc import Callable, Iterator, Set

from provisioner_app.core.ledger.connection import Connection


class RetryList(dict[frozenset[int], set[int]]):
    """Their ids, by the links that were in their way. Only a change on one of those can help."""

    def add(self, connection_id: int, obstacles: frozenset[int]) -> None:
        self.setdefault(obstacles, set()).add(connection_id)

    def copy(self) -> "RetryList":
        return RetryList({obstacles: ids.copy() for obstacles, ids in self.items()})

    def others_among(
        self, ids: Set[int], rank: Callable[[int], tuple[float, int]]
    ) -> Iterator[int]:
        """Those that are not stuck when their turn comes: one that moves may free a later one."""
        if set(ids).difference(*self.values()):
            groups = {key: obstacles for obstacles, group in self.items() for key in group}
            for key in sorted(ids, key=rank):
                if key not in groups or key not in self.get(groups[key], ()):
                    yield key

    def wake(self, left: Connection) -> None:
        """One has ended or changed. It, and all that it was in the way of, may try again."""
        for obstacles in list(self):
            self[obstacles].discard(left.id)
            if not (self[obstacles] and obstacles.isdisjoint(left.links)):
                del self[obstacles]
