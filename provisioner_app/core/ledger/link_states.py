"""Which links take no new connections, and why."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from provisioner_app.core.ledger.windows import Window
from provisioner_app.core.terms.contract import Contract
from provisioner_app.core.terms.term import Term


@dataclass(frozen=True, slots=True)
class LinkStates:
    """Sets of link indices. A change of any state replaces the whole value."""

    down: frozenset[int] = frozenset()  # They carry nothing.
    drained: frozenset[int] = frozenset()  # They work, but the operator wants them empty.
    unreachable: frozenset[int] = frozenset()  # A switch at one end cannot be programmed.
    misconfigured: frozenset[int] = frozenset()  # They would not give a connection its rate.
    # For each customer's port, the links whose MTU is below that port's.
    mtu_too_small: Mapping[str, frozenset[int]] = field(default_factory=dict)
    windows: tuple[Window, ...] = ()  # Maintenance that has not ended, the earliest first.
    no_failover: frozenset[int] = frozenset()  # Their switches cannot keep protection's promise.
    groups_full: frozenset[int] = frozenset()  # A switch at one end can protect no further path.
    excluded: frozenset[int] = field(init=False)  # The links that take no new connection at all.

    def __post_init__(self) -> None:
        excluded = self.down | self.drained | self.unreachable | self.misconfigured
        object.__setattr__(self, "excluded", excluded)

    @property
    def in_maintenance(self) -> frozenset[int]:
        return frozenset[int]().union(*(x.links for x in self.windows if x.phase == "begun"))

    @property
    def unprotectable(self) -> frozenset[int]:
        """The links that a working path must not take if it is to get a backup."""
        return self.no_failover | self.groups_full

    def out_of_use(self, term: Term) -> frozenset[int]:
        """The links that a connection with this term could not even start on.

        A link should work again when its maintenance ends, if that has begun or it is only drained.
        """
        excluded = self.excluded
        for window in self.windows:
            if window.end_s <= term.start_s:
                only_drained = self.drained - self.down - self.unreachable - self.misconfigured
                excluded -= window.links if window.phase == "begun" else window.links & only_drained
        return excluded.union(*(each.links for each in self.windows if each.is_upon(term)))

    def mtu_too_small_for(self, request: Contract) -> frozenset[int]:
        """The links that would drop frames which both of the request's ports can take."""
        ends = request.source, request.destination
        one, other = (self.mtu_too_small.get(end, frozenset()) for end in ends)
        return one & other
