"""The format of stored documents, which SQLite files, etcd and exports share."""

import json
from collections.abc import Sequence

from provisioner_app.store.base import TABLES, Changes, Snapshot, StoreError, Table
from provisioner_app.store.json_table import Documents
from provisioner_app.store.migrations import MIGRATIONS, Migration

Encoded = dict[tuple[Table, str], str | None]


def current_format(migrations: Sequence[Migration] = MIGRATIONS) -> int:
    return len(migrations) + 1


def check_format(found: int, where: str, migrations: Sequence[Migration] = MIGRATIONS) -> None:
    """Refuse a format that this release cannot read."""
    if found < 1:
        raise StoreError(f"{where} is damaged: it claims format {found}")
    if found > current_format(migrations):
        raise StoreError(
            f"{where} has format {found}, and this release reads up to format"
            f" {current_format(migrations)}. Upgrade Provisioner; nothing was changed"
        )


def upgraded(
    snapshot: Snapshot, found: int, where: str, migrations: Sequence[Migration] = MIGRATIONS
) -> Snapshot:
    """The contents of a store of format `found`, in the current format."""
    check_format(found, where, migrations)
    for old, migrate in enumerate(migrations[found - 1 :], found):
        try:
            snapshot = {
                table: content if isinstance(content, Documents) else Documents(content)
                for table, content in migrate(snapshot).items()
            }
        except (LookupError, TypeError, ValueError) as error:
            raise StoreError(
                f"{where} cannot be upgraded from format {old} ({error!r}); nothing was changed"
            ) from error
    return snapshot


def empty() -> Snapshot:
    return {table: Documents() for table in TABLES}


def difference(old: Snapshot, new: Snapshot) -> Changes:
    """The changes that turn one snapshot into another."""
    return {
        (table, key): new[table].get(key)
        for table in TABLES
        for key in [*new[table].changed_since(old[table]), *(old[table].keys() - new[table].keys())]
    }


def encode(changes: Changes) -> Encoded:
    """Encode all changes as JSON first, so that a bad one fails before any is written."""
    encoded: Encoded = {}
    for (table, key), document in changes.items():
        try:
            if table not in TABLES:
                raise ValueError("no such table")
            key.encode()
            encoded[table, key] = (
                None
                if document is None
                else json.dumps(document, separators=(",", ":"), allow_nan=False)
            )
        except (TypeError, ValueError) as error:
            raise StoreError(f"cannot store {key!r} in {table}: {error}") from None
    return encoded


def checked(table: str, key: str, text: str | bytes, where: str) -> str:
    """A stored document's text, once it is known to parse."""
    try:
        text = text.decode() if isinstance(text, bytes) else text
        document = json.loads(text)
    except (TypeError, ValueError):
        document = None
    if table not in TABLES or not isinstance(document, dict):
        raise StoreError(
            f"{where} is damaged: {key!r} in {table!r} cannot be read. Restore it from a backup"
        )
    return str(text)
