"""Large, slow, broken and numerous clients."""

import json
import select
import socket
from contextlib import ExitStack

import psutil
import pytest

from provisioner_app.api.http.protocol import MAX_BODY_BYTES
from provisioner_app.api.server import MAX_SOCKETS
from tests.api.rest import SMALL, connect, head, read_answer
from tests.support.controller import RunningController
from tests.support.waiting import wait_for

BODY = json.dumps(SMALL).encode()
CHUNKED = head("Transfer-Encoding: chunked")


@pytest.fixture(scope="module")
def impatient(tmp_path_factory):
    with RunningController(tmp_path_factory.mktemp("limits"), client_timeout_s=2) as controller:
        yield controller
    assert "Traceback" not in controller.log


def test_the_body_limit_is_exact(api):
    api.expect(413, "POST", "/v1/connections", data=BODY.ljust(MAX_BODY_BYTES + 1))
    api.expect(413, "POST", "/v1/connections", data=BODY.ljust(10**7))
    api.expect(201, "POST", "/v1/connections", data=BODY.ljust(MAX_BODY_BYTES))


def test_a_body_may_come_in_chunks_or_after_a_go_ahead(api):
    api.expect(200, "POST", "/v1/connections?dry_run=1", data=iter([BODY[:9], BODY[9:]]))
    with connect(api.controller.port) as client:
        client.sendall(head(f"Content-Length: {len(BODY)}", "Expect: 100-continue"))
        assert client.recv(100) == b"HTTP/1.1 100 Continue\r\n\r\n"
        client.sendall(BODY)
        assert read_answer(client)[0] == 201


REFUSED_UNFINISHED = {
    "a length over the limit": (413, head("Content-Length: 1000000000000")),
    "chunks over the limit": (413, CHUNKED + (b"1000\r\n" + b" " * 4096 + b"\r\n") * 17),
    "endless trailers": (413, CHUNKED + b"0\r\n" + b"X: x\r\n" * MAX_BODY_BYTES),
    "a malformed chunk": (400, CHUNKED + b"zz\r\n"),
    "a negative length": (400, head("Content-Length: -1")),
    "a length and chunks": (400, head("Content-Length: 5", "Transfer-Encoding: chunked")),
    "a long header": (431, head("X: " + "x" * 9000)),
    "many headers": (431, head(*(f"X{n}: x" for n in range(101)))),
    "a long URL": (414, head(line="GET /" + "x" * 9000)),
    "not HTTP": (400, b"one two three four\r\n"),
}


@pytest.mark.parametrize("case", REFUSED_UNFINISHED)
def test_it_is_refused_without_waiting_for_the_rest(api, case):
    status, sent = REFUSED_UNFINISHED[case]
    with connect(api.controller.port) as client:
        client.sendall(sent)
        assert read_answer(client)[0] == status


def test_a_request_that_is_cut_off_is_not_carried_out(api):
    existing = api.request(destination="C")["id"]
    for sent in (
        head(f"Content-Length: {len(BODY) + 20}") + BODY,
        head(line=f"DELETE /v1/connections/{existing}")[:-2],
    ):
        with connect(api.controller.port) as client:
            client.sendall(sent)
            client.shutdown(socket.SHUT_WR)
            assert read_answer(client)[0] == 400
    assert [each["id"] for each in api.connections()] == [existing]


@pytest.mark.parametrize("start", [b"GET /", head()[:-2] + b"X: ", head("Content-Length: 5000")])
def test_a_client_that_drips_is_cut_off(impatient, start):
    with connect(impatient.port) as client:
        client.sendall(start)

        def drip():
            return select.select([client], [], [], 0)[0] or not client.send(b"x")

        wait_for(drip, "a refusal")
        status, _, body = read_answer(client)
    assert (status, json.loads(body)["status"]) == (408, 408)


def test_an_idle_socket_is_closed_without_a_word(impatient):
    with connect(impatient.port) as client:
        client.sendall(head(line="GET /healthz"))
        assert read_answer(client)[0] == 200
        assert client.recv(1) == b""


def test_a_client_that_does_not_read_is_dropped(impatient):
    process = psutil.Process(impatient.process.pid)
    with connect(impatient.port) as client:
        client.sendall(head(line="GET /openapi.json") * 1000)
        client.recv(1)
        own = client.getsockname()
        wait_for(lambda: own not in [each.raddr for each in process.net_connections()], "the drop")


def test_idle_sockets_cannot_lock_others_out_and_none_is_leaked(api):
    process = psutil.Process(api.controller.process.pid)
    before = process.num_fds()
    with ExitStack() as stack:
        idle = [stack.enter_context(connect(api.controller.port)) for _ in range(MAX_SOCKETS + 50)]
        api.request()
        assert process.num_fds() <= before + MAX_SOCKETS
        assert idle[0].recv(1) == b""
    wait_for(lambda: process.num_fds() <= before, "the sockets to be closed")
