"""The one writer. Waiting changes are decided in turn, then confirmed and recorded together."""

import logging
import time
from collections.abc import Callable
from typing import TypeVar

from eventlet import tpool
from eventlet.semaphore import Semaphore

from provisioner_app.control.model.callers import Caller
from provisioner_app.control.model.dataplane import Dataplane
from provisioner_app.control.model.decisions import Decided
from provisioner_app.control.model.exceptions import NotInstalledError, NotLeaderError
from provisioner_app.control.model.problems import Problem
from provisioner_app.control.state.change import Change
from provisioner_app.control.state.commit import Commit, Limits
from provisioner_app.control.state.draft import Draft
from provisioner_app.control.state.state import State
from provisioner_app.control.writer.turns import Job, Turns
from provisioner_app.settings import Settings
from provisioner_app.store.base import LeaderTerm, Snapshot, Store, StoreError, TermEndedError

T = TypeVar("T")
log = logging.getLogger(__name__)

MAX_BATCH = 64
_SMALL_BATCH = 8  # Costs little more than one change alone.
_DECIDING_S = 0.25  # After this long, a batch takes no more.
_TRIES = 3


class Writer:
    """A batch is whatever waits when the last one is done, so a lone change waits for nothing.

    Each batch opens with `catch_up`. Nobody is answered until it is confirmed and recorded.
    """

    def __init__(
        self, settings: Settings, state: State, store: Store, dataplane: Dataplane
    ) -> None:
        self.observers: list[Callable[[Decided], None]] = []
        self.catch_up: Callable[[Change], None] = lambda _: None
        self.leader_url: str | None = None
        self.store_trouble: str | None = None
        self.draft = Draft(state, settings.vlans)
        self.turns = Turns(settings.max_waiting, self._write_batch)
        self.alone = Semaphore()  # Whoever holds it holds every change off.
        self._state, self._store, self._dataplane = state, store, dataplane
        self._limits = Limits(settings.history, settings.idempotency_keys)
        self._store_thread = Semaphore()
        self._leads = False
        self._term: LeaderTerm | None = None
        self._setbacks = 0  # Batches in a row that a switch did not confirm.

    @property
    def leads(self) -> bool:
        return self._leads and (self._term is None or self._term.valid())

    def require_lead(self) -> None:
        if not self.leads:
            raise NotLeaderError(self.leader_url)

    def problems(self) -> list[Problem]:
        found = [Problem.model_validate(each) for each in self._store.problems()]
        if self.store_trouble:
            found.append(Problem(kind="store", subject="store", detail=self.store_trouble))
        return found

    def lead(self, term: LeaderTerm | None, followed: Snapshot | None) -> None:
        """Start from what the store holds. The books hold what was `followed` already."""
        with self.alone:
            self._state.load(self._in_store(self._store.load), followed)
            self.draft.take_back(everything=True)
            self._dataplane.start_leading(term)
            self._leads, self._term, self.leader_url = True, term, None

    def step_down(self, leader_url: str | None) -> None:
        self._leads, self.leader_url = False, leader_url
        self._dataplane.stop_leading()

    def write(
        self, decide: Callable[[Change], T], caller: Caller | None, insists: bool = False
    ) -> T:
        """Have `decide` make a change in its turn. It may be called again, on a new one."""
        self.require_lead()
        return self.turns.wait_for(decide, caller, insists)

    def call_store(self, call: Callable[[], T]) -> T:
        """Calls that block a thread queue here: eventlet's locks do not work between threads."""
        if not self._store.blocks_thread:
            return call()
        with self._store_thread:
            result: T = tpool.execute(call)
        return result

    def _write_batch(self) -> None:
        with self.alone:
            size, is_last_try = self._batch_size(), self._setbacks == _TRIES - 1
            jobs = [self.turns.pop()]
            self.draft.begin(self._state.clock(), may_place=not is_last_try)
            try:
                self.require_lead()
                self._decide(jobs, 1 if is_last_try else size)
                self._carry_out(busy=len(jobs) > 1)
            except Exception as error:
                self.draft.take_back()
                self._fail(jobs, error, is_last_try)
            else:
                self._setbacks = 0
                for job in jobs:
                    job.answer(job.outcome)

    def _batch_size(self) -> int:
        """A caller with few changes is not kept waiting for the rest of another's many."""
        fair = self.turns.until_one_is_served() or MAX_BATCH
        return min(MAX_BATCH, max(_SMALL_BATCH, fair))

    def _decide(self, jobs: list[Job], size: int) -> None:
        """The first job, and as many more as the batch has room for."""
        deadline = time.monotonic() + _DECIDING_S
        with self.draft.change() as change:
            self.catch_up(change)
        if change.entries:  # Traffic that a failure has cut waits for this batch.
            size = 1
        for job in jobs:
            try:
                with self.draft.change() as job.change:
                    job.outcome = job.decide(job.change)
            except Exception as error:
                job.outcome, job.change = error, None
            if self.turns and len(jobs) < size and time.monotonic() < deadline:
                jobs.append(self.turns.pop())

    def _carry_out(self, busy: bool) -> None:
        state = self._state
        commit = Commit(state, self.draft, self._limits)
        if commit.is_empty():
            return
        before = [state.records[key] for key in commit.records if key in state.records]
        after, started = [*filter(None, commit.records.values())], time.perf_counter()
        with self._dataplane.changing(before, after, busy):
            install_s = time.perf_counter() - started
            self._record(commit)
        for change in self.draft.changes:
            for entry in change.entries:
                decide_s = change.decide_s / len(change.entries)
                for observer in self.observers:
                    observer(Decided(entry, decide_s, install_s if change.records else None))

    def _record(self, commit: Commit) -> None:
        state = self._state
        state.closing_at = state.clock()
        try:
            documents = commit.close(state.closing_at)
            self._in_store(lambda: self._store.commit(documents))
            commit.apply_to_state()
        finally:
            state.closing_at = None

    def _fail(self, jobs: list[Job], error: Exception, is_last_try: bool) -> None:
        """If a switch is the cause, only the changes that needed it. The rest are decided again."""
        again = []
        if isinstance(error, NotInstalledError) and not is_last_try:
            log.warning("%s", error)
            again = [job for job in jobs if job.insists or not _needed(job, error)]
        self._setbacks = self._setbacks + 1 if again else 0
        self.turns.put_back(again)
        for job in jobs:
            if job not in again:
                job.answer(error)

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


def _needed(job: Job, error: NotInstalledError) -> bool:
    records = filter(None, job.change.records.values()) if job.change else ()
    return any(
        record.id in error.connections or not error.nodes.isdisjoint(record.path.nodes)
        for record in records
    )
