"""What holds for SQLite and etcd alike."""

import itertools
import json
import random
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from math import inf

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from provisioner_app.store import EtcdAccess
from provisioner_app.store.base import TABLES, StoreError, UsageScan
from provisioner_app.store.export import read_store
from provisioner_app.store.format import current_format, empty
from provisioner_app.store.migrations import MIGRATIONS


def stored(location):
    return read_store(location, EtcdAccess())


def test_a_new_store_has_every_table_and_nothing_in_them(location, opened):
    assert opened(location).load() == {table: {} for table in TABLES}


def test_changes_outlive_the_writer_and_come_back_sorted_by_key(location, opened):
    store = opened(location)
    store.commit({("connections", key): {"rate": 10} for key in "cab"})
    store.commit({("connections", "c"): {"rate": 2**70}, ("connections", "b"): None})
    store.commit({("meta", "never there"): None})
    store.commit({})
    store.close()
    connections = opened(location).load()["connections"]
    assert list(connections.items()) == [("a", {"rate": 10}), ("c", {"rate": 2**70})]


keys = st.sampled_from(["", "1", "01", "a/b", "../head", "a\0b", "'; --", "é", "😀"]) | st.text()
values = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats(allow_nan=False, allow_infinity=False)
    | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=4,
)
documents = st.none() | st.dictionaries(st.text(), values, max_size=2)


def test_a_store_behaves_as_a_dictionary(location, opened):
    store, expected = opened(location), empty()

    @settings(max_examples=30, suppress_health_check=list(HealthCheck), phases=["generate"])
    @given(st.dictionaries(st.tuples(st.sampled_from(TABLES), keys), documents, max_size=5))
    def commit(changes):
        store.commit(changes)
        for (table, key), document in changes.items():
            expected[table].pop(key, None)
            if document is not None:
                expected[table][key] = document
        assert store.load(with_usage=True) == expected
        assert store.load() == expected | {"usage": {}}

    commit()
    assert any(expected.values())


@pytest.mark.parametrize(
    "place, document",
    [
        (("meta", "x"), {"revenue": float("nan")}),
        (("meta", "x"), {"revenue": {1, 2}}),
        (("meta", "\ud800"), {}),
        (("other", "x"), {}),
    ],
)
def test_one_bad_document_stops_the_whole_commit(location, opened, place, document):
    store = opened(location)
    with pytest.raises(StoreError, match="cannot store") as raised:
        store.commit({("meta", "good"): {}, place: document})
    assert raised.type is StoreError
    store.commit({("meta", "later"): {}})
    assert stored(location)["meta"] == {"later": {}}


def test_a_commit_may_exceed_etcds_limits_on_operations_and_bytes(location, opened):
    noise = random.Random(1).randbytes
    many = {f"{n:05}": {"name": noise(1500).hex()} for n in range(1200)}
    large = {"throttled": [{"id": n, "name": "x" * 200} for n in range(10_000)]}
    store = opened(location)
    store.commit({("connections", k): v for k, v in many.items()} | {("decisions", "1"): large})
    assert stored(location) == empty() | {"connections": many, "decisions": {"1": large}}
    store.commit({("connections", key): None for key in many})
    assert stored(location)["connections"] == {}


def test_a_worker_thread_may_use_it(location, opened):
    store = opened(location)
    with ThreadPoolExecutor(1) as worker:
        worker.submit(store.commit, {("meta", "a"): {}}).result()
        assert worker.submit(store.load).result()["meta"] == {"a": {}}


def test_a_closed_store_refuses_writes(location, opened):
    store = opened(location)
    store.close()
    with pytest.raises(StoreError):
        store.commit({("meta", "a"): {}})
    assert stored(location) == empty()


def renamed(snapshot):
    connections = {key: {"bps": old["rate"]} for key, old in snapshot["connections"].items()}
    return snapshot | {"connections": connections}


def doubled(snapshot):
    connections = {key: {"bps": 2 * old["bps"]} for key, old in snapshot["connections"].items()}
    return snapshot | {"connections": connections, "decisions": {}}


def fill_and_close(store):
    store.commit({("connections", str(n)): {"rate": n} for n in range(150)})
    store.commit({("decisions", "1"): {}})
    store.close()


def test_migrations_run_in_order_and_once(location, opened):
    fill_and_close(opened(location))
    expected = empty() | {"connections": {str(n): {"bps": 2 * n} for n in range(150)}}
    for _ in range(2):
        store = opened(location, (*MIGRATIONS, renamed, doubled))
        assert store.load() == expected
        store.close()


def test_a_failed_migration_changes_nothing(location, opened):
    fill_and_close(opened(location))
    before = stored(location)
    with pytest.raises(StoreError, match="cannot be upgraded from format"):
        opened(location, (*MIGRATIONS, renamed, renamed))
    assert opened(location).load() == before


def test_a_newer_format_is_refused_and_kept(location, opened):
    later_release = (*MIGRATIONS, renamed)
    fill_and_close(opened(location, later_release))
    for read in (opened, stored):
        with pytest.raises(StoreError, match=f"has format {current_format() + 1}.*Upgrade"):
            read(location)
    assert len(opened(location, later_release).load()["connections"]) == 150


WRITER = """
import sys
from provisioner_app.store import is_etcd, open_store

store = open_store(sys.argv[1])
if is_etcd(sys.argv[1]):
    store.campaign("", 60)
last = store.load()["meta"].get("last", {"n": 0})["n"]
for n in range(last + 1, last + 10_000):
    places = [("meta", "last"), *(("connections", str(k)) for k in range(250))]
    store.commit(dict.fromkeys(places, {"n": n}))
    print(n, flush=True)
"""


@pytest.mark.parametrize("kills", [5, pytest.param(100, marks=pytest.mark.soak)])
def test_readers_and_kill_9_never_meet_half_a_commit(location, request, kills):
    def last_whole_commit():
        snapshot = stored(location)
        assert list(snapshot["connections"].values()) == [snapshot["meta"]["last"]] * 250
        return snapshot["meta"]["last"]["n"]

    moments = random.Random(kills)
    for _ in range(kills):
        command = [sys.executable, "-c", WRITER, location]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as writer:
            try:
                first = writer.stdout.readline()
                for _ in range(3):
                    last_whole_commit()
                time.sleep(moments.uniform(0, 0.05))  # The moment of the kill is the input.
            finally:
                writer.kill()
            acknowledged = max(map(int, itertools.chain([first], writer.stdout)))
        if location.startswith("etcd"):
            etcd = request.getfixturevalue("etcd")
            for lease in etcd.call("lease/leases")["leases"]:
                etcd.call("lease/revoke", ID=lease["ID"])
        assert last_whole_commit() in (acknowledged, acknowledged + 1)


def test_usage_is_read_in_pages_by_key_time_and_tenant_and_never_loaded(location, opened):
    records = {
        f"{n:05}/0": {"n": n, "tenant": "ab"[n % 2], "from": n, "to": n + 2} for n in range(5500)
    }
    store = opened(location)
    store.commit({("usage", key): record for key, record in records.items()})

    def found(scan):
        numbers = []
        while scan:
            texts, scan = store.usage(scan)
            numbers += [json.loads(text)["n"] for text in texts]
        return numbers

    assert found(UsageScan("", "99999", -inf, inf)) == [*range(5500)]
    assert found(UsageScan("00010", "00013", -inf, inf)) == [10, 11, 12]
    assert found(UsageScan("", "99999", 4997, 5003, "a")) == [4996, 4998, 5000, 5002]
    assert (store.load()["usage"], stored(location)["usage"]) == ({}, records)
