"""Limits on a connection's path."""

from typing import NamedTuple

from provisioner_app.core.graph.topology import Path


class Constraints(NamedTuple):
    """Limits on a path, by link index. A fixed path is `only_links`; an avoided node, its links.

    The access links at its ends count among `only_links`, and toward `max_hops`.
    """

    avoid_links: frozenset[int] = frozenset()
    only_links: frozenset[int] | None = None
    max_hops: int | None = None

    def allow(self, path: Path) -> bool:
        return (
            self.avoid_links.isdisjoint(path.links)
            and (self.only_links is None or self.only_links.issuperset(path.links))
            and (self.max_hops is None or len(path.links) <= self.max_hops)
        )

    def excluded(self, link_count: int) -> frozenset[int]:
        """The links that it rules out, in a topology with this many."""
        if self.only_links is None:
            return self.avoid_links
        return self.avoid_links | frozenset(range(link_count)) - self.only_links


UNCONSTRAINED = Constraints()
