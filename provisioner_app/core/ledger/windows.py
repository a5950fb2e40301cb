"""Maintenance windows, and the links that they close to a request."""

from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple

from provisioner_app.core.terms.term import Term

Phase = Literal["planned", "near", "begun"]


class Window(NamedTuple):
    """Links that may carry nothing for a time. Connections leave them once it is `near`."""

    id: int
    links: frozenset[int]
    start_s: float
    end_s: float
    phase: Phase = "planned"

    def overlaps(self, term: Term) -> bool:
        return self.start_s < term.end_s and term.start_s < self.end_s

    def is_upon(self, term: Term) -> bool:
        """Whether a connection with this term must be off the links as soon as it runs."""
        return self.overlaps(term) and (self.phase != "planned" or self.start_s <= term.start_s)


def closed_links(
    windows: Iterable[Window], term: Term, has_way_around: Callable[[frozenset[int]], bool]
) -> frozenset[int]:
    """The links to stay off: those of every window in the term, as far as that leaves a path.

    If windows close each path at a different time, the connection avoids the first, and moves again
    later. If one window closes every path, a request with an end is refused. A request with no end
    is not, or no node with maintenance ahead could take one.
    """
    closed = frozenset[int]()
    for window in windows:
        if window.overlaps(term) and (
            window.is_upon(term)
            or has_way_around(closed | window.links)
            or not (term.open_ended or has_way_around(window.links))
        ):
            closed |= window.links
    return closed


def back_by(windows: Iterable[Window], time_s: float) -> frozenset[int]:
    """The links under maintenance that should work again by then, whatever their state now."""
    return frozenset[int]().union(
        *(each.links for each in windows if each.phase == "begun" and each.end_s <= time_s)
    )
