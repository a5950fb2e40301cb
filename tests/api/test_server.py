"""The server in this process, where a test can hold the writer up or make it a standby."""

import gc
import json
import re
import resource
from contextlib import ExitStack
from types import SimpleNamespace

import eventlet
import pytest
from cryptography.hazmat.primitives import serialization

from provisioner_app.api.http.protocol import LimitedProtocol
from provisioner_app.api.server import MAX_SOCKETS, ApiServer
from provisioner_app.control.controller import Controller
from provisioner_app.control.model.dataplane import Dataplane
from provisioner_app.control.state.state import State
from provisioner_app.core.errors import InputError
from provisioner_app.formats.topology import topology_from_document
from provisioner_app.settings import Settings
from provisioner_app.store import open_store
from tests.api.rest import EXAMPLE, SMALL, head, read_answer
from tests.support.certificates import Authority
from tests.support.lab_namespace import Namespace

TOKEN = "0123456789abcdef"


@pytest.fixture
def serve():
    """Starts a server with these settings, in a green thread."""
    with ExitStack() as stack:

        def start(**settings):
            settings = Settings(**{"listen": "127.0.0.1:0", "dataplane": "none"} | settings)
            state = State(topology_from_document(EXAMPLE["topology"]), settings.vlans)
            store = open_store(":memory:")
            stack.callback(store.close)
            controller = Controller(settings, state, store, Dataplane())
            controller.lead()
            server = ApiServer(controller)
            stack.callback(eventlet.spawn(server.run).kill)
            port = int(server.url.rpartition(":")[2])
            return SimpleNamespace(controller=controller, store=store, port=port)

        yield start


def call(server, line, body=None, *headers):
    data = json.dumps(body).encode() if body else b""
    with eventlet.connect(("127.0.0.1", server.port)) as client:
        client.sendall(head(f"Content-Length: {len(data)}", *headers, line=line) + data)
        return read_answer(client)


def queue_up(server, count):
    """Requests that wait while the writer is held."""
    asked = (SMALL | {"bandwidth": 1, "match": {"vlan": n + 1}} for n in range(count))
    posts = [eventlet.spawn(call, server, "POST /v1/connections", each) for each in asked]
    with eventlet.Timeout(60):
        while len(server.controller.writer.turns) < count:
            eventlet.sleep(0.01)
    return posts


def test_past_the_limit_of_waiting_changes_a_write_is_refused_and_a_read_is_not(serve):
    server = serve(max_waiting=3)
    with server.controller.writer.lock:
        waiting = queue_up(server, 3)
        status, headers, _ = call(server, "POST /v1/connections", SMALL)
        assert (status, headers["Retry-After"]) == (503, "1")
        assert b"provisioner_waiting_changes 3.0" in call(server, "GET /metrics")[2]
    assert [each.wait()[0] for each in waiting] == [201] * 3


def test_with_every_socket_in_hand_the_next_is_turned_away(serve):
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 4 * MAX_SOCKETS), hard))
    server = serve(max_waiting=1000, client_timeout_s=120)
    with server.controller.writer.lock:
        waiting = queue_up(server, MAX_SOCKETS)
        assert call(server, "GET /healthz")[0] == 503
    assert {each.wait()[0] for each in waiting} == {201}


def test_the_clients_timeout_does_not_run_while_the_controller_works(serve):
    server = serve(client_timeout_s=2)
    with server.controller.writer.lock:
        (waiting,) = queue_up(server, 1)
        with eventlet.connect(("127.0.0.1", server.port)) as idle:
            assert idle.recv(1) == b""  # So a timeout's worth of time has passed.
    assert waiting.wait()[0] == 201


def test_a_client_that_has_gone_is_forgotten_without_the_garbage_collector(serve, request):
    def clients():
        return sum(type(each) is LimitedProtocol for each in gc.get_objects())

    server = serve()
    gc.collect()
    gc.disable()
    request.addfinalizer(gc.enable)
    before = clients()

    assert call(server, "GET /v1/status")[0] == 200
    assert call(server, "POST /v1/connections", SMALL)[0] == 201

    with eventlet.Timeout(10):
        while clients() > before:
            eventlet.sleep(0.01)


def test_a_store_that_fails_is_a_503_and_a_problem(serve):
    server = serve()
    server.store.close()

    status, headers, _ = call(server, "POST /v1/connections", SMALL)
    assert (status, headers["Retry-After"]) == (503, "1")
    shown = json.loads(call(server, "GET /v1/status")[2])
    assert [problem["kind"] for problem in shown["problems"]] == ["store"]
    assert shown["connections"]["active"] == 0


