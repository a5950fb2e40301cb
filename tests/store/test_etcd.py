"""The etcd store against one real member, with a relay in between where requests must go astray."""

import json
import random
import re
import threading
from contextlib import ExitStack, closing
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import requests

from provisioner_app.store import EtcdAccess, open_store
from provisioner_app.store.base import StoreError, TermEndedError, UsageScan
from provisioner_app.store.etcd import EtcdStore
from provisioner_app.store.etcd.keys import Keys, to_wire
from provisioner_app.store.export import read_store
from provisioner_app.store.location import parse_etcd
from tests.support.controller import RunningController
from tests.support.etcd import Etcd
from tests.support.ports import free_port
from tests.support.waiting import wait_for


def keys_of(location):
    return Keys(parse_etcd(location)[1])


def names_in(etcd, location):
    keys = keys_of(location)
    return {keys.name(entry) for entry in etcd.call("kv/range", **keys.under())["kvs"]}


def batch(value, count=250):
    return {("connections", str(n)): {"value": value} for n in range(count)}


def values(snapshot):
    return [document["value"] for document in snapshot["connections"].values()]


@pytest.fixture
def standby(etcd_location):
    with closing(open_store(etcd_location)) as store:
        yield store


class Relay(BaseHTTPRequestHandler):
    """Passes requests on to etcd. The server's `fate` says which to lose, or to lose replies to.

    With `root_compacts` it refuses compaction, as etcd does from 3.4.42 to all but its root.
    """

    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        fate = self.server.fate(body.decode())
        if fate == "lose request":
            return
        if self.server.root_compacts and self.path.endswith("/compaction"):
            self.send_response(403)
            self.end_headers()
            self.wfile.write(b'{"message": "etcdserver: permission denied", "code": 7}')
            return
        answer = requests.post(self.server.target + self.path, body, timeout=30)
        if fate != "lose reply":
            self.send_response(answer.status_code)
            self.end_headers()
            self.wfile.write(answer.content)

    def log_message(self, *_):
        pass


@pytest.fixture
def relay(etcd, etcd_location):
    with ThreadingHTTPServer(("127.0.0.1", 0), Relay) as server:
        server.target, server.fate = etcd.members[0].url, lambda _: None
        server.root_compacts = False
        server.location = f"etcd://127.0.0.1:{server.server_port}{keys_of(etcd_location).prefix}"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


def test_one_leads_and_a_clean_close_hands_over_at_once(etcd_location, opened, standby):
    first = opened(etcd_location)
    assert standby.leader().url == "http://writer"
    assert standby.campaign("http://standby", 30) is None
    standby.load()
    with pytest.raises(TermEndedError):
        standby.commit(batch(1, 1))
    first.close()
    assert standby.leader() is None
    assert standby.campaign("http://standby", 30).generation > first.term.generation


def test_prefixes_keep_stores_apart(etcd_location, opened):
    opened(etcd_location).commit(batch(1, 1))
    assert values(opened(etcd_location + "2").load()) == []


@pytest.mark.parametrize("count", [1, 250])
def test_a_deposed_leader_that_does_not_know_it_writes_nothing(
    etcd, etcd_location, opened, standby, count
):
    term = standby.campaign("http://old", 60)
    standby.load()
    etcd.call("lease/revoke", ID=term.lease)
    opened(etcd_location).commit(batch("new", 1))
    revision = etcd.call("maintenance/status")["header"]["revision"]
    assert term.valid()
    with pytest.raises(TermEndedError):
        standby.commit(batch("old", count))
    assert not term.valid()
    assert etcd.call("maintenance/status")["header"]["revision"] == revision


def test_a_lost_lease_stops_writes_even_with_no_successor(etcd, standby):
    term = standby.campaign("http://old", 60)
    standby.load()
    etcd.call("lease/revoke", ID=term.lease)
    with pytest.raises(TermEndedError):
        standby.commit(batch("old", 1))
    assert values(standby.read()) == []


def test_verify_asks_etcd(etcd, standby):
    term = standby.campaign("http://old", 60)
    assert term.verify()
    etcd.call("lease/revoke", ID=term.lease)
    assert not term.verify()


def test_a_term_that_is_not_renewed_ends_here_before_it_ends_in_etcd(standby, etcd_location):
    term = standby.campaign("http://old", 1)
    with closing(open_store(etcd_location)) as other:
        wait_for(lambda: other.leader() is None, "the lease to run out")
    assert not term.valid()


