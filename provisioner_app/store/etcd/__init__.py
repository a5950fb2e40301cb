"""The replicated store: documents in etcd, written only by the leader, which holds a lease.

`EtcdStore` is built from `cluster` (requests and retries), `keys` (the key layout), `term` (the
lease), `mirror` (reading), `journal` (large commits) and `usage_scan`.
"""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from provisioner_app.store.base import (
    Changes,
    Snapshot,
    StoreError,
    TermEndedError,
    UsagePage,
    UsageScan,
)
from provisioner_app.store.etcd.cluster import Cluster, Json, RefusedError
from provisioner_app.store.etcd.journal import Writes, journal_transactions, transactions
from provisioner_app.store.etcd.keys import (
    DATA,
    FORMAT,
    JOURNAL,
    LEADER,
    USAGE,
    Keys,
    entries_of,
    value_of,
)
from provisioner_app.store.etcd.mirror import Mirror, format_in
from provisioner_app.store.etcd.term import EtcdTerm
from provisioner_app.store.etcd.usage_scan import read_usage
from provisioner_app.store.format import (
    check_format,
    current_format,
    difference,
    encode,
    upgraded,
)
from provisioner_app.store.location import EtcdAccess, parse_etcd
from provisioner_app.store.migrations import MIGRATIONS, Migration

_OFFLINE_LEASE_S = 10
# In revisions: more than ten busy minutes write, but far too few to fill etcd.
_LONG_HISTORY = 50_000


@dataclass(frozen=True)
class Leader:
    url: str  # Empty if the leader is an offline command, such as an import.
    lease: str


