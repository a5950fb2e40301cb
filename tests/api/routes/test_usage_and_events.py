"""Bills and the event stream, on a running controller."""

import csv
import io
import json
import signal
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest

from provisioner_app.api.routes.events import MAX_STREAMS_PER_TENANT
from tests.api.auth.test_access import token_of, write_tokens
from tests.api.rest import Rest, example_topology, head
from tests.support.controller import RunningController
from tests.support.waiting import wait_for

G = 10**9
GRANTS = {
    "noc": {"role": "operator"},
    "acme": {"role": "tenant", "classes": ["background"], "max_bandwidth": "20Gbps"},
    "zenith": {"role": "tenant", "max_connections": "2", "max_duration_s": "1h"},
}
BACKUP = {"bandwidth": "20G", "service_class": "background", "path": ["A", "B"]}
CALL = {"bandwidth": "5G", "price_per_gbit": 1, "path": ["A", "B"], "match": {"vlan": 9}}


@pytest.fixture
def as_(tmp_path):
    tokens = write_tokens(tmp_path / "tokens.json", GRANTS)
    settings = {"topology": example_topology(tmp_path), "history": 6, "client_timeout_s": 3}
    with RunningController(tmp_path, tokens=tokens, **settings) as controller:
        callers = {name: Rest(controller, token_of(name)) for name in GRANTS}
        yield SimpleNamespace(**callers, controller=controller)
    assert "Traceback" not in controller.log


def crunch(as_, name="backup"):
    """acme's connection is throttled by an operator's, restored and released."""
    own = as_.acme.request(name=name, **BACKUP)["id"]
    as_.noc.expect(204, "DELETE", f"/v1/connections/{as_.noc.request(**CALL)['id']}")
    as_.acme.expect(204, "DELETE", f"/v1/connections/{own}")


class Stream:
    def __init__(self, rest, after=None):
        headers = {} if after is None else {"Last-Event-ID": str(after)}
        self.answer = rest.send("GET", "/v1/events", headers=headers, stream=True)
        assert self.answer.headers["Content-Type"].startswith("text/event-stream")
        self.lines = self.answer.iter_lines(chunk_size=None, decode_unicode=True)
        self.last_id = next(line for line in self.lines if line.startswith("id:"))[4:]

    def take(self, count):
        events = []
        while len(events) < count:
            field, _, value = next(self.lines).partition(": ")
            self.last_id = value if field == "id" else self.last_id
            events += [json.loads(value)] if field == "data" else []
        return events

    def types(self, count):
        return [event["type"] for event in self.take(count)]


def command(as_, name, *arguments):
    return ["provisioner", *arguments, "--url", as_.controller.url, "--token", token_of(name)]


def test_usage_adds_up_pages_and_keeps_to_its_tenant(as_):
    crunch(as_)
    crunch(as_)
    rows = as_.noc.get("/v1/usage")["usage"]
    earned = as_.noc.get("/v1/status")["earnings"]["revenue"]
    assert sum(row["revenue"] for row in rows) == pytest.approx(earned, rel=1e-9)
    assert rows[0]["throttled_s"] == pytest.approx(rows[1]["to"] - rows[1]["from"])

    first = as_.noc.get("/v1/usage", limit=3)
    second = as_.noc.get("/v1/usage", limit=3, cursor=first["next_cursor"])
    assert (first["usage"] + second["usage"], second["next_cursor"]) == (rows, None)

    own = rows[::2]
    assert as_.acme.get("/v1/usage")["usage"] == as_.noc.get("/v1/usage", tenant="acme")["usage"]
    assert as_.acme.get("/v1/usage")["usage"] == own
    as_.zenith.expect(404, "GET", "/v1/usage?tenant=acme")
    as_.zenith.expect(404, "GET", "/v1/usage/1")
    life = as_.acme.get("/v1/usage/1")
    assert [span["bandwidth_bps"] / G for span in life["spans"]] == [20, 15, 20]
    assert (life["revenue"], life["spans"][-1]["ended_by"]) == (own[0]["revenue"], "acme")

    middle = round((rows[1]["from"] + rows[1]["to"]) / 2, 5)
    written = datetime.fromtimestamp(middle, UTC).isoformat()
    halves = as_.noc.get("/v1/usage", to=middle), as_.noc.get(f"/v1/usage?from={written}")
    assert (halves[0]["usage"][0]["to"], halves[1]["usage"][0]["from"]) == (middle, middle)
    total = sum(row["revenue"] for half in halves for row in half["usage"])
    assert total == pytest.approx(earned, rel=1e-9)

    for query, field in (("from=2026-12-01", "from"), ("to=nan", "to"), ("from=5&to=4", "to")):
        assert as_.noc.expect(422, "GET", f"/v1/usage?{query}")["field"] == field