def test_a_new_term_must_load_before_it_writes(standby):
    first = standby.campaign("http://a", 60)
    standby.load()
    first.resign()
    standby.campaign("http://a", 60)
    with pytest.raises(TermEndedError):
        standby.commit(batch("decided in the first term", 1))


@pytest.mark.parametrize("count", [1, 250])
def test_every_reply_may_be_lost_once(relay, opened, standby, count):
    seen = set()
    relay.fate = lambda body: None if body in seen else seen.add(body) or "lose reply"
    store = opened(relay.location)
    store.commit(batch(1, count))
    store.commit(batch(2, count))
    assert values(standby.read()) == [2] * count
    assert store.term.verify()


def test_a_request_that_arrives_late_undoes_nothing(etcd, relay, opened, standby):
    store, delayed = opened(relay.location), []

    def delay_the_first_write(body):
        if "request_put" in body and not delayed:
            delayed.append(body)
            return "lose request"
        return None

    relay.fate = delay_the_first_write
    store.commit(batch(1, 1))
    store.commit(batch(2, 1))
    assert not etcd.call("kv/txn", **json.loads(delayed[0])).get("succeeded")
    assert values(standby.read()) == [2]


# The writes of this commit: one part of a journal, its seal, three copies, and the journal's end.
@pytest.mark.parametrize("writes_made", range(7))
def test_a_large_commit_cut_off_anywhere_is_whole_or_absent(
    etcd, etcd_location, relay, opened, standby, writes_made
):
    store, writes = opened(relay.location), set()
    store.commit(batch("before"))
    standby.news()

    def depose_in_time(body):
        if "request_put" in body:
            writes.add(body)
            if len(writes) > writes_made and store.term.valid():
                etcd.call("lease/revoke", ID=store.term.lease)

    relay.fate = depose_in_time
    try:
        store.commit(batch("after") | {("usage", "1/0"): {"tenant": None, "from": 1, "to": 2}})
        outcome = "after"
    except TermEndedError:
        outcome = "before"
    assert outcome == ("after" if writes_made >= 2 else "before")
    assert values(standby.news() or standby.read()) == [outcome] * 250
    assert len(standby.usage(UsageScan("", "9", 0, 9)).texts) == (outcome == "after")

    store.close()
    opened(etcd_location).commit(batch("next", 1))
    assert values(standby.news()) == ["next"] + [outcome] * 249
    assert not any(name.startswith("journal") for name in names_in(etcd, etcd_location))


def test_a_standby_reads_only_what_changed(etcd_location, opened, standby):
    store = opened(etcd_location)
    store.commit(batch(1, 1100))
    before = standby.news()
    assert standby.news() is None
    store.commit({("connections", "5"): {"value": 2}})
    store.commit({("connections", "6"): None, ("meta", "a"): {}})
    after = standby.news()
    assert after == standby.read()
    assert len(after["connections"]) == 1099
    old, new = before["connections"].texts, after["connections"].texts
    assert [key for key, text in new.items() if text is not old[key]] == ["5"]


def test_history_is_compacted_and_a_standby_left_behind_catches_up(
    etcd, etcd_location, opened, standby
):
    store = opened(etcd_location)
    store.commit(batch(1, 3))
    standby.news()
    store.commit({("connections", "0"): None})
    old = etcd.call("maintenance/status")["header"]["revision"]
    store.commit({("connections", "1"): {"value": 2}})
    store.compact()
    etcd.call("kv/range", key=to_wire(b"any"), revision=old)  # Recent history is kept.
    store.compact()
    store.compact()
    with pytest.raises(AssertionError, match="compacted"):
        etcd.call("kv/range", key=to_wire(b"any"), revision=old)
    assert values(standby.news()) == [2, 1]


def test_history_that_nobody_compacts_is_a_problem_until_etcd_does(relay, tmp_path):
    (hurry := tmp_path / "hurry.py").write_text(
        "from provisioner_app.control import leadership\n"
        "from provisioner_app.store import etcd\n"
        "leadership._COMPACT_S, etcd._LONG_HISTORY = 0.05, 20\n"
    )
    checks = []
    relay.root_compacts, relay.fate = True, lambda body: checks.append(body.startswith('{"rev'))

    def problems_after(writes):
        for _ in range(writes):
            etcd.call("kv/put", key=to_wire(b"any"))
        before = sum(checks)
        wait_for(lambda: sum(checks) > before + 2, "the leader to look again")
        return controller.get("/v1/status")["problems"]

    controller = RunningController(tmp_path, store=relay.location, lease_s=30)
    with Etcd(tmp_path) as etcd, ExitStack() as stack:
        relay.target = etcd.members[0].url
        stack.callback(controller.stop)
        controller.start("--user-flags", hurry)
        assert problems_after(5) == []
        (problem,) = problems_after(20)
        assert problem["kind"] == "store_history"
        assert problem["detail"] in controller.log
        assert "Grant" not in controller.log
        metrics = controller.call("GET", "/metrics").text
        assert 'provisioner_problems{kind="store_history"} 1' in metrics
        assert controller.post(source="1", destination="2", bandwidth="1G").status_code == 201

        advised = re.search("--auto-compaction-retention=5m", problem["detail"])[0]
        etcd.members[0].kill()
        etcd.members[0].options.append(advised.replace("5m", "1s"))
        etcd.restore()
        wait_for(lambda: not problems_after(0), "etcd to compact")
        assert controller.call("GET", "/readyz").ok


