"""The one writer. It makes every change, so concurrent requests cannot overbook a link.

Changes wait in `Turns`. The writer takes those that are waiting as one *batch*, and then:

1. Decides each in turn on the `Draft`, after `open_batch` has done whatever is due.
2. Has the switches confirm the new paths and the throttles.
3. Stores the batch in one transaction, and applies it to the `State`, where readers see it.
4. Has the switches remove old paths and raise rates, and only then answers the callers.

If step 2 or 3 fails, the draft and the switches are rolled back to the state.
"""

import logging
import time
from collections.abc import Callable
from typing import TypeVar

from eventlet import tpool
from eventlet.semaphore import Semaphore

from provisioner_app.control.model.applied_network import AppliedNetwork
from provisioner_app.control.model.callers import Caller
from provisioner_app.control.model.dataplane import Dataplane
from provisioner_app.control.model.decisions import Decided
from provisioner_app.control.model.exceptions import NotInstalledError, NotLeaderError
from provisioner_app.control.model.problems import Problem
from provisioner_app.control.state.carried import Carried
from provisioner_app.control.state.change import Change
from provisioner_app.control.state.commit import Commit, Limits, NetworkCommit
from provisioner_app.control.state.draft import Draft
from provisioner_app.control.state.state import State
from provisioner_app.control.writer.turns import Job, Turns
from provisioner_app.settings import Settings
from provisioner_app.store.base import LeaderTerm, Snapshot, Store, StoreError, TermEndedError

T = TypeVar("T")
log = logging.getLogger(__name__)

MAX_BATCH = 64
_SMALL_BATCH = 8  # A batch of this size costs little more than one change.
_DECIDING_S = 0.25  # After deciding for this long, a batch takes no more changes.
# For a batch that switches fail. The last try takes one job and reroutes nothing, so that a switch
# which fails every reroute cannot hold up other changes.
_TRIES = 3


