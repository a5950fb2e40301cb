"""Commits larger than one of etcd's transactions.

Such a commit is first written as a journal, in parts that readers ignore. One small write seals
the journal, and that is the moment of the commit: from then on readers apply it to the documents.
It is then copied into place and deleted, by this leader or by the next.
"""

import json
import zlib
from collections.abc import Iterator, Mapping

from provisioner_app.store.base import StoreError
from provisioner_app.store.etcd.cluster import Json
from provisioner_app.store.etcd.keys import JOURNAL, SEALED, Keys, pack

Writes = dict[str, str | None]  # By key name. None deletes the key.

# Well within etcd's defaults of 128 operations and 1.5 MiB.
_MAX_OPERATIONS = 100
_MAX_BYTES = 512 * 1024
_MAX_VALUE_BYTES = 1024 * 1024


def transactions(keys: Keys, writes: Writes) -> list[list[Json]]:
    """The writes, in as few transactions as etcd will take."""
    batches: list[list[Json]] = [[]]
    size = 0
    for name, text in writes.items():
        value = b"" if text is None else pack(text)
        cost = len((keys.prefix + name).encode()) + len(value)
        if cost > _MAX_VALUE_BYTES:
            raise StoreError(f"cannot store {name[:80]!r}: compressed, it is over etcd's 1 MiB")
        if batches[-1] and (len(batches[-1]) == _MAX_OPERATIONS or size + cost > _MAX_BYTES):
            batches.append([])
            size = 0
        batches[-1].append(keys.delete(name) if text is None else keys.put(name, value))
        size += cost
    return batches


def journal_transactions(keys: Keys, writes: Writes) -> Iterator[list[Json]]:
    """The transactions that write a journal. The last one seals it."""
    packed = zlib.compress(json.dumps(writes).encode(), 1)
    starts = range(0, len(packed), _MAX_BYTES)
    for number, start in enumerate(starts):
        yield [keys.put(f"{JOURNAL}{number}", packed[start : start + _MAX_BYTES])]
    yield [keys.put(SEALED, b"%d" % len(starts))]


def sealed_writes(journal: Mapping[str, bytes], where: str) -> Writes:
    """The writes in a journal, or none if it is not sealed."""
    if SEALED not in journal:
        return {}
    try:
        parts = (journal[f"{JOURNAL}{number}"] for number in range(int(journal[SEALED])))
        return dict(json.loads(zlib.decompress(b"".join(parts))))
    except (KeyError, TypeError, ValueError, zlib.error):
        raise StoreError(f"{where} has a damaged journal. Restore it from a backup") from None
