"""The keys of one store, and etcd's JSON for reading and writing them."""

import zlib
from base64 import b64decode, b64encode
from dataclasses import dataclass

from provisioner_app.store.etcd.cluster import Json

FORMAT = "format"
LEADER = "leader"  # The leader's URL, for as long as its lease lasts.
HEAD = "head"  # A token that every transaction replaces with one never used before.
DATA = "data/"  # Followed by the table, a slash and the document's key.
# Followed by a record's key. It sorts last, so that one range covers everything but usage.
USAGE = "usage/"
JOURNAL = "journal/"  # Followed by the number of a part of a large commit.
SEALED = "journal/sealed"  # Holds the number of parts. Writing it commits the journal.

_COMPRESS_ABOVE = 64 * 1024
_COMPRESSED = b"zlib:"


@dataclass(frozen=True)
class Keys:
    """Builds etcd's requests for keys, whose names are relative to the store's prefix."""

    prefix: str

    def key(self, name: str) -> str:
        return to_wire((self.prefix + name).encode())

    def name(self, entry: Json) -> str:
        return b64decode(entry["key"]).decode(errors="replace").removeprefix(self.prefix)

    def under(self, folder: str = "") -> Json:
        """The range of keys in a folder, whose name ends in a slash. "0" follows "/" in ASCII."""
        end = (self.prefix + folder)[:-1] + "0"
        return {"key": self.key(folder), "range_end": to_wire(end.encode())}

    def between(self, first: str, end: str) -> Json:
        """The range from one name up to another, which is left out."""
        return {"key": self.key(first), "range_end": self.key(end)}

    def get(self, name: str) -> Json:
        return {"request_range": {"key": self.key(name)}}

    def put(self, name: str, value: bytes, lease: str = "0") -> Json:
        return {"request_put": {"key": self.key(name), "value": to_wire(value), "lease": lease}}

    def delete(self, name: str) -> Json:
        return {"request_delete_range": {"key": self.key(name)}}

    def clear(self, folder: str) -> Json:
        return {"request_delete_range": self.under(folder)}

    def created_at(self, name: str, revision: int) -> Json:
        """The condition that a key was created at a revision. 0 means that it does not exist."""
        return {"key": self.key(name), "target": "CREATE", "create_revision": revision}

    def holds(self, name: str, value: bytes) -> Json:
        """The condition that a key has this value."""
        return {"key": self.key(name), "target": "VALUE", "value": to_wire(value)}


def to_wire(value: bytes) -> str:
    return b64encode(value).decode()


def value_of(entry: Json) -> bytes:
    return b64decode(entry.get("value", ""))


def entries_of(transaction: Json) -> list[Json]:
    """The entry that each `get` of a transaction found, or {} for a missing key."""
    return [each["response_range"].get("kvs", [{}])[0] for each in transaction["responses"]]


def pack(text: str) -> bytes:
    """Encode text as a value. Only large values are compressed, so etcdctl shows the rest."""
    value = text.encode()
    return _COMPRESSED + zlib.compress(value, 1) if len(value) > _COMPRESS_ABOVE else value


def unpack(value: bytes) -> bytes:
    """The inverse of `pack`. A damaged value comes back as it is, and then fails to parse."""
    try:
        return (
            zlib.decompress(value[len(_COMPRESSED) :]) if value.startswith(_COMPRESSED) else value
        )
    except zlib.error:
        return value
