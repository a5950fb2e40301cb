"""A whole store as one JSON file, for backups and for moving between stores."""

import json
import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path

from provisioner_app.core.errors import InputError
from provisioner_app.formats.files.documents import parse_json
from provisioner_app.formats.files.text import (
    MAX_FILE_CHARS,
    naming,
    quoted,
    read_lines,
    read_text,
    writing,
)
from provisioner_app.store.base import TABLES, Snapshot, Store, StoreError, Table
from provisioner_app.store.format import (
    check_format,
    current_format,
    difference,
    empty,
    encode,
    upgraded,
)
from provisioner_app.store.json_table import Documents
from provisioner_app.store.location import EtcdAccess, is_etcd
from provisioner_app.store.sqlite import SqliteStore, keeping_file_owner, read_sqlite

_MARK = "provisioner_store_format"
_FORMAT_1_TABLES: tuple[Table, ...] = ("connections", "decisions", "idempotency", "meta")


def read_store(location: str, access: EtcdAccess) -> Snapshot:
    """A consistent snapshot of a store, even while a controller is using it."""
    if not is_etcd(location):
        return read_sqlite(location)
    from provisioner_app.store.etcd import EtcdStore

    with closing(EtcdStore(location, access)) as store:
        return store.read()


def fill_store(location: str, access: EtcdAccess, snapshot: Snapshot, replace: bool) -> None:
    """Replace the contents of a store that is not in use with the snapshot, in one commit."""
    with _opened_for_writing(location, access) as store:
        present = store.load(with_usage=True)
        # A controller that has only been started has stored its network, and nothing to lose.
        holds_nothing = not any(x for table in present.values() for x in table if x != "network")
        if not (holds_nothing or replace):
            raise StoreError(
                f"the store {location} is not empty (connections: {len(present['connections'])},"
                f" decisions: {len(present['decisions'])}). Give --replace to discard what it holds"
            )
        store.commit(difference(present, snapshot))


def write_export(path: Path, snapshot: Snapshot) -> None:
    """Write one document to a line. Refuses to overwrite any file but an earlier export."""
    with naming(path):
        if path.exists() and not (path.is_file() and _is_replaceable(path)):
            raise InputError("it exists and is not an export, so it was left as it is")
    with writing(path) as file:
        os.fchmod(file.fileno(), 0o600)  # It holds every tenant's connections.
        now = datetime.now(UTC).isoformat(timespec="seconds")
        file.write(f'{{"{_MARK}": {current_format()},\n"exported_at": "{now}"')
        for table in TABLES:
            file.write(f',\n"{table}": {{')
            for number, (key, document) in enumerate(snapshot[table].items()):
                file.write(f"{',' if number else ''}\n  {json.dumps(key)}: {json.dumps(document)}")
            file.write("\n}")
        file.write("}\n")
        file.flush()
        os.fsync(file.fileno())


def read_export(path: Path) -> Snapshot:
    """Read an export of this release or an earlier one, and upgrade it to the current format."""
    with naming(path):
        if path.is_file() and _start_of(path).startswith(b"SQLite format"):
            raise InputError("this is a store, not an export. Run `provisioner store export` on it")
        # The usual limit on a file's size does not apply: every export must be importable.
        large = "".join(read_lines(path)) if path.stat().st_size > MAX_FILE_CHARS else None
    text = large or read_text(path)
    with naming(path):
        content = parse_json(text) if text.strip() else None
        if not isinstance(content, dict) or _MARK not in content:
            raise InputError("this is not a file from `provisioner store export`")
        found = content.pop(_MARK)
        if type(found) is not int:
            raise InputError(f"expected a whole number, not {quoted(found)}", _MARK)
        check_format(found, str(path))
        content.pop("exported_at", None)
        snapshot = upgraded(_tables(content, found), found, str(path))
    encode(difference(empty(), snapshot))  # Fail now on any document that a store would refuse.
    return snapshot


def _tables(content: dict[str, object], found: int) -> Snapshot:
    snapshot = empty()
    for table in TABLES if found > 1 else _FORMAT_1_TABLES:
        documents = content.pop(table, None)
        if not isinstance(documents, dict):
            raise InputError("expected an object of documents", table)
        for key, document in documents.items():
            if not isinstance(document, dict):
                raise InputError(f"the document {quoted(key)} is not an object", table)
        snapshot[table] = Documents(documents)
    for name in content:
        raise InputError(f"unknown table {quoted(name)}")
    return snapshot


def _is_replaceable(path: Path) -> bool:
    start = _start_of(path)
    return not start or start.startswith(f'{{"{_MARK}"'.encode())


def _start_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(64)


@contextmanager
def _opened_for_writing(location: str, access: EtcdAccess) -> Iterator[Store]:
    if not is_etcd(location):
        with keeping_file_owner(location), closing(SqliteStore(location)) as file:
            yield file
        return
    from provisioner_app.store.etcd import EtcdStore

    with closing(EtcdStore(location, access)) as store, store.held():
        yield store
