"""One table of a store, in memory."""

import json
from collections.abc import Iterator, Mapping, MutableMapping
from typing import Any

Document = dict[str, Any]


class Documents(MutableMapping[str, Document]):
    """Documents by key, held as JSON text, which takes a sixth of the memory.

    Each read gives a new copy, so a document changes only by being assigned.

    >>> table = Documents({"1": {"rate_bps": 5}})
    >>> table["1"]["rate_bps"] = 6
    >>> table.texts
    {'1': '{"rate_bps":5}'}
    """

    def __init__(self, documents: Mapping[str, Document] | None = None) -> None:
        self.texts: dict[str, str] = {}
        self.update(documents or {})

    def changed_since(self, earlier: "Documents") -> list[str]:
        """The keys of the documents that are new or different, found without parsing any."""
        return [key for key, text in self.texts.items() if earlier.texts.get(key) != text]

    def __getitem__(self, key: str) -> Document:
        document: Document = json.loads(self.texts[key])
        return document

    def __setitem__(self, key: str, document: Document) -> None:
        self.texts[key] = json.dumps(document, separators=(",", ":"))

    def __delitem__(self, key: str) -> None:
        del self.texts[key]

    def __contains__(self, key: object) -> bool:
        return key in self.texts

    def __iter__(self) -> Iterator[str]:
        return iter(self.texts)

    def __len__(self) -> int:
        return len(self.texts)

    def __repr__(self) -> str:
        return f"Documents({dict(self)!r})"
