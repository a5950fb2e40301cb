"""A contract, and the path and rate that it has now."""

from math import inf, nextafter
from typing import Literal, NamedTuple

from provisioner_app.core.graph.topology import NO_PATH, Path
from provisioner_app.core.released import with_released_names
from provisioner_app.core.terms.cancellation import cancellation_share
from provisioner_app.core.terms.contract import Contract

Protection = Literal["ready", "in_use", "lost"]


class Backup(NamedTuple):
    """A protected connection's second path.

    It is `in_use` from a failure until a new backup is found, and has `NO_PATH` once it has become
    the connection's own path. A `lost` one claims nothing, and only waits to be taken away.
    """

    path: Path
    state: Protection = "ready"


class Booking(NamedTuple):
    """The path on which a minimum is set aside. It is `at_risk` if no path can be used."""

    path: Path
    at_risk: bool = False


@with_released_names
class Connection(NamedTuple):
    """An immutable value. A connection that lost its path is `waiting`, on `NO_PATH` at rate 0.

    A `held` connection crosses an unreachable switch, so its rate and path cannot change. A
    `displaced` connection was moved by a failure or a drain, and has not had its full rate since. A
    connection with a `booking` has yet to start, and also has no path or rate.

    After a failure, a connection may get a path that a booking needs from `clash_s` on. It must
    leave that path by then.
    """

    id: int
    contract: Contract
    path: Path
    rate_bps: int
    held: bool = False
    displaced: bool = False
    booking: Booking | None = None
    clash_s: float = inf
    backup: Backup | None = None

    @property
    def request(self) -> Contract:
        """The name under which `contract` was released."""
        return self.contract

    @property
    def degradable_bps(self) -> int:
        """The name under which `throttleable_bps` was released."""
        return self.throttleable_bps

    @property
    def waiting(self) -> bool:
        return not (self.rate_bps or self.booking)

    @property
    def throttled(self) -> bool:
        return 0 < self.rate_bps < self.contract.requested_bps

    @property
    def throttleable_bps(self) -> int:
        """The largest reduction that its minimum allows."""
        return 0 if self.held or not self.rate_bps else self.rate_bps - self.contract.min_bps

    @property
    def revenue_per_s(self) -> float:
        """Protection is paid for unless it is lost."""
        if not self.rate_bps:
            return 0.0
        is_protected = self.backup and self.backup.state != "lost"
        revenue = self.contract.revenue.at(self.rate_bps)
        return revenue + self.contract.protection_per_s if is_protected else revenue

    @property
    def protection(self) -> Protection | None:
        if not self.contract.protected:
            return None
        return self.backup.state if self.backup else "lost"

    @property
    def backup_path(self) -> Path:
        return self.backup.path if self.backup else NO_PATH

    @property
    def worth_per_s(self) -> float:
        """Revenue for comparing plans. A transfer counts at its minimum: more only pays sooner."""
        if self.contract.transfer and self.rate_bps:
            return self.contract.revenue.at(self.contract.min_bps)
        return self.revenue_per_s

    @property
    def route(self) -> Path:
        """The path that it has, or has booked."""
        return self.booking.path if self.booking else self.path

    @property
    def holds_until_s(self) -> float:
        """When its claim on its links ends."""
        return min(self.clash_s, self.contract.term.end_s)

    @property
    def at_risk(self) -> bool:
        """A booking with no path to start on, a clash, or a transfer that would be late."""
        if self.booking:
            return self.booking.at_risk
        if self.clash_s < self.contract.expected_end_s:
            return True
        transfer = self.contract.transfer
        return bool(transfer and not transfer.is_done_by(self.contract.term.end_s))

    @property
    def cancellation_share(self) -> float:
        """The share that applies now. Time that a failure has spoilt is free to give back."""
        return 0.0 if self.at_risk or self.waiting else cancellation_share(self.contract)

    @property
    def must_catch_up(self) -> bool:
        """A transfer that the switches confirmed a little late, and that could run faster."""
        transfer = self.contract.transfer
        return bool(
            transfer and self.throttled and transfer.is_just_behind(self.contract.term.end_s)
        )

    @property
    def next_step_s(self) -> float:
        """When a booking starts, a transfer is next counted, or a clash is due. See `Agenda`."""
        if self.booking:
            return self.contract.term.start_s
        transfer = self.contract.transfer
        if transfer and self.must_catch_up:
            return nextafter(transfer.since_s, inf)
        runs_ahead = transfer and transfer.rate_bps > self.contract.min_bps
        return min(self.clash_s, transfer.checkpoint_s if transfer and runs_ahead else inf)

    def loss_per_s(self, cut_bps: int) -> float:
        """The revenue lost by lowering the rate by this much. A transfer earns it later."""
        if self.contract.transfer:
            return 0.0
        revenue = self.contract.revenue
        return revenue.at(self.rate_bps) - revenue.at(self.rate_bps - cut_bps)

    def at_rate(self, rate_bps: int) -> "Connection":
        displaced = self.displaced and rate_bps < self.contract.requested_bps
        placed = self.path, rate_bps, self.held, displaced, None, self.clash_s, self.backup
        return Connection(self.id, self.contract, *placed)

    def with_protection(self, state: Protection) -> "Connection":
        return self._replace(backup=Backup(self.backup_path, state))


def by_value(connection: Connection) -> tuple[float, int]:
    """A sort key that puts the most valuable connection first."""
    contract = connection.contract
    return -contract.revenue.at(contract.requested_bps), connection.id
