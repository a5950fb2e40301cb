"""A connection as the controller keeps it."""

from math import inf
from typing import NamedTuple

from provisioner_app.core.graph.topology import NO_PATH, Path
from provisioner_app.core.ledger.connection import Backup, Booking, Connection
from provisioner_app.core.terms.contract import Contract


class Record(NamedTuple):
    """A ledger's `Connection`, plus what is needed to rebuild its rules and to bill it."""

    id: int
    contract: Contract
    path: Path
    rate_bps: int
    vlans: tuple[int, ...]  # One id for each link. On an access link it only numbers the queue.
    slot: int  # Unique among the started IP connections between two ports, for their ARP rules.
    displaced: bool = False
    span: int = 0  # The number of its open span. For a booking, of its next.
    since_s: float = 0.0  # When that span began. 0 stands for `State.usage_from`.
    booking: Booking | None = (
        None  # A booking has no path yet, and no `vlans` until it is prepared.
    )
    clash_s: float = inf
    late_s: float = 0.0  # By how long the switches confirmed a booking late, if they did.
    backup: Backup | None = None
    # While it has `vlans` and a backup path, one id for each link between switches:
    backup_vlans: tuple[int, ...] = ()  # On the backup path.
    return_vlans: tuple[int, ...] = ()  # On its own path, for packets that turn back at a failure.

    @property
    def tenant(self) -> str | None:
        return self.contract.tenant

    @property
    def revenue_per_s(self) -> float:
        return self.connection().revenue_per_s

    @property
    def route(self) -> Path:
        return self.booking.path if self.booking else self.path

    @property
    def backup_path(self) -> Path:
        return self.backup.path if self.backup else NO_PATH

    @property
    def flows_end_s(self) -> float | None:
        """When its flows time out. A transfer's last to its deadline, whatever its rate."""
        return None if self.contract.term.open_ended else self.contract.term.end_s

    @property
    def vlans_by_link(self) -> dict[int, int]:
        return dict(zip(self.route.links, self.vlans, strict=True)) if self.vlans else {}

    def connection(self, unreachable: frozenset[int] = frozenset()) -> Connection:
        held = not unreachable.isdisjoint(self.path.links)
        placed = self.path, self.rate_bps, held, self.displaced, self.booking, self.clash_s
        return Connection(self.id, self.contract, *placed, self.backup)
