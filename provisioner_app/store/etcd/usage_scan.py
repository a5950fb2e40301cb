"""Reads usage records from etcd, a page at a time."""

import json

from provisioner_app.store.base import UsagePage, UsageScan
from provisioner_app.store.etcd.cluster import Cluster
from provisioner_app.store.etcd.journal import Writes, sealed_writes
from provisioner_app.store.etcd.keys import JOURNAL, USAGE, Keys, unpack, value_of
from provisioner_app.store.format import checked

_PAGE = 1000


def read_usage(cluster: Cluster, keys: Keys, scan: UsageScan, where: str) -> UsagePage:
    first, end = f"{USAGE}{scan.after}\0", USAGE + scan.before
    ranges = keys.between(first, end) | {"limit": _PAGE}, keys.under(JOURNAL)
    answer = cluster.call("kv/txn", {"success": [{"request_range": each} for each in ranges]})
    page, journal = (each["response_range"] for each in answer["responses"])
    texts: Writes = {}
    for entry in page.get("kvs", ()):
        name = keys.name(entry)
        texts[name] = checked("usage", name, unpack(value_of(entry)), where)
    rest = None
    if page.get("more"):
        rest, end = scan._replace(after=max(texts).removeprefix(USAGE)), f"{max(texts)}\0"
    # Include a large commit that is sealed, but not yet copied into place.
    pending = sealed_writes({keys.name(e): value_of(e) for e in journal.get("kvs", ())}, where)
    texts |= {name: text for name, text in pending.items() if first <= name < end}
    present = filter(None, map(texts.get, sorted(texts)))
    return UsagePage([text for text in present if _is_wanted(text, scan)], rest)


def _is_wanted(text: str, scan: UsageScan) -> bool:
    record = json.loads(text)
    overlaps: bool = record["to"] > scan.from_s and record["from"] < scan.to_s
    return overlaps and scan.tenant in (None, record["tenant"])