class Writer:
    """A batch starts as soon as the last one ends, so a lone change does not wait for others."""

    def __init__(
        self, settings: Settings, state: State, store: Store, dataplane: Dataplane
    ) -> None:
        self.observers: list[Callable[[Decided], None]] = []
        self.open_batch: Callable[[Change], None] = lambda _: None  # Set by `BackgroundTasks`.
        self.leader_url: str | None = None
        self.store_error: str | None = None
        self.draft = Draft(state)
        self.turns = Turns(settings.max_waiting, self._write_batch)
        self.lock = Semaphore()  # The writer's lock. No batch runs while another task holds it.
        self._state, self._store, self._dataplane = state, store, dataplane
        self._limits = Limits(settings.history, settings.idempotency_keys)
        self._store_lock = Semaphore()
        self._leads = False
        self._term: LeaderTerm | None = None
        self._failed_batches = 0  # Batches in a row that a switch did not confirm.

    @property
    def leads(self) -> bool:
        return self._leads and (self._term is None or self._term.valid())

    def require_lead(self) -> None:
        if not self.leads:
            raise NotLeaderError(self.leader_url)

    def problems(self) -> list[Problem]:
        found = [Problem.model_validate(each) for each in self._store.problems()]
        if self.store_error:
            found.append(Problem(kind="store", subject="store", detail=self.store_error))
        return found

    def set_store_error(self, error: str | None) -> None:
        if error and error != self.store_error:
            log.error("%s", error)
        self.store_error = error

    def lead(self, term: LeaderTerm | None, followed: Snapshot | None) -> None:
        """Load the store and start to accept changes.

        A standby that takes over gives the last snapshot that it `followed`, and loads only what
        differs from it.
        """
        with self.lock:
            self._state.load(self._call_and_report(self._store.load), followed)
            if not self._state.applied.digests:
                self._store_network()
            if self.draft.topology is not self._state.topology:
                self.draft = Draft(self._state)
            self.draft.roll_back(everything=True)
            self._dataplane.start_leading(term)
            self._leads, self._term, self.leader_url = True, term, None

    def _store_network(self) -> None:
        """A new store, or one from an earlier release, has the network that it is first led on."""
        network = self._state.applied._replace(digests=(self._state.applied.digest,))
        self._call_and_report(lambda: self._store.commit({("meta", "network"): network.document()}))
        self._state.applied = network

    def switch_network(self, draft: Draft, carried: Carried, network: AppliedNetwork) -> None:
        """Store a reload, and go on with its draft. The caller holds the lock."""
        self._store_and_apply(NetworkCommit(self._state, draft, self._limits, carried, network))
        self.draft.discard()
        self.draft, draft.unsettled = draft, True
        self._tell_observers(None)

    def step_down(self, leader_url: str | None) -> None:
        self._leads, self.leader_url = False, leader_url
        self._dataplane.stop_leading()

    def write(
        self, decide: Callable[[Change], T], caller: Caller | None, always_retry: bool = False
    ) -> T:
        """Queue `decide` and wait for its result. It is called again if its batch is retried."""
        self.require_lead()
        return self.turns.wait_for(decide, caller, always_retry)

    def call_store(self, call: Callable[[], T]) -> T:
        """Run a store call, in a worker thread if it would block the green threads."""
        if not self._store.blocks_thread:
            return call()
        with self._store_lock:  # Queue here, since eventlet's locks do not work between threads.
            result: T = tpool.execute(call)
        return result

    def _write_batch(self) -> None:
        with self.lock:
            size, is_last_try = self._batch_size(), self._failed_batches == _TRIES - 1
            jobs = [self.turns.pop()]
            self.draft.begin(self._state.clock(), may_place=not is_last_try)
            try:
                self.require_lead()
                self._decide(jobs, 1 if is_last_try else size)
                # When changes are queueing, do not wait for the switches to remove old rules.
                self._install_and_store(busy=len(jobs) > 1)
            except Exception as error:
                self.draft.roll_back()
                self._retry_or_fail(jobs, error, is_last_try)
            else:
                self._failed_batches = 0
                for job in jobs:
                    job.answer(job.outcome)

    def _batch_size(self) -> int:
        """End the batch early, so that a caller with few changes does not wait for a backlog."""
        fair = self.turns.jobs_until_a_caller_is_done() or MAX_BATCH
        return min(MAX_BATCH, max(_SMALL_BATCH, fair))

    def _decide(self, jobs: list[Job], size: int) -> None:
        """Decide the first job, and more while the batch has room.

        `jobs` grows during the loop, so that the caller has them all even after an exception.
        """
        deadline = time.monotonic() + _DECIDING_S
        with self.draft.change() as change:
            self.open_batch(change)
        if change.entries:  # Rerouted and starting connections must not wait for a long batch.
            size = 1
        for job in jobs:
            try:
                with self.draft.change() as change:
                    job.outcome, job.change = job.decide(change), change
            except Exception as error:
                job.outcome, job.change = error, None
            self.turns.charge(job, change.cpu_s)
            has_room = len(jobs) < size and time.monotonic() < deadline
            # A costly job waits for the next batch, so that the jobs so far do not wait for it.
            if has_room and self.turns and not self.turns.next_is_costly():
                jobs.append(self.turns.pop())

    def _install_and_store(self, busy: bool) -> None:
        state = self._state
        commit = Commit(state, self.draft, self._limits)
        if commit.is_empty():
            return
        before = [state.records[key] for key in commit.records if key in state.records]
        after, started = [*filter(None, commit.records.values())], time.perf_counter()
        with self._dataplane.changing(before, after, busy):
            install_s = time.perf_counter() - started
            self._store_and_apply(commit)
        self._tell_observers(install_s)

    def _tell_observers(self, install_s: float | None) -> None:
        for change in self.draft.changes:
            for entry in change.entries:
                decide_s = change.decide_s / len(change.entries)
                for observer in self.observers:
                    observer(Decided(entry, decide_s, install_s if change.records else None))

    def _store_and_apply(self, commit: Commit) -> None:
        state = self._state
        state.committing_at = state.clock()
        try:
            documents = commit.documents(state.committing_at)
            self._call_and_report(lambda: self._store.commit(documents))
            commit.apply_to_state()
        finally:
            state.committing_at = None

    def _retry_or_fail(self, jobs: list[Job], error: Exception, is_last_try: bool) -> None:
        """If a switch failed, retry the jobs that did not need it. Any other error fails all."""
        again = []
        if isinstance(error, NotInstalledError) and not is_last_try:
            log.warning("%s", error)
            again = [
                job for job in jobs if job.always_retry or not _needed_failed_switch(job, error)
            ]
        self._failed_batches = self._failed_batches + 1 if again else 0
        self.turns.put_back(again)
        for job in jobs:
            if job not in again:
                job.answer(error)

    def _call_and_report(self, call: Callable[[], T]) -> T:
        try:
            result = self.call_store(call)
        except StoreError as error:
            self.set_store_error(str(error))
            if isinstance(error, TermEndedError):
                self.step_down(None)  # The next leader repairs the switches from the store.
            raise
        self.store_error = None
        return result


def _needed_failed_switch(job: Job, error: NotInstalledError) -> bool:
    records = filter(None, job.change.records.values()) if job.change else ()
    return any(
        record.id in error.connections
        or not error.nodes.isdisjoint(record.path.nodes + record.backup_path.nodes)
        for record in records
    )
