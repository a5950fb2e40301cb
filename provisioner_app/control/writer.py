"""The one writer. Changes take turns; each is decided, confirmed, recorded and only then shown."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from eventlet import tpool
from eventlet.semaphore import Semaphore

from provisioner_app.control.books import Books, copy_into
from provisioner_app.control.change import Change
from provisioner_app.control.commit import Commit, Limits
from provisioner_app.control.dataplane import Dataplane
from provisioner_app.control.exceptions import BusyError, NotLeaderError
from provisioner_app.control.views import Decided, Problem
from provisioner_app.core.network import Network
from provisioner_app.settings import Settings
from provisioner_app.store.base import Snapshot, Store, StoreError, Term, TermEndedError

T = TypeVar("T")
log = logging.getLogger(__name__)


class Writer:
    """Edits a draft of the network, which nobody else reads and which equals the books at rest.

    Solving and disk writes run in a worker thread, so that switches and readers are answered.
    """

    def __init__(
        self,
        settings: Settings,
        books: Books,
        store: Store,
        dataplane: Dataplane,
    ) -> None:
        self.observers: list[Callable[[Decided], None]] = []
        self.waiting = 0
        self.leader_url: str | None = None
        self.store_trouble: str | None = None
        self._books, self._store, self._dataplane = books, store, dataplane
        self._clock = books.clock
        self._max_waiting = settings.max_waiting
        self._limits = Limits(settings.history, settings.idempotency_keys)
        first_vlan, last_vlan = settings.vlans
        self.draft = Network(books.topology, connections_per_link=last_vlan - first_vlan + 1)
        self.draft.routes = books.network.routes
        self._lock, self._store_thread = Semaphore(), Semaphore()
        self._leads = False
        self._term: Term | None = None

    @property
    def leads(self) -> bool:
        return self._leads and (self._term is None or self._term.valid())

    def problems(self) -> list[Problem]:
        found = [Problem.model_validate(each) for each in self._store.problems()]
        if self.store_trouble:
            found.append(Problem(kind="store", subject="store", detail=self.store_trouble))
        return found

    def lead(self, term: Term | None, followed: Snapshot | None) -> None:
        """Start from what the store holds. The books hold what was `followed` already."""
        with self._lock:
            self._books.load(self._in_store(self._store.load), followed)
            self._restore_draft({*self.draft.connections, *self._books.records})
            self._dataplane.take(term)
            self._leads, self._term, self.leader_url = True, term, None

    def step_down(self, leader_url: str | None) -> None:
        self._leads, self.leader_url = False, leader_url
        self._dataplane.let_go()

    @contextmanager
    def alone(self) -> Iterator[None]:
        """Hold every change off."""
        with self._lock:
            yield

    @contextmanager
    def turn(self, urgent: bool = False) -> Iterator[None]:
        """Wait for the changes ahead. The controller's own are `urgent`: never turned away."""
        self._require_lead()
        if self.waiting >= self._max_waiting and not urgent:
            raise BusyError(f"{self.waiting} changes are waiting already")
        self.waiting += 1
        try:
            self._lock.acquire()
        finally:
            self.waiting -= 1
        try:
            self._require_lead()
            yield
        finally:
            self._lock.release()

    @contextmanager
    def change(self, keep: bool = True) -> Iterator[Change]:
        """Within a turn: edit the draft in the block, and all of it takes effect or none."""
        books, self.draft.now = self._books, self._clock()
        touched: set[int] = set()
        self.draft.touched = touched
        change = Change(books, self.draft, self.draft.now, books.drained, books.usage_from)
        loosened, done = set(self.draft.loosened), False
        try:
            yield change
            if keep and not change.is_empty():
                self._carry_out(change)
            done = keep
        finally:
            self.draft.touched = None
            if not done:
                self._restore_draft(touched)
                self.draft.loosened = loosened

    def solve(self, change: Change, work: Callable[[], T]) -> T:
        """Run work on the draft in the worker thread, and add its time to the change's."""

        def timed() -> T:
            started = time.perf_counter()
            result = work()
            change.decide_s += time.perf_counter() - started
            return result

        result: T = tpool.execute(timed)
        return result

    def call_store(self, call: Callable[[], T]) -> T:
        """Calls that block a thread queue here: eventlet's locks do not work between threads."""
        if not self._store.blocks_thread:
            return call()
        with self._store_thread:
            result: T = tpool.execute(call)
        return result

    def _carry_out(self, change: Change) -> None:
        records = change.records()
        before = [self._books.records[key] for key in records if key in self._books.records]
        started = time.perf_counter()
        with self._dataplane.changing(before, [*filter(None, records.values())]):
            install_s = time.perf_counter() - started if records else None
            self._record(change)
        for entry in change.entries:
            for observer in self.observers:
                observer(Decided(entry, change.decide_s / len(change.entries), install_s))

    def _record(self, change: Change) -> None:
        books = self._books
        books.closing_at = self._clock()
        try:
            commit = Commit(change, books.closing_at, self._limits)
            documents = commit.documents()
            self._in_store(lambda: self._store.commit(documents))
            commit.enter_in_books()
        finally:
            books.closing_at = None

    def _in_store(self, call: Callable[[], T]) -> T:
        try:
            result = self.call_store(call)
        except StoreError as error:
            if str(error) != self.store_trouble:
                log.error("%s", error)
            self.store_trouble = str(error)
            if isinstance(error, TermEndedError):
                self.step_down(None)  # The next leader sets the switches right from the store.
            raise
        self.store_trouble = None
        return result

    def _restore_draft(self, ids: set[int]) -> None:
        copy_into(self.draft, {key: self._books.records.get(key) for key in ids})

    def _require_lead(self) -> None:
        if not self.leads:
            raise NotLeaderError(self.leader_url)
