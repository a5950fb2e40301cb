"""What the controller needs of a store: JSON documents by table and key, changed atomically."""

from collections.abc import Mapping
from typing import Literal, NamedTuple, Protocol, get_args

from provisioner_app.store.json_table import Document, Documents

Table = Literal["connections", "decisions", "idempotency", "refusals", "events", "meta", "usage"]
TABLES: tuple[Table, ...] = get_args(Table)

Snapshot = dict[Table, Documents]
Changes = Mapping[tuple[Table, str], Document | None]  # None deletes.


class UsageScan(NamedTuple):
    """Selects usage records by key (between `after` and `before`), period and tenant."""

    after: str
    before: str
    from_s: float
    to_s: float
    tenant: str | None = None


class UsagePage(NamedTuple):
    """Records as JSON text, in key order. `rest` continues the scan, or is None at its end."""

    texts: list[str]
    rest: UsageScan | None


class StoreError(Exception):
    """The store cannot be opened, read or written. The message says why and what to do."""


class TermEndedError(StoreError):
    """This controller no longer leads. The write in progress may or may not have been made."""


class Store(Protocol):
    blocks_thread: bool  # True if calls do not yield to eventlet, and need a worker thread.

    def load(self, with_usage: bool = False) -> Snapshot:
        """Read every table. Usage can outgrow memory, so it is left empty unless asked for."""

    def usage(self, scan: UsageScan) -> UsagePage:
        """The matches among a scan's next few thousand keys. Even an early page may be empty."""

    def commit(self, changes: Changes) -> None:
        """Make all the changes durably, or none and raise `StoreError`.

        After a `TermEndedError` the changes may have been made, and the next leader has them.
        """

    def problems(self) -> list[dict[str, str]]:
        """Problems that do not stop commits yet, as `/v1/status` lists them. No I/O."""

    def close(self) -> None: ...


class LeaderTerm(Protocol):
    """One controller's time as the leader of a replicated store."""

    @property
    def generation(self) -> int:
        """A number that is higher than that of every earlier term."""

    def valid(self) -> bool:
        """Whether the lease still holds by the local clock. No I/O."""

    def verify(self) -> bool:
        """Whether the store's quorum says, now, that this term still leads."""
