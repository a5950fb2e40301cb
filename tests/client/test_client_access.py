"""Reaching a controller: TLS, tokens, standbys, and what is said when it fails."""

import json
import signal
import threading
from contextlib import ExitStack, nullcontext
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest

from provisioner_app.client import BadInputError, Client, UnavailableError
from tests.support.certificates import Authority
from tests.support.controller import RunningController
from tests.support.etcd import Etcd
from tests.support.ports import free_port
from tests.support.waiting import wait_for

TOKENS = {role: f"{role}-0123456789abcdef" for role in ("operator", "tenant", "read-only")}


@pytest.fixture(scope="module")
def secure(tmp_path_factory):
    """Settings for TLS and tokens, and the CA's certificate."""
    folder = tmp_path_factory.mktemp("secure")
    authority = Authority(folder)
    cert, key = authority.issue("controller")
    tokens = [{"name": f"the-{role}", "role": role, "token": t} for role, t in TOKENS.items()]
    tokens[1]["classes"] = ["interactive"]
    (folder / "tokens.json").write_text(json.dumps({"tokens": tokens}))
    return {"tls_cert": cert, "tls_key": key, "tokens": folder / "tokens.json"}, authority.path


@pytest.fixture(scope="module")
def controller(secure, tmp_path_factory):
    with RunningController(tmp_path_factory.mktemp("controller"), **secure[0]) as running:
        yield running


@pytest.fixture
def environment(secure, monkeypatch):
    monkeypatch.setenv("PROVISIONER_CA", str(secure[1]))
    monkeypatch.setenv("PROVISIONER_TOKEN", TOKENS["operator"] + "\n")
    return monkeypatch


def test_tls_faults_say_what_to_do(controller, run, tmp_path):
    assert "not trusted" in run("status", "--url", controller.url, code=3)
    assert "https://" in run("status", "--url", controller.url.replace("https", "http"), code=3)
    assert "--ca" in run("status", "--url", controller.url, "--ca", tmp_path / "absent", code=2)


def test_classes_shows_a_tenant_only_those_that_it_may_use(controller, environment, run):
    environment.setenv("PROVISIONER_URL", controller.url)
    assert "elastic 66.67% 0.06 0.5 50%" in " ".join(run("classes").split())
    shown = run("classes", "--json", "--token", TOKENS["tenant"])["service_classes"]
    assert list(shown) == ["interactive"]


def test_roles(controller, environment, run):
    environment.setenv("PROVISIONER_URL", controller.url)
    run("request", 1, 2, "100G", "--name", "secret", "--class", "background", "--match", "tcp")
    run("request", 1, 6, "100G")
    environment.delenv("PROVISIONER_TOKEN")
    assert "PROVISIONER_TOKEN" in run("list", code=4)
    assert "not read-only" in run("release", "secret", "--token", TOKENS["read-only"], code=4)

    environment.setenv("PROVISIONER_TOKEN", TOKENS["tenant"])
    seen = run("request", 1, 2, "1G", "--class", "interactive", "--match", "udp", "--name", "own")
    for command in ("list", "links", "decisions", "status", "show own"):
        seen += run(*command.split())
    assert "the-tenant, tenant" in seen
    assert "Served at 1 Gbit/s on 1-2." in seen
    assert "secret" not in seen
    run("show", "secret", code=5)


def test_a_tenant_is_told_why_it_is_throttled(controller, environment, run):
    environment.setenv("PROVISIONER_URL", controller.url)
    tenant = "--token", TOKENS["tenant"]
    made = run("request", 23, 24, "60G", "--class", "interactive", "--json", *tenant)
    run("change", made["id"], "--min", "10G")
    run("request", 23, 24, "60G", "--price", 9, "--match", "tcp", "--max-hops", 1)
    assert "The network is full." in run("show", made["id"], *tenant)


