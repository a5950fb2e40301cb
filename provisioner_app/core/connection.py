"""What is asked for, and what it was given. Both are immutable values."""

from typing import NamedTuple

from provisioner_app.core.revenue import Revenue
from provisioner_app.core.topology import Path

DEFAULT_HORIZON_S = 1800.0


class Constraints(NamedTuple):
    """Limits on a path, by link index. A fixed path is `only_links`; an avoided node, its links."""

    avoid_links: frozenset[int] = frozenset()
    only_links: frozenset[int] | None = None
    max_hops: int | None = None

    def allow(self, path: Path) -> bool:
        return (
            self.avoid_links.isdisjoint(path.links)
            and (self.only_links is None or self.only_links.issuperset(path.links))
            and (self.max_hops is None or len(path.links) <= self.max_hops)
        )


UNCONSTRAINED = Constraints()


class Request(NamedTuple):
    """A request with every term filled in.

    `term_s` is the T of the Profitable test: the duration, or the horizon if it is open-ended.
    """

    source: str
    destination: str
    requested_bps: int
    min_bps: int
    revenue: Revenue
    blocking_cost: float = 0.0
    term_s: float = DEFAULT_HORIZON_S
    start_s: float = 0.0
    open_ended: bool = False
    service_class: str | None = None
    name: str | None = None
    constraints: Constraints = UNCONSTRAINED
    movable: bool = False

    @property
    def end_s(self) -> float | None:
        return None if self.open_ended else self.start_s + self.term_s

    def remaining_s(self, now: float) -> float:
        """How much longer it is expected to last."""
        return self.term_s if self.open_ended else max(0.0, self.start_s + self.term_s - now)


class Connection(NamedTuple):
    """An admitted request. One that a failure left without a path waits, on `NO_PATH` at rate 0.

    A `held` connection crosses a switch that cannot be reached, so its rate and path must stay.
    """

    id: int
    request: Request
    path: Path
    rate_bps: int
    held: bool = False

    @property
    def waiting(self) -> bool:
        return not self.rate_bps

    @property
    def degraded(self) -> bool:
        return 0 < self.rate_bps < self.request.requested_bps

    @property
    def degradable_bps(self) -> int:
        """How far it may be throttled."""
        return 0 if self.held or not self.rate_bps else self.rate_bps - self.request.min_bps

    def loss_per_s(self, cut_bps: int) -> float:
        """The revenue lost by cutting the rate by this much."""
        revenue = self.request.revenue
        return revenue.at(self.rate_bps) - revenue.at(self.rate_bps - cut_bps)

    def at_rate(self, rate_bps: int) -> "Connection":
        return Connection(self.id, self.request, self.path, rate_bps, self.held)
