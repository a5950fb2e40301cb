"""A store table in memory that keeps only each tenant's latest documents, such as its events."""

from collections.abc import Callable, Iterable, Mapping
from itertools import islice
from typing import Generic, TypeVar

from provisioner_app.store.json_table import Document, Documents

T = TypeVar("T")
Changed = Mapping[str, Document | None]  # By key; None deletes.


class History(Generic[T]):
    """Each document has a `sequence` and a `tenant`, which is null for an operator's document.

    The limit is per tenant, so no tenant can push out another's documents.
    """

    def __init__(self, parse: Callable[[str], T]) -> None:
        self.entries: dict[str, T] = {}  # By key, oldest first.
        self.by_tenant: dict[str | None, dict[str, T]] = {}
        self._parse = parse
        self._tenant_of: dict[str, str | None] = {}

    def of(self, tenant: str | None) -> dict[str, T]:
        return self.by_tenant.get(tenant, {})

    def with_evictions(self, limit: int, changed: Changed) -> Changed:
        """These changes, plus deletions of the oldest documents that would exceed the limit."""
        added: dict[str | None, int] = {}
        for document in filter(None, changed.values()):
            added[document["tenant"]] = added.get(document["tenant"], 0) + 1
        dropped: list[str] = []
        for tenant, count in added.items():
            old = self.of(tenant)
            surplus = len(old) - sum(key in old for key in changed) + count - limit
            dropped += islice((key for key in old if key not in changed), max(0, surplus))
        return {**dict.fromkeys(dropped), **changed}

    def update(self, changed: Changed) -> None:
        self._remove(changed)
        new = Documents({key: document for key, document in changed.items() if document})
        self._add(new, new)

    def load(self, stored: Documents, known: Documents) -> None:
        """Load a whole table. A standby does this often, so `known` documents are not parsed."""
        new = stored.changed_since(known)
        self._remove([*new, *(key for key in self.entries if key not in stored)])
        self._add(stored, new)

    def _add(self, table: Documents, keys: Iterable[str]) -> None:
        def heading(key: str) -> tuple[int, str, str | None]:
            document = table[key]
            return document["sequence"], key, document["tenant"]

        for _, key, tenant in sorted(map(heading, keys)):
            entry = self.entries[key] = self._parse(table.texts[key])
            self.by_tenant.setdefault(tenant, {})[key] = entry
            self._tenant_of[key] = tenant

    def _remove(self, keys: Iterable[str]) -> None:
        for key in keys:
            if key in self.entries:
                del self.entries[key], self.by_tenant[self._tenant_of.pop(key)][key]
