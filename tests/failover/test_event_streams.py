"""A stream goes on at any controller, and tells of a gap only where there is one."""

import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from itertools import islice
from types import SimpleNamespace

import eventlet
import pytest

from provisioner_app.api.flask_app import create_app
from provisioner_app.api.routes.events import MAX_STREAMS_PER_TENANT
from tests.control.rig import Rig
from tests.support.controller import RunningController
from tests.support.etcd import Etcd
from tests.support.waiting import wait_for

HISTORY = 4
FAR_AHEAD = 10**17
TOKEN = "a-token-of-the-tenant-acme-for-tests"
ACME = {"Authorization": f"Bearer {TOKEN}"}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The lease outlasts the tests, so only a resignation hands over."""
    folder = tmp_path_factory.mktemp("streams")
    tokens = folder / "tokens.yaml"
    tokens.write_text(f"tokens: [{{name: acme, role: tenant, token: {TOKEN}}}]")
    with ExitStack() as stack:
        etcd = stack.enter_context(Etcd(folder))
        settings = {"store": etcd.location("x"), "lease_s": 600, "history": HISTORY}
        pair = [
            stack.enter_context(RunningController(folder, tokens=tokens, **settings))
            for _ in range(2)
        ]
        yield SimpleNamespace(etcd=etcd, pair=pair)
    assert not any("Traceback" in each.log for each in pair)


def roles(site):
    """The leader and the standby."""
    leader = wait_for(lambda: next((c for c in site.pair if c.call("GET", "/readyz").ok), None))
    return leader, next(each for each in site.pair if each is not leader)


def ask_for_stream(controller, after=None):
    headers = ACME if after is None else ACME | {"Last-Event-ID": str(after)}
    return controller.call("GET", "/v1/events", headers=headers, stream=True)


@contextmanager
def stream(controller, after=None):
    """Each event's type and id, from the moment that the stream is open."""

    def events(lines):
        for line in lines:
            if line.startswith("id: "):
                sequence = int(line[4:])
            elif line.startswith("event: "):
                yield line[7:], sequence

    with ask_for_stream(controller, after) as answer:
        assert answer.status_code == 200, answer.text
        yield events(answer.iter_lines(chunk_size=None, decode_unicode=True))


def make_events(leader):
    """Two events, as the leader tells them."""
    asked = {"source": "1", "destination": "2", "bandwidth": "1G"}
    with stream(leader) as events:
        made = leader.call("POST", "/v1/connections", asked, headers=ACME).json()
        leader.call("DELETE", f"/v1/connections/{made['id']}", headers=ACME)
        return [next(events), next(events)]


@pytest.mark.parametrize("rounds", [2, pytest.param(25, marks=pytest.mark.soak)])
def test_a_standby_goes_on_from_the_id_that_the_leader_sent_last(site, rounds):
    leader, standby = roles(site)
    for _ in range(rounds):
        with stream(standby, make_events(leader)[-1][1]) as events:
            assert make_events(leader)[0] == next(events)


def test_a_true_gap_is_still_told(site):
    leader, _ = roles(site)
    (_, dropped), _ = make_events(leader)
    for _ in range(HISTORY // 2):
        make_events(leader)
    for controller in site.pair:
        for after in (FAR_AHEAD, dropped):
            with stream(controller, after) as events:
                assert next(events)[0] == "gap"


def test_the_controller_that_takes_over_goes_on_too_and_so_does_one_that_starts(site):
    old, new = roles(site)
    _, last = make_events(old)[-1]
    old.process.terminate()
    with stream(new, last) as events:
        old.stop()
        wait_for(lambda: new.call("GET", "/readyz").ok, "the takeover")
        served, (_, last) = make_events(new)
        assert next(events) == served

    site.etcd.members[0].pause()  # So that both ask before it has read the store.
    with ExitStack() as stack, ThreadPoolExecutor() as pool:
        stack.callback(site.etcd.restore)
        old.start()
        opening = [pool.submit(stack.enter_context, stream(old, each)) for each in (last, None)]
        assert old.call("GET", "/readyz").status_code == 503
        site.etcd.restore()
        streams = [each.result() for each in opening]
        served, _ = make_events(new)
        assert [next(events) for events in streams] == [served, served]


def test_a_standby_without_etcd_refuses_ids_that_it_cannot_judge_and_holds_few_callers(site):
    leader, standby = roles(site)
    (_, known), _ = make_events(leader)
    with stream(standby, known) as events:
        assert next(events)[0] == "ended"

    def refusal(_):
        with ask_for_stream(standby, FAR_AHEAD) as answer:
            assert (answer.status_code, "Retry-After" in answer.headers) == (503, True)
            return answer.json()["detail"]

    site.etcd.members[0].pause()
    try:
        with ThreadPoolExecutor(MAX_STREAMS_PER_TENANT + 1) as pool:
            details = list(pool.map(refusal, range(MAX_STREAMS_PER_TENANT + 1)))
        assert {"streams open" in each for each in details} == {True, False}
        assert any("catch up" in each for each in details)
        with stream(standby, known) as events:
            assert next(events)[0] == "ended"
    finally:
        site.etcd.restore()


def test_a_leader_knows_an_id_that_a_standby_read_before_the_store_answered(monkeypatch):
    with closing(Rig()) as rig:
        client = create_app(rig.controller).test_client()
        commit, resumed = rig.store.commit, []

        def resume(after):
            options = {"headers": {"Last-Event-ID": after}, "environ_base": environment}
            with client.get("/v1/events", **options) as answer:
                return b"".join(islice(answer.response, 2)).decode()

        def commit_slowly(changes):
            commit(changes)
            resumed.append(eventlet.spawn(resume, max(rig.store.load()["events"])))
            eventlet.sleep(0)

        monkeypatch.setattr(rig.store, "blocks_thread", False)
        monkeypatch.setattr(rig.store, "commit", commit_slowly)
        with socket.socket() as peer:
            environment = {"eventlet.input": SimpleNamespace(get_socket=lambda: peer)}
            made = rig.connect("AB", 1)
            monkeypatch.undo()
            rig.controller.release(made)
            assert "event: ended" in resumed[0].wait()