def test_a_standby_serves_reads_and_points_writers_to_the_leader(serve):
    server = serve()
    call(server, "POST /v1/connections", SMALL)
    server.controller.step_down("https://leader.example:8443/base")

    for line, body in (
        ("POST /v1/connections?dry_run=true", SMALL),
        ("DELETE /v1/connections/1", None),
        ("PATCH /v1/links/A-B", {"drained": True}),
    ):
        status, headers, _ = call(server, line, body)
        assert status == 307
        assert headers["Location"] == f"https://leader.example:8443/base{line.split()[1]}"
    assert call(server, "GET /v1/connections/1")[0] == 200
    status, _, body = call(server, "GET /readyz")
    assert (status, json.loads(body)["role"]) == (503, "standby")
    metrics = call(server, "GET /metrics")[2]
    assert b"provisioner_leader 0.0" in metrics
    assert b"provisioner_revenue_total" not in metrics

    server.controller.step_down(None)
    assert call(server, "POST /v1/connections", SMALL)[0] == 503


@pytest.mark.parametrize("switched_on", [False, True])
def test_series_for_a_connection_are_opt_in_and_end_with_it(serve, switched_on):
    server = serve(per_connection_metrics=switched_on)

    def series():
        lines = call(server, "GET /metrics")[2].decode().splitlines()
        return {line.rpartition(" ")[0] for line in lines if not line.startswith("#")}

    before = series()
    call(server, "POST /v1/connections", SMALL | {"name": 'say "hi"', "service_class": "elastic"})
    own = r'provisioner_connection_%s_bytes_per_second{id="1",name="say \"hi\""}'
    assert series() - before == ({own % "allocated", own % "requested"} if switched_on else set())
    call(server, "DELETE /v1/connections/1")
    assert series() == before


def test_a_port_that_is_taken(serve):
    with pytest.raises(InputError, match=r"LISTEN.*another program listens there"):
        serve(listen=f"127.0.0.1:{serve().port}")


def test_listening_beyond_loopback_must_be_asked_for(serve, tmp_path):
    tokens = tmp_path / "tokens.yaml"
    tokens.write_text(f"tokens: [{{name: noc, role: operator, token: '{TOKEN}'}}]")
    namespace = Namespace()  # It has no interface but loopback.
    with namespace.entered():
        with pytest.raises(InputError, match="Set TOKENS, or ALLOW_UNAUTHENTICATED_REMOTE_ACCESS"):
            serve(listen="0.0.0.0:0")
        guarded = serve(listen="0.0.0.0:0", tokens=tokens)
        exposed = serve(listen="0.0.0.0:0", allow_unauthenticated_remote_access=True)
        assert call(guarded, "GET /v1/links")[0] == 401
        assert call(guarded, "GET /v1/links", None, f"Authorization: bearer {TOKEN}")[0] == 200
        assert call(exposed, "GET /v1/links")[0] == 200
    namespace.close()


def test_it_answers_to_the_name_that_it_advertises(serve):
    server = serve(advertise="https://Controller.example:8443")
    with eventlet.connect(("127.0.0.1", server.port)) as client:
        for name, status in ((b"controller.example", 200), (b"other.example", 403)):
            client.sendall(head(line="GET /v1/links").replace(b"localhost", name))
            assert read_answer(client)[0] == status


def test_a_key_that_cannot_be_used(serve, tmp_path):
    authority = Authority(tmp_path)
    (certificate, key), (_, other_key) = authority.issue("one"), authority.issue("other")
    with pytest.raises(InputError, match="not a PEM certificate and its key"):
        serve(tls_cert=certificate, tls_key=other_key)

    pem, pkcs8 = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    locked = serialization.BestAvailableEncryption(b"passphrase")
    plain = serialization.load_pem_private_key(key.read_bytes(), None)
    key.write_bytes(plain.private_bytes(pem, pkcs8, locked))
    with pytest.raises(InputError, match="TLS_KEY: the key is encrypted"):
        serve(tls_cert=certificate, tls_key=key)


EMPTY_SHA256 = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ("role: tenant", "either a token or its sha256"),
        ("role: tenant, token: hunter2", "at least 16"),
        ("role: tenant, token: hunter2 hunter2 hunter2", "no spaces"),
        ("role: tenant, sha256: hunter2", "64 hexadecimal digits"),
        (f"role: tenant, sha256: {EMPTY_SHA256}", "an empty token"),
        (f"role: tenant, token: '{TOKEN}'", "the same token"),
        (f"role: admin, token: hunter2{TOKEN}", "role"),
        (f"role: operator, token: hunter2{TOKEN}, nodes: [A, B]", "only a tenant"),
        (f"role: tenant, token: hunter2{TOKEN}, nodes: [A, Z]", "'Z' is unknown"),
        (f"role: tenant, token: hunter2{TOKEN}, nodes: []", "at least 2"),
        (f"role: tenant, token: hunter2{TOKEN}, nodes: ", "list"),
        (f"role: tenant, token: hunter2{TOKEN}, classes: [gold]", "'gold' is unknown"),
    ],
)
def test_a_mistake_in_the_token_file_is_named_without_the_token(serve, tmp_path, entry, cause):
    path = tmp_path / "tokens.yaml"
    path.write_text(
        f"tokens:\n- {{name: a, role: operator, token: '{TOKEN}'}}\n- {{name: b, {entry}}}"
    )

    with pytest.raises(InputError, match=f"tokens.yaml: line 3: .*{re.escape(cause)}") as error:
        serve(tokens=path)
    assert "hunter2" not in str(error.value)
