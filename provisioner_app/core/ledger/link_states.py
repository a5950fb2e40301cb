"""Which links take no new connections, and why."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from provisioner_app.core.ledger.windows import Window
from provisioner_app.core.terms.contract import Contract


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
    excluded: frozenset[int] = field(init=False)  # The links that take no new connection at all.

    def __post_init__(self) -> None:
        excluded = self.down | self.drained | self.unreachable | self.misconfigured
        object.__setattr__(self, "excluded", excluded)

    def mtu_too_small_for(self, request: Contract) -> frozenset[int]:
        """The links that would drop frames which both of the request's ports can take."""
        ends = request.source, request.destination
        one, other = (self.mtu_too_small.get(end, frozenset()) for end in ends)
        return one & other
