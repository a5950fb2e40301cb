"""The default store: one SQLite file, written by one controller."""

import fcntl
import os
import re
import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from itertools import chain
from pathlib import Path

from provisioner_app.store.base import Changes, Snapshot, StoreError, UsagePage, UsageScan
from provisioner_app.store.format import (
    check_format,
    checked,
    current_format,
    difference,
    empty,
    encode,
    upgraded,
)
from provisioner_app.store.migrations import MIGRATIONS, Migration

MEMORY = ":memory:"
APPLICATION_ID = int.from_bytes(b"PROV")

_SCHEMA = """CREATE TABLE documents (
    collection TEXT NOT NULL, key TEXT NOT NULL, document TEXT NOT NULL,
    PRIMARY KEY (collection, key))"""
# Usage has its own table, so that start-up reads none of it. The columns repeat the fields that a
# scan filters by.
_USAGE_SCHEMA = """CREATE TABLE IF NOT EXISTS usage (
    key TEXT PRIMARY KEY, tenant TEXT, from_s REAL, to_s REAL, document TEXT NOT NULL)
    WITHOUT ROWID"""
_USAGE_PAGE = 5000  # Keys read at a time. A commit waits for one page at most.

_CAUSES = {
    sqlite3.SQLITE_FULL: "its disk is full. Free some space; nothing was changed",
    sqlite3.SQLITE_READONLY: "it is read-only. Check the disk and the file's permissions",
    sqlite3.SQLITE_CANTOPEN: "it cannot be opened. Check the disk and the folder's permissions",
    sqlite3.SQLITE_IOERR: "its disk is full or failing",
    sqlite3.SQLITE_BUSY: "another program has locked it",
    sqlite3.SQLITE_NOTADB: "it is not a Provisioner store, and was left as it is",
    sqlite3.SQLITE_CORRUPT: "it is damaged, and was left as it is. Restore it from a backup",
}


class SqliteStore:
    """Each commit is one transaction, flushed to the disk before it returns."""

    blocks_thread = True

    def __init__(self, location: str, migrations: Sequence[Migration] = MIGRATIONS) -> None:
        self._name = f"the store {location}"
        self._path = None if location == MEMORY else _resolve(location)
        self._lock = threading.Lock()
        with _as_store_error(self._name), ExitStack() as resources:
            if self._path:
                resources.enter_context(_sole_writer(self._path, self._name))
            self._database = resources.enter_context(_connect(str(self._path or MEMORY)))
            self._prepare(migrations)
            self._file = self._path.stat() if self._path else None
            self._resources = resources.pop_all()

    def load(self, with_usage: bool = False) -> Snapshot:
        with self._lock, _as_store_error(self._name):
            return _read(self._database, self._name, with_usage)

    def usage(self, scan: UsageScan) -> UsagePage:
        keys = "FROM usage WHERE key > :after AND key < :before"
        with self._lock, _as_store_error(self._name):
            last = self._database.execute(
                f"SELECT key {keys} ORDER BY key LIMIT 1 OFFSET {_USAGE_PAGE - 1}", scan._asdict()
            ).fetchone()
            # The space sorts just after the last key.
            page = scan._replace(before=f"{last[0]} ") if last else scan
            rows = self._database.execute(
                f"SELECT document {keys} AND to_s > :from_s AND from_s < :to_s"
                " AND (:tenant IS NULL OR tenant = :tenant) ORDER BY key",
                page._asdict(),
            )
            return UsagePage([text for (text,) in rows], last and scan._replace(after=last[0]))

    def commit(self, changes: Changes) -> None:
        with self._lock, _as_store_error(self._name), self._database:
            self._check_file_is_in_place()
            self._database.execute("BEGIN IMMEDIATE")
            _write(self._database, changes)

    def problems(self) -> list[dict[str, str]]:
        return []

    def close(self) -> None:
        with self._lock:
            self._resources.close()

    def _prepare(self, migrations: Sequence[Migration]) -> None:
        database = self._database
        found = _format_of(database, self._name, migrations)
        database.execute("PRAGMA journal_mode = WAL")  # Lets an export read while we write.
        database.execute("PRAGMA synchronous = FULL")
        database.execute("PRAGMA fullfsync = ON")  # On macOS, fsync stops at the drive's cache.
        changes: Changes = {}
        if found and found < current_format(migrations):
            old = _read(database, self._name)
            changes = difference(old, upgraded(old, found, self._name, migrations))
            with _connect(f"{self._path}.format-{found}") as backup:
                database.backup(backup)
        with database:
            # This also tests at start-up that the file is writable.
            database.execute("BEGIN IMMEDIATE")
            if not found:
                database.execute(_SCHEMA)
                database.execute(f"PRAGMA application_id = {APPLICATION_ID}")
            if found != current_format(migrations):
                database.execute(_USAGE_SCHEMA)
                _write(database, changes)
                database.execute(f"PRAGMA user_version = {current_format(migrations)}")

    def _check_file_is_in_place(self) -> None:
        # SQLite would go on writing to a deleted file, and the next start would find none of it.
        if not (self._path and self._file):
            return
        if not (self._path.exists() and os.path.samestat(self._path.stat(), self._file)):
            raise StoreError(
                f"{self._name} was moved, deleted or replaced while in use."
                " Put it back, or restart the controller"
            )


