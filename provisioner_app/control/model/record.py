"""A connection as the controller keeps it."""

from typing import NamedTuple

from provisioner_app.core.graph.topology import Path
from provisioner_app.core.ledger.connection import Booking, Connection
from provisioner_app.core.terms.contract import Contract


class Record(NamedTuple):
    """All that is needed to build a connection's rules again.

    `vlans` has one id for each link of the path, which on an access link only numbers its queue.
    `slot` is unique among the IP connections between the same two ports, and keeps their ARP
    rules apart. Its open usage span has the number `span`, and began at `since_s`; 0 stands for the
    time from which the store has usage. One with a `booking` has no path, and so no rules, yet.
    """

    id: int
    contract: Contract
    path: Path
    rate_bps: int
    vlans: tuple[int, ...]
    slot: int
    displaced: bool = False
    span: int = 0
    since_s: float = 0.0
    booking: Booking | None = None

    @property
    def tenant(self) -> str | None:
        return self.contract.tenant

    @property
    def revenue_per_s(self) -> float:
        return self.connection().revenue_per_s

    @property
    def route(self) -> Path:
        return self.connection().route

    @property
    def flows_end_s(self) -> float | None:
        """When its flows time out. A transfer's is its deadline, so a new rate changes no flow."""
        return None if self.contract.term.open_ended else self.contract.term.end_s

    @property
    def vlans_by_link(self) -> dict[int, int]:
        return dict(zip(self.path.links, self.vlans, strict=True))

    def connection(self, unreachable: frozenset[int] = frozenset()) -> Connection:
        held = not unreachable.isdisjoint(self.path.links)
        placed = self.path, self.rate_bps, held, self.displaced, self.booking
        return Connection(self.id, self.contract, *placed)