def test_a_standby_notices_that_the_store_was_wiped_and_refilled(
    etcd, etcd_location, opened, standby
):
    with closing(opened(etcd_location)) as store:
        store.commit(batch(1, 3))
    standby.news()
    etcd.call("kv/deleterange", **keys_of(etcd_location).under())
    opened(etcd_location).commit(batch(2, 1))
    assert values(standby.news()) == [2]


def test_a_document_too_large_for_etcd_is_refused_before_anything_is_sent(etcd_location, opened):
    store = opened(etcd_location)
    with pytest.raises(StoreError, match="1 MiB"):
        store.commit(batch(1) | {("meta", "a"): {"x": random.Random(1).randbytes(2**21).hex()}})
    assert store.term.verify()
    assert values(store.load()) == []


@pytest.mark.parametrize(
    "name, value, message",
    [
        ("data/connections/1", b"[", "damaged: '1' in 'connections'"),
        ("data/connections/1", b"zlib:?", "damaged: '1' in 'connections'"),
        ("data/others/1", b"{}", "damaged: '1' in 'others'"),
        ("journal/sealed", b"2", "damaged journal"),
        ("format", b"one", "damaged"),
    ],
)
def test_damage_is_named(etcd, etcd_location, opened, name, value, message):
    opened(etcd_location).close()
    etcd.call("kv/txn", success=[keys_of(etcd_location).put(name, value)])
    with pytest.raises(StoreError, match=message):
        opened(etcd_location)


@pytest.mark.parametrize("count", [1, 250])
def test_a_full_etcd_never_leaves_a_commit_in_doubt(tmp_path, opened, count):
    noise = random.Random(1).randbytes
    with Etcd(tmp_path, options=["--quota-backend-bytes", str(2**20)]) as etcd:
        store, acknowledged = opened(etcd.location("full")), []
        with pytest.raises(StoreError, match=r"space exceeded.*defragment") as raised:
            for _ in range(500):
                value = noise(50_000 // count).hex()
                store.commit(batch(value, count))
                acknowledged = [value] * count
        assert raised.type is not TermEndedError
        assert values(store.read()) == acknowledged != []

        revision = etcd.call("maintenance/status")["header"]["revision"]
        etcd.call("kv/compaction", revision=revision, physical=True)
        etcd.call("maintenance/defragment")
        for alarm in etcd.call("maintenance/alarm")["alarms"]:
            etcd.call("maintenance/alarm", action="DEACTIVATE", **alarm)
        store.commit(batch("small", count))
        assert values(store.read()) == ["small"] * count
        store.close()


def test_a_dead_endpoint_is_passed_over(etcd_location, opened):
    location = etcd_location.replace("//", f"//127.0.0.1:{free_port()},")
    opened(location).commit(batch(1, 1))
    assert values(read_store(etcd_location, EtcdAccess())) == [1]


@pytest.mark.parametrize(
    "location, message",
    [
        ("etcd://", "not HOST:PORT"),
        ("etcd://a:0", "not HOST:PORT"),
        ("etcd://a:65536", "not HOST:PORT"),
        ("etcd://a:1,,b:2", "not HOST:PORT"),
        ("etcd://::1:2379", "not HOST:PORT"),
        ("etcd://a:1/x,b:2/x", "after the last endpoint"),
        ("etcd://a:1,etcd://b:2", "etcd:// once"),
        ("etcd://https://a:1", "etcd:// once"),
        ("etcd://user:secret@a:1", "ETCD_PASSWORD"),
        ("etcd://a:1/x?password=secret", "ETCD_PASSWORD"),
    ],
)
def test_a_bad_address_is_explained_without_quoting_a_password(location, message):
    with pytest.raises(StoreError, match=message) as raised:
        EtcdStore(location, EtcdAccess())
    assert "secret" not in str(raised.value)