def test_csv_is_the_same_by_rest_and_command_and_a_name_stays_text(as_):
    crunch(as_, name='=HYPERLINK("é");=1,2')
    answer = as_.acme.send("GET", "/v1/usage", headers={"Accept": "text/csv"})
    (row,), (expected,) = (
        csv.DictReader(io.StringIO(answer.text)),
        as_.acme.get("/v1/usage")["usage"],
    )
    as_text = {k: str(v) for k, v in expected.items()}
    assert row == as_text | {"name": f"'{expected['name']}", "missed": ""}
    month = datetime.fromtimestamp(expected["from"]).strftime("%Y-%m")
    printed = subprocess.check_output(command(as_, "acme", "usage", "--csv", "--month", month))
    assert printed == answer.content
    assert "Total" in subprocess.check_output(command(as_, "noc", "usage"), text=True)
    nothing = subprocess.check_output(command(as_, "noc", "usage", "--month", "2001-12"), text=True)
    assert nothing == "No usage.\n"


def test_quotas_come_from_the_token_file_and_loose_tokens_are_warned_of(as_):
    assert as_.acme.request(409, **BACKUP | {"bandwidth": "21G"})["reason"] == "quota"
    refused = as_.zenith.request(409, duration_s=3601)
    assert (refused["reason"], "max_duration_s is 1h" in refused["detail"]) == ("quota", True)
    assert as_.zenith.get("/v1/status")["caller"]["max_duration_s"] == 3600
    (warning,) = (line for line in as_.controller.log.splitlines() if "no `classes`" in line)
    assert warning.endswith("never be throttled: zenith")


def test_a_tenant_hears_of_its_own_and_resumes_over_a_restart(as_):
    own, everything = Stream(as_.acme), Stream(as_.noc)
    crunch(as_)
    served, throttled = own.take(2)
    assert (served["type"], throttled["type"]) == ("served", "throttled")
    assert (throttled["previous_bps"], throttled["bandwidth_bps"]) == (20 * G, 15 * G)
    assert [event["tenant"] for event in everything.take(6)].count(None) == 2

    as_.controller.stop()
    as_.controller.start()
    resumed = Stream(as_.acme, own.last_id)
    assert resumed.types(2) == ["restored", "ended"]

    crunch(as_)
    late = Stream(as_.acme, served["sequence"] - 1)
    assert late.types(1) == ["gap"]
    as_.acme.request(**BACKUP)
    assert late.types(1) == ["served"]
    as_.acme.expect(422, "GET", "/v1/events", headers={"Last-Event-ID": "x"})


def test_a_stream_outlasts_the_client_timeout_but_not_its_token(as_):
    stream = Stream(as_.acme)
    assert next(filter(None, stream.lines)) == ":", "a heartbeat"
    write_tokens(as_.controller.settings["tokens"], {"noc": GRANTS["noc"]})
    assert not any(stream.lines)


def test_streams_that_nobody_reads_hold_nobody_up_and_are_dropped(as_):
    call = head(f"Authorization: Bearer {token_of('acme')}", line="GET /v1/events")

    def may_listen():
        with as_.acme.send("GET", "/v1/events", stream=True) as answer:
            return answer.ok

    with ExitStack() as sockets:
        for _ in range(MAX_STREAMS_PER_TENANT):
            deaf = sockets.enter_context(socket.socket())
            deaf.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
            deaf.connect(("127.0.0.1", as_.controller.port))
            deaf.sendall(call)
            assert deaf.recv(12) == b"HTTP/1.1 200"
        assert not may_listen()
        listening = Stream(as_.noc)
        for _ in range(60):
            crunch(as_, name="\N{SNOWMAN}" * 200)
            assert listening.types(6).count("ended") == 2
        wait_for(may_listen, "the deaf to be dropped", interval=0.5)


def test_watch_goes_on_where_it_stopped(as_):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command(as_, "acme", "watch", "--json"), **pipes) as watch:
        try:
            assert "Watching" in watch.stderr.readline()
            watch.send_signal(signal.SIGSTOP)
            as_.controller.stop()
            as_.controller.start()
            crunch(as_)
            watch.send_signal(signal.SIGCONT)
            told = [json.loads(watch.stdout.readline())["type"] for _ in range(4)]
            assert told == ["served", "throttled", "restored", "ended"]
            watch.send_signal(signal.SIGINT)
            assert watch.wait(30) == 130
        finally:
            watch.kill()


def test_old_usage_is_deleted_unasked(tmp_path):
    with RunningController(tmp_path, usage_days=1 / 86_400) as controller:
        controller.post(source="1", destination="2", bandwidth="1G", duration_s=0.2)
        wait_for(lambda: controller.get("/v1/usage")["complete_from"], "a sweep")
        assert controller.get("/v1/usage")["usage"] == []


def test_bills_can_be_read_while_changes_are_made(as_):
    def revenue(_):
        return sum(row["revenue"] for row in as_.noc.get("/v1/usage")["usage"])

    with ThreadPoolExecutor(4) as readers:
        sums = readers.map(revenue, range(200))
        for _ in range(15):
            crunch(as_)
    assert 0 < max(sums) <= revenue(0)
