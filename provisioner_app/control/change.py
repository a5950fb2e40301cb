"""One change in the making: its decisions, and the records that it alters."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from provisioner_app.control.books import Books
from provisioner_app.control.history import Changed
from provisioner_app.control.record import Record
from provisioner_app.control.views import DecisionEntry, Trigger
from provisioner_app.control.vlans import Label, labels
from provisioner_app.core.contract import Contract
from provisioner_app.core.network import Network
from provisioner_app.core.operations import Placements
from provisioner_app.formats.decision import Decision, describe
from provisioner_app.store.json_table import Document


@dataclass
class Change:
    """Gathers what goes with the edits made to `draft`, so that all of it is stored as one."""

    books: Books
    draft: Network
    now: float
    drained: frozenset[int]
    usage_from: float
    caller_name: str | None = None
    entries: list[DecisionEntry] = field(default_factory=list)
    answers: dict[str, Document] = field(default_factory=dict)
    refusals: Changed = field(default_factory=dict)
    old_usage: list[str] = field(default_factory=list)  # The keys of records to delete.
    picked_vlans: dict[Label, None] = field(default_factory=dict)  # In the order of picking.
    decide_s: float = 0.0
    _records: dict[int, Record | None] | None = None

    @property
    def next_sequence(self) -> int:
        return self.books.next_sequence + len(self.entries)

    def note(
        self,
        trigger: Trigger,
        connection_id: int | None,
        request: Contract,
        decision: Decision,
    ) -> DecisionEntry:
        """Add a decision to the history."""
        order = request.order
        entry = DecisionEntry(
            sequence=self.next_sequence,
            time=self.now,
            trigger=trigger,
            connection_id=connection_id,
            name=request.name,
            tenant=request.tenant,
            source=order.source,
            destination=order.destination,
            source_port=order.source_port,
            destination_port=order.destination_port,
            service_class=request.service_class,
            requested_bps=request.requested_bps,
            decision=decision,
        )
        self.entries.append(entry)
        return entry

    def note_placements(self, placements: Placements) -> None:
        for key, plan in placements:
            request = self.draft.connections[key].contract.remainder(self.now)
            decision = describe(self.draft, request, plan)
            self.note("recovery", key, request, decision)

    def records(self) -> dict[int, Record | None]:
        """The records that differ from the books, None for those that end. Ends the editing."""
        if self._records is None:
            ids = sorted(self.draft.touched or ())
            given_up = {label for old in self._off_their_paths(ids) for label in labels(old)}
            new = {key: self._record(key, given_up) for key in ids}
            self._records = {k: new[k] for k in ids if new[k] != self.books.records.get(k)}
        return self._records

    def _off_their_paths(self, ids: Iterable[int]) -> Iterable[Record]:
        for old in filter(None, map(self.books.records.get, ids)):
            connection = self.draft.connections.get(old.id)
            if connection is None or connection.path != old.path:
                yield old

    def _record(self, key: int, given_up: set[Label]) -> Record | None:
        connection = self.draft.connections.get(key)
        if connection is None:
            return None
        old, path = self.books.records.get(key), connection.path
        if old and old.path == path:
            vlans = old.vlans
        else:
            vlans = tuple(
                self.books.vlans.pick(link, self.picked_vlans, given_up) for link in path.links
            )
        contract, rate = connection.contract, connection.rate_bps
        if old is None:
            return Record(key, contract, path, rate, vlans, self.books.matches.free_slot(contract))
        return old._replace(
            contract=contract, path=path, rate_bps=rate, vlans=vlans, displaced=connection.displaced
        )

    def is_empty(self) -> bool:
        return self.drained == self.books.drained and not (
            self.records() or self.entries or self.old_usage
        )