def read_sqlite(location: str) -> Snapshot:
    """A consistent snapshot of a store that a controller may be using. It writes nothing."""
    name = f"the store {location}"
    with _as_store_error(name):
        path = _resolve(location)
        if not path.exists():
            raise StoreError(f"{name} does not exist")
        # SQLite creates files beside the store even to read it. In a read-only folder, open it as
        # immutable instead. That is safe only if there is no write-ahead log.
        immutable = not os.access(path.parent, os.W_OK) and not Path(f"{path}-wal").exists()
        with _connect(f"{path.as_uri()}?mode=ro&immutable={immutable:d}") as database:
            database.execute("BEGIN")
            found = _format_of(database, name, MIGRATIONS)
            return upgraded(_read(database, name, found > 1), found, name) if found else empty()


@contextmanager
def keeping_file_owner(location: str) -> Iterator[None]:
    """Give the files that root creates for a store to the owner of the store or of its folder.

    A service's user may not exist while the service is stopped, so only root can restore its store.
    """
    path = _resolve(location)

    def roots_files() -> set[Path]:
        ours = re.compile(re.escape(path.name) + r"(-wal|-shm|\.lock|\.format-\d+)?")
        found = {each: each.lstat() for each in path.parent.iterdir() if ours.fullmatch(each.name)}
        return {
            each for each, status in found.items() if (status.st_uid, status.st_nlink) == (0, 1)
        }

    owner = next((s for p in (path, path.parent) if p.exists() and (s := p.stat()).st_uid), None)
    if os.geteuid() or not owner:
        yield
        return
    with _as_store_error(f"the store {location}"):
        # Root's existing files change owner only if the block succeeds, which proves that they are
        # a store and not in use.
        untouched = roots_files()
        try:
            yield
            untouched = set()
        finally:
            for each in roots_files() - untouched:
                os.chown(each, owner.st_uid, owner.st_gid, follow_symlinks=False)


def _resolve(location: str) -> Path:
    # Follow symbolic links, so that two names for one file share one lock.
    path = Path(os.path.realpath(os.path.expanduser(location)))  # noqa: PTH111
    with _as_store_error(f"the store {location}"):
        if not path.parent.is_dir():
            raise StoreError(f"the store's folder {path.parent} does not exist. Create it first")
        if path.exists() and not path.is_file():
            raise StoreError(
                f"the store {location} is not a file. Name one, such as provisioner.db"
            )
        if path.exists() and path.stat().st_size == 1:  # SQLite would take it for empty.
            raise StoreError(f"cannot use the store {location}: {_CAUSES[sqlite3.SQLITE_NOTADB]}")
    return path


def _connect(target: str) -> closing[sqlite3.Connection]:
    return closing(
        sqlite3.connect(target, timeout=2, isolation_level=None, check_same_thread=False, uri=True)
    )


def _format_of(database: sqlite3.Connection, name: str, migrations: Sequence[Migration]) -> int:
    """The format of an intact store, or 0 for an empty file. Otherwise raises `StoreError`."""
    owner, found, tables = database.execute(
        "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master)"
        " FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if not (owner or found or tables):
        return 0
    if owner != APPLICATION_ID:
        raise StoreError(f"cannot use {name}: {_CAUSES[sqlite3.SQLITE_NOTADB]}")
    check_format(found, name, migrations)
    if database.execute("PRAGMA integrity_check(documents)").fetchone() != ("ok",):
        raise StoreError(f"cannot use {name}: {_CAUSES[sqlite3.SQLITE_CORRUPT]}")
    return int(found)


def _read(database: sqlite3.Connection, name: str, with_usage: bool = False) -> Snapshot:
    snapshot = empty()
    rows = database.execute("SELECT collection, key, document FROM documents ORDER BY 1, 2")
    usage = database.execute("SELECT 'usage', key, document FROM usage") if with_usage else ()
    for table, key, text in chain(rows, usage):
        snapshot[table].texts[key] = checked(table, key, text, name)
    return snapshot


def _write(database: sqlite3.Connection, changes: Changes) -> None:
    for (table, key), text in encode(changes).items():
        document = changes[table, key]
        if table == "usage" and document is None:
            database.execute("DELETE FROM usage WHERE key = ?", (key,))
        elif table == "usage" and document is not None:
            row = key, *map(document.get, ("tenant", "from", "to")), text
            database.execute("INSERT OR REPLACE INTO usage VALUES (?, ?, ?, ?, ?)", row)
        elif document is None:
            database.execute("DELETE FROM documents WHERE collection = ? AND key = ?", (table, key))
        else:
            database.execute(
                "INSERT INTO documents VALUES (?, ?, ?)"
                " ON CONFLICT (collection, key) DO UPDATE SET document = excluded.document",
                (table, key, text),
            )


@contextmanager
def _sole_writer(path: Path, name: str) -> Iterator[None]:
    """Hold a lock that is released when the process ends, even by a crash.

    The lock is on a separate file, because closing any descriptor of the database would drop
    SQLite's own locks.
    """
    with Path(f"{path}.lock").open("a+b", buffering=0) as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            holder = os.pread(lock.fileno(), 20, 0)
            raise StoreError(
                f"{name} is in use by another controller"
                + (f" (process {holder.decode()})" if holder.isdigit() else "")
                + ". Stop that one, or name another store"
            ) from None
        with suppress(OSError):  # The process id is only for the message above.
            lock.truncate(0)
            lock.write(b"%d" % os.getpid())
        yield


@contextmanager
def _as_store_error(name: str) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        raise StoreError(f"cannot use {name}: {_CAUSES.get(code, error)}") from error
    except OSError as error:
        raise StoreError(
            f"cannot use {name}: {error.strerror.lower() if error.strerror else error}"
        ) from error
