"""The connections that a failure or a drain has hit, and when each is worth another try."""

from collections.abc import Callable, Iterator, Set

from provisioner_app.core.ledger.connection import Connection
from provisioner_app.core.ledger.part import Part


class RetryList(dict[frozenset[int], set[int]]):
    """The ids of connections that were tried in vain, grouped by the links that were in the way.

    Only a change on one of those links can help, so until then they are not tried again.
    """

    def add(self, connection_id: int, obstacles: frozenset[int]) -> None:
        self.setdefault(obstacles, set()).add(connection_id)

    def copy(self) -> "RetryList":
        return RetryList({obstacles: ids.copy() for obstacles, ids in self.items()})

    def worth_trying(
        self, ids: Set[int], rank: Callable[[int], tuple[float, int]]
    ) -> Iterator[int]:
        """The ids that are not on this list, in order of rank.

        Each id is looked up only in its turn, since an earlier move may take it off the list.
        """
        if set(ids).difference(*self.values()):
            groups = {key: obstacles for obstacles, group in self.items() for key in group}
            for key in sorted(ids, key=rank):
                if key not in groups or key not in self.get(groups[key], ()):
                    yield key

    def wake(self, changed: Connection) -> None:
        """Take off the list a connection that has changed or ended, and those it was blocking."""
        links = changed.route.links + changed.backup_path.links
        for obstacles in list(self):
            self[obstacles].discard(changed.id)
            if not (self[obstacles] and obstacles.isdisjoint(links)):
                del self[obstacles]


class Recovery(Part):
    def __init__(self) -> None:
        self.waiting: set[int] = set()  # Connections with no path.
        self.displaced: set[int] = set()  # Rerouted connections that are below their full rate.
        self.clashing: set[int] = set()  # Rerouted onto a path that a booking needs later.
        self.no_path = RetryList()  # Connections and bookings for which no new path was found.
        self.no_better_path = RetryList()  # Displaced connections that found no better path.
        self.no_backup = RetryList()  # Protected connections that found no new backup.

    def wake(self, changed: Connection) -> None:
        for retries in filter(None, (self.no_path, self.no_better_path, self.no_backup)):
            retries.wake(changed)

    def retry_all(self) -> None:
        self.no_backup.clear()
        self.no_path.clear()
        self.no_better_path.clear()
