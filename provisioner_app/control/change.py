"""One change in the making, and what it comes to in records and stored documents."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import NamedTuple

from provisioner_app.control.books import Books
from provisioner_app.control.record import Record, to_document
from provisioner_app.control.views import DecisionEntry, Earnings, Trigger
from provisioner_app.control.vlans import Label, labels
from provisioner_app.core.contract import Contract
from provisioner_app.core.network import Network
from provisioner_app.core.operations import Placements, remainder
from provisioner_app.formats.decision import Decision, describe
from provisioner_app.store.base import Changes, Table
from provisioner_app.store.json_table import Document


class Limits(NamedTuple):
    decisions: int
    answers: int


@dataclass
class Change:
    """Gathers what goes with the edits made to `draft`, so that all of it is stored as one."""

    books: Books
    draft: Network
    now: float
    drained: frozenset[int]
    entries: list[DecisionEntry] = field(default_factory=list)
    answers: dict[str, Document] = field(default_factory=dict)
    decide_s: float = 0.0
    _records: dict[int, Record | None] | None = None

    def note(
        self,
        trigger: Trigger,
        connection_id: int | None,
        request: Contract,
        decision: Decision,
    ) -> DecisionEntry:
        """Add a decision to the history."""
        entry = DecisionEntry(
            sequence=self.books.next_sequence + len(self.entries),
            time=self.now,
            trigger=trigger,
            connection_id=connection_id,
            name=request.name,
            tenant=request.tenant,
            source=request.source,
            destination=request.destination,
            service_class=request.service_class,
            requested_bps=request.requested_bps,
            decision=decision,
        )
        self.entries.append(entry)
        return entry

    def note_placements(self, placements: Placements) -> None:
        for key, plan in placements:
            request = remainder(self.draft.connections[key].contract, self.now)
            decision = describe(self.draft, request, plan)
            self.note("recovery", key, request, decision)

    def records(self) -> dict[int, Record | None]:
        """The records that differ from the books, None for those that end. Ends the editing."""
        if self._records is None:
            ids = sorted(self.draft.touched or ())
            given_up = {label for old in self._off_their_paths(ids) for label in labels(old)}
            picked: set[Label] = set()
            new = {key: self._record(key, picked, given_up) for key in ids}
            self._records = {k: new[k] for k in ids if new[k] != self.books.records.get(k)}
        return self._records

    def _off_their_paths(self, ids: Iterable[int]) -> Iterable[Record]:
        for old in filter(None, map(self.books.records.get, ids)):
            connection = self.draft.connections.get(old.id)
            if connection is None or connection.path != old.path:
                yield old

    def _record(self, key: int, picked: set[Label], given_up: set[Label]) -> Record | None:
        connection = self.draft.connections.get(key)
        if connection is None:
            return None
        old, path = self.books.records.get(key), connection.path
        if old and old.path == path:
            vlans = old.vlans
        else:
            vlans = tuple(self.books.vlans.pick(link, picked, given_up) for link in path.links)
        slot = old.slot if old else self.books.matches.free_slot(connection.contract)
        return Record(key, connection.contract, path, connection.rate_bps, vlans, slot)

    def is_empty(self) -> bool:
        return not (self.records() or self.entries or self.drained != self.books.drained)

    def earnings(self, now: float) -> Earnings:
        earned = self.books.earnings_at(now)
        decided = [entry.decision for entry in self.entries if entry.counts_as_request]
        blocked = [decision for decision in decided if decision.outcome == "blocked"]
        return earned.model_copy(
            update={
                "penalties": earned.penalties + sum(each.blocking_cost for each in blocked),
                "requests": earned.requests + len(decided),
                "crunched": earned.crunched + sum(each.crunched for each in decided),
                "blocked": earned.blocked + len(blocked),
            }
        )

    def documents(self, earnings: Earnings, limits: Limits) -> Changes:
        """What to store, with the oldest history dropped to stay within the limits."""
        books, topology = self.books, self.books.topology
        changes: dict[tuple[Table, str], Document | None] = {
            ("connections", str(key)): record and to_document(record, topology)
            for key, record in self.records().items()
        }
        for key, entry in self._entries_by_key().items():
            changes["decisions", key] = entry.model_dump(mode="json")
        for key, answer in self.answers.items():
            changes["idempotency", key] = answer
        for key in _oldest(books.decisions, self._entries_by_key(), limits.decisions):
            changes["decisions", key] = None
        for key in _oldest(books.answers, self.answers, limits.answers):
            changes["idempotency", key] = None
        changes["meta", "totals"] = {
            "earnings": earnings.model_dump(),
            "next_id": self._next_id(),
            "next_sequence": books.next_sequence + len(self.entries),
            "drained": sorted(topology.links[link].id for link in self.drained),
        }
        return changes

    def enter_in_books(self, earnings: Earnings, stored: Changes) -> None:
        books = self.books
        books.update(self.records())
        books.decisions.update(self._entries_by_key())
        books.answers.update(self.answers)
        for (table, key), document in stored.items():
            if document is None and table == "decisions":
                del books.decisions[key]
            elif document is None and table == "idempotency":
                del books.answers[key]
        books.earnings, books.drained = earnings, self.drained
        books.next_id = self._next_id()
        books.next_sequence += len(self.entries)

    def _entries_by_key(self) -> dict[str, DecisionEntry]:
        return {f"{entry.sequence:016d}": entry for entry in self.entries}

    def _next_id(self) -> int:
        return max(self.books.next_id, max(self.records(), default=0) + 1)


def _oldest(old: Collection[str], new: Collection[str], limit: int) -> Iterable[str]:
    return islice(chain(old, new), max(0, len(old) + len(new) - limit))