class EtcdStore:
    """Anyone may read. To commit, win a `campaign`, keep its term alive, and `load`."""

    blocks_thread = False

    def __init__(
        self, location: str, access: EtcdAccess, migrations: Sequence[Migration] = MIGRATIONS
    ) -> None:
        endpoints, prefix = parse_etcd(location)
        self._cluster = Cluster(endpoints, access)
        self._keys = Keys(prefix)
        self._name = f"the store {location}"
        self._migrations = migrations
        self._mirror = self._new_mirror()
        self._term: EtcdTerm | None = None
        self._loaded_in: EtcdTerm | None = None
        # The transactions that still have to copy a journal into place and delete it.
        self._journal_steps: list[list[Json]] = []
        self._compact_to = 1  # Compacting to 1 deletes nothing, but tests our permission.
        self._history_grows = False
        self.closed = False

    def load(self, with_usage: bool = False) -> Snapshot:
        # The caller takes over the mirror's documents, since a leader needs no mirror.
        term, mirror, self._mirror = self._term, self._mirror, self._new_mirror()
        if with_usage:
            mirror = self._new_mirror(with_usage)
        mirror.catch_up()
        stored, found = mirror.contents()
        snapshot = self._upgraded(stored, found)
        if term and term.valid():
            self._journal_steps = []
            if mirror.journal_left:
                self._queue_journal_steps(transactions(self._keys, mirror.unfinished()))
            if found != (current := current_format(self._migrations)):
                self._commit(term, _writes(difference(stored, snapshot)) | {FORMAT: str(current)})
            self._loaded_in = term
        return snapshot

    def usage(self, scan: UsageScan) -> UsagePage:
        return read_usage(self._cluster, self._keys, scan, self._name)

    def commit(self, changes: Changes) -> None:
        if self._loaded_in is None:
            raise TermEndedError("this controller does not lead")
        self._commit(self._loaded_in, _writes(changes))

    def close(self) -> None:
        self.closed = True
        if self._term:
            self._term.resign()
        self._term = None
        self._cluster.close()

    def read(self) -> Snapshot:
        """A consistent snapshot, with usage. Raises `StoreError` if the store does not exist."""
        mirror = self._new_mirror(with_usage=True)
        mirror.catch_up()
        stored, found = mirror.contents()
        if found is None:
            raise StoreError(f"{self._name} does not exist: etcd has nothing under its prefix")
        return self._upgraded(stored, found)

    def news(self) -> Snapshot | None:
        """A new snapshot if the store was written since the last call, or else None."""
        return self._upgraded(*self._mirror.contents()) if self._mirror.catch_up() else None

    def leader(self) -> Leader | None:
        """The lease's holder. Raises `StoreError` if this release cannot read the store."""
        reads = [self._keys.get(LEADER), self._keys.get(FORMAT)]
        entry, version = entries_of(self._cluster.call("kv/txn", {"success": reads}))
        if version:
            check_format(format_in(value_of(version)), self._name, self._migrations)
        if not entry:
            return None
        leader = Leader(value_of(entry).decode(errors="replace"), entry.get("lease", "0"))
        if self._term and self._term.lease == leader.lease and not self._term.valid():
            # Our term ended while etcd was unreachable, but etcd then extended the lease.
            self._term.resign()
            return None
        return leader

    def campaign(self, url: str, lease_s: int) -> EtcdTerm | None:
        """Try to become the leader. Returns the new term, or None if another controller leads."""
        term = self._term = EtcdTerm(self._cluster, self._keys, lease_s)
        won = False
        try:
            won = term.claim(url) and not self.closed
        finally:
            if not won:
                term.resign()
        return term if won else None

    @contextmanager
    def held(self) -> Iterator[None]:
        """Be the leader during the block, so that an offline command can write."""
        leader = self.leader()
        if leader or not (term := self.campaign("", _OFFLINE_LEASE_S)):
            who = f"the controller at {leader.url}" if leader and leader.url else "another program"
            raise StoreError(f"{self._name} is in use by {who}. Stop every controller first")
        threading.Thread(target=term.keep_alive, daemon=True).start()
        try:
            yield
        finally:
            term.resign()

    def compact(self) -> None:
        """Compact etcd's history up to the previous call. If forbidden, check that etcd does."""
        anything = {"key": self._keys.key(FORMAT)}
        now = int(self._cluster.call("kv/range", anything)["header"]["revision"])
        revision, self._compact_to = self._compact_to, now
        try:
            self._call_unless_compacted("kv/compaction", {"revision": revision})
            self._history_grows = False
        except RefusedError as refusal:
            if "permission denied" not in refusal.reason:
                raise
            # Newer etcd releases let only root compact, and do not say whether auto-compaction is
            # on. So test whether an old revision can still be read.
            long_ago = now - _LONG_HISTORY
            self._history_grows = long_ago > 0 and self._call_unless_compacted(
                "kv/range", anything | {"revision": long_ago}
            )

    def problems(self) -> list[dict[str, str]]:
        if not (self._history_grows and self._term and self._term.valid()):
            return []
        detail = (
            f"etcd holds over {_LONG_HISTORY:,} old revisions and lets only its root compact them,"
            " so it will fill up. Start every member with --auto-compaction-retention=5m"
        )
        return [{"kind": "store_history", "subject": "etcd", "detail": detail}]

    def _call_unless_compacted(self, path: str, request: Json) -> bool:
        """False if etcd has already forgotten the request's revision."""
        try:
            self._cluster.call(path, request)
        except RefusedError as refusal:
            if "has been compacted" not in refusal.reason:
                raise
            return False
        return True

    def _commit(self, term: EtcdTerm, writes: Writes) -> None:
        batches = transactions(self._keys, writes)
        self._finish_journal(term)  # Otherwise an older journal would hide these writes.
        if len(batches) == 1:
            term.write(batches[0])
            return
        # If etcd refuses a part, the parts already written must only be deleted.
        self._queue_journal_steps([])
        for transaction in journal_transactions(self._keys, writes):
            term.write(transaction)
        self._queue_journal_steps(batches)
        # The commit is made. A later commit or leader can finish the copy.
        with suppress(StoreError):
            self._finish_journal(term)

    def _queue_journal_steps(self, batches: list[list[Json]]) -> None:
        self._journal_steps = [*batches, [self._keys.clear(JOURNAL)]]

    def _finish_journal(self, term: EtcdTerm) -> None:
        steps = self._journal_steps
        while steps:
            term.write(steps[0])
            del steps[0]

    def _upgraded(self, stored: Snapshot, found: int | None) -> Snapshot:
        return stored if found is None else upgraded(stored, found, self._name, self._migrations)

    def _new_mirror(self, with_usage: bool = False) -> Mirror:
        return Mirror(self._cluster, self._keys, self._name, with_usage)


def _writes(changes: Changes) -> Writes:
    return {
        USAGE + key if table == "usage" else f"{DATA}{table}/{key}": text
        for (table, key), text in encode(changes).items()
    }
