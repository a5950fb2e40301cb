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
    later. If they close every path at once, a request with an end is refused. A request with no end
    is not, or no node with maintenance ahead could take one.
    """
    closed, in_term = frozenset[int](), [each for each in windows if each.overlaps(term)]

    def closed_with(window: Window) -> frozenset[int]:
        time_s = max(window.start_s, term.start_s)
        return frozenset[int]().union(*(x.links for x in in_term if x.start_s <= time_s < x.end_s))

    for window in in_term:
        if window.is_upon(term) or has_way_around(closed | window.links):
            closed |= window.links
        elif not (term.open_ended or has_way_around(closed_with(window))):
            return closed_with(window)
    return closed
