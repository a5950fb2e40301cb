"""A copy of the store in memory, which is updated by reading only what has changed."""

from base64 import b64decode
from collections.abc import Iterator
from contextlib import suppress
from typing import cast

from provisioner_app.store.base import Snapshot, StoreError, Table
from provisioner_app.store.etcd.cluster import Cluster, Json, RefusedError
from provisioner_app.store.etcd.journal import Writes, sealed_writes
from provisioner_app.store.etcd.keys import (
    DATA,
    FORMAT,
    HEAD,
    JOURNAL,
    USAGE,
    Keys,
    entries_of,
    to_wire,
    unpack,
    value_of,
)
from provisioner_app.store.format import checked, empty

_PAGE = 500


class Mirror:
    """Always shows the store as it was at one revision."""

    def __init__(self, cluster: Cluster, keys: Keys, where: str, with_usage: bool) -> None:
        self._cluster = cluster
        self._keys = keys
        self._where = where
        self._folders = (DATA, USAGE) if with_usage else (DATA,)
        self._range = keys.under() if with_usage else keys.between("", USAGE)
        self._revision = 0
        self._documents: dict[str, str] = {}
        self._metadata: dict[str, bytes] = {}

    def catch_up(self) -> bool:
        """Read up to the present, and say whether anything was written since the last time."""
        answer = self._cluster.call("kv/txn", {"success": [self._keys.get(HEAD)]})
        revision, head = int(answer["header"]["revision"]), entries_of(answer)[0]
        if head and value_of(head) == self._metadata.get(HEAD):
            self._revision = revision  # Otherwise compaction would overtake our revision.
            return False
        try:
            if not (head and self._replay(int(head["mod_revision"]))):
                self._reload(revision)
        except StoreError:
            self._clear()  # The copy may be half way between two revisions.
            raise
        return True

    @property
    def journal_left(self) -> bool:
        return any(name.startswith(JOURNAL) for name in self._metadata)

    def unfinished(self) -> Writes:
        """The writes of a large commit that is sealed, but not yet wholly copied into place."""
        return sealed_writes(self._metadata, self._where)

    def contents(self) -> tuple[Snapshot, int | None]:
        """The documents, and the store's format. The format is None for an empty store."""
        documents = dict(self._documents)
        version = self._metadata.get(FORMAT)
        for name, text in self.unfinished().items():
            if text is None:
                documents.pop(name, None)
            elif name == FORMAT:
                version = text.encode()
            elif name.startswith(self._folders):
                documents[name] = checked(*_table_and_key(name), text, self._where)
        snapshot = empty()
        for name in sorted(documents):
            table, key = _table_and_key(name)
            snapshot[cast(Table, table)].texts[key] = documents[name]
        return snapshot, None if version is None and not documents else format_in(version)

    def _reload(self, revision: int) -> None:
        self._clear()
        request = self._range | {"revision": revision, "limit": _PAGE}
        while True:
            page = self._cluster.call("kv/range", request)
            for entry in page.get("kvs", ()):
                self._put(entry)
            if not page.get("more"):
                break
            request["key"] = to_wire(b64decode(page["kvs"][-1]["key"]) + b"\0")
        self._revision = revision

    def _replay(self, revision: int) -> bool:
        """Apply etcd's history up to a revision. False if a full reload is needed instead."""
        if not 0 < self._revision < revision:
            return False
        with suppress(RefusedError):  # The history has been compacted.
            # A cluster restored from a snapshot uses the same revisions for another history.
            then = self._at(self._revision, {"key": self._keys.key(HEAD)}).get("kvs", [{}])[0]
            if not then or value_of(then) != self._metadata.get(HEAD):
                return False
            watch = self._range | {"start_revision": self._revision + 1}
            events = self._cluster.stream(
                "watch", {"create_request": watch}, lambda answers: _events_until(answers, revision)
            )
            for event in events:
                (self._delete if event.get("type") == "DELETE" else self._put)(event["kv"])
            self._revision = revision
            count = self._at(revision, self._range | {"count_only": True}).get("count", 0)
            return bool(events) and int(count) == len(self._documents) + len(self._metadata)
        return False

    def _at(self, revision: int, request: Json) -> Json:
        return self._cluster.call("kv/range", request | {"revision": revision})

    def _put(self, entry: Json) -> None:
        name, value = self._keys.name(entry), value_of(entry)
        if name.startswith(self._folders):
            self._documents[name] = checked(*_table_and_key(name), unpack(value), self._where)
        else:
            self._metadata[name] = value

    def _delete(self, entry: Json) -> None:
        name = self._keys.name(entry)
        self._documents.pop(name, None)
        self._metadata.pop(name, None)

    def _clear(self) -> None:
        self._revision, self._documents, self._metadata = 0, {}, {}


def format_in(value: bytes | None) -> int:
    """The format number in a value. Anything but a number gives 0, which no release reads."""
    return int(value) if value and value.isdigit() else 0


def _table_and_key(name: str) -> tuple[str, str]:
    table, _, key = name.removeprefix(DATA).partition("/")
    return table, key


def _events_until(answers: Iterator[Json], revision: int) -> list[Json]:
    """The events up to `revision`, which must have one. Empty if the watch ends early."""
    events: list[Json] = []
    for answer in answers:
        if answer.get("canceled"):
            break
        events += answer.get("events", ())
        if events and int(events[-1]["kv"]["mod_revision"]) >= revision:
            return [event for event in events if int(event["kv"]["mod_revision"]) <= revision]
    return []