def test_nothing_listening_and_no_answer(own_port, run):
    held, url = own_port
    assert f"{url}: no controller listens there" in run("status", "--url", url, code=3)
    held.listen()
    said = run("request", 1, 2, "1G", "--url", url, "--timeout", "0.1", code=3)
    assert "no answer in 0.1 s (the change may have been made)" in said


def test_a_controller_whose_switches_are_away(run, tmp_path):
    switches = {"openflow_listen": f"127.0.0.1:{free_port()}", "ovsdb": f"unix:{tmp_path}/absent"}
    with RunningController(tmp_path, dataplane="openflow", **switches) as controller:
        shown = run("status", "--url", controller.url, code=1)
        assert "not ready" in shown
        assert "0 of 24 up" in shown
        assert "switch_away" in shown
        assert "unreachable" in run("links", "--url", controller.url)
        assert "switches" in run("request", 1, 2, "1G", "--url", controller.url, code=3)


@pytest.mark.parametrize(
    ("script", "status"),
    [
        ("503 200:leader 201", 201),  # Elected between its answer and the client's look.
        ("503 503:standby 503 200:leader 201", 201),
        ("503 503:standby 503 503:leader 201", 201),  # Elected, but not yet ready.
        ("503 200:leader 503 200:leader", 503),  # No takeover: it cannot do this now.
    ],
)
def test_each_moment_of_a_takeover(script, status):
    steps = script.split()

    class Scripted(SimpleHTTPRequestHandler):
        def do_GET(self):
            code, _, role = steps.pop(0).partition(":")
            body = json.dumps({"role": role, "status": int(code), "detail": "not now"}).encode()
            self.send_response(int(code))
            self.send_header("Content-Type", "application/problem+json")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def do_DELETE(self):
            self.do_GET()

    with HTTPServer(("127.0.0.1", 0), Scripted) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            with pytest.raises(UnavailableError) if status == 503 else nullcontext():
                Client(f"127.0.0.1:{server.server_port}").release(1)
        finally:
            server.shutdown()
    assert steps == []


def test_some_other_web_server(run, tmp_path):
    class Quiet(SimpleHTTPRequestHandler):
        def __init__(self, *arguments):
            super().__init__(*arguments, directory=tmp_path)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Quiet) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        said = run("show", 1, "--url", f"127.0.0.1:{server.server_port}", code=3)
    assert "answered 404, but not as a controller" in said


@pytest.mark.parametrize(
    "url", ["", "ftp://a", "http://a:port", "http://a b", "http://u:p@a", "[", "a..b"]
)
def test_what_is_not_a_url(url):
    with pytest.raises(BadInputError, match="not a URL") as raised:
        Client(url)
    assert raised.value.field == "url"


def test_a_standby_points_to_the_leader_and_then_takes_over(secure, environment, run, tmp_path):
    with ExitStack() as stack:
        etcd = stack.enter_context(Etcd(tmp_path))
        store = f"etcd://127.0.0.1:{etcd.members[0].port}"
        leader = RunningController(tmp_path, store=store, tokens=secure[0]["tokens"])
        standby = RunningController(tmp_path, store=store, **secure[0])
        stack.enter_context(leader)
        first = run("request", 1, 2, "1G", "--url", leader.url, "--json")["id"]
        stack.enter_context(standby)
        watching = Client(standby.url, TOKENS["operator"], ca=secure[1])
        wait_for(lambda: watching.status()["leader"], "the standby to follow")
        assert f"standby for {leader.url}" in run("status", "--url", standby.url)

        # The leader has no TLS, so the token goes there only if the user has named it.
        assert "has no TLS" in run("request", 1, 6, "1G", "--url", standby.url, code=3)
        both = f"{standby.url},{leader.url}"
        second = run("request", 1, 6, "1G", "--url", both, "--json")["id"]

        leader.stop(signal.SIGKILL)
        third = run("request", 2, 3, "1G", "--url", both, "--timeout", "2m", "--json")["id"]
        listed = run("list", "--url", f"{leader.url},{standby.url}", "--json")["connections"]
        assert [each["id"] for each in listed] == [first, second, third]
