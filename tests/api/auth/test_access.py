"""Tokens, roles and tenants, over TLS."""

import hashlib
import json
import ssl
from types import SimpleNamespace

import pytest
import requests

from tests.api.rest import EXAMPLE, SMALL, Rest, connect, example_topology
from tests.support.certificates import Authority
from tests.support.controller import RunningController

G = 10**9
GRANTS = {
    "noc": {"role": "operator"},
    "viewer": {"role": "read-only"},
    "acme": {"role": "tenant"},
    "limited": {"role": "tenant", "nodes": ["A", "B"], "classes": ["elastic"]},
}


def token_of(name):
    return f"{name}-0123456789abcdef"


def write_tokens(path, grants):
    entries = [
        {"name": name, "sha256": hashlib.sha256(token_of(name).encode()).hexdigest(), **grant}
        for name, grant in grants.items()
    ]
    path.write_text(json.dumps({"tokens": entries}))
    return path


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("access")
    authority = Authority(folder)
    certificate, key = authority.issue("controller")
    with RunningController(
        folder,
        topology=example_topology(folder),
        tokens=write_tokens(folder / "tokens.json", GRANTS),
        tls_cert=certificate,
        tls_key=key,
    ) as controller:
        yield controller, str(authority.path)


@pytest.fixture
def as_(guarded):
    controller, ca = guarded
    callers = {name: Rest(controller, token_of(name), ca) for name in [*GRANTS, "newcomer"]}
    yield SimpleNamespace(**callers, nobody=Rest(controller, ca=ca))
    callers["noc"].clear()
    assert "Traceback" not in controller.log


def test_each_operation_needs_its_role(as_):
    staff_only = {"show_cag", "show_metrics", "drain_link", "list_risks"}
    staff_only |= {"reload", "announce_maintenance", "cancel_maintenance"}
    for template, methods in as_.nobody.get("/openapi.json")["paths"].items():
        path = template.format(connection_id=10**9, link_id="A-B", window_id=10**9)
        for method, operation in methods.items():
            status = {
                name: each.send(method, path, stream=True).status_code
                for name, each in vars(as_).items()
            }
            refused = {name: code for name, code in status.items() if code in (401, 403)}
            expected = {} if path in ("/healthz", "/readyz") else {"nobody": 401, "newcomer": 401}
            if method != "get":
                expected["viewer"] = 403
            if operation["operationId"] in staff_only:
                expected |= {"acme": 403, "limited": 403}
            assert refused == expected, (method, path)


@pytest.mark.parametrize(
    "header", ["Bearer", "Bearer ", "Bearer é", f"Basic {token_of('noc')}", token_of("noc")]
)
def test_a_malformed_credential_is_challenged(as_, header):
    answer = as_.nobody.send("GET", "/v1/status", headers={"Authorization": header})
    assert (answer.status_code, answer.headers["WWW-Authenticate"][:6]) == (401, "Bearer")


def test_the_page_needs_no_token_and_can_learn_that_the_rest_does(as_):
    assert as_.nobody.send("GET", "/").ok
    assert as_.nobody.get("/healthz")["needs_token"]


def test_to_a_tenant_anothers_connection_does_not_exist(as_):
    other, own = as_.limited.request(service_class="elastic"), as_.acme.request(destination="G")

    for method, body in (("GET", None), ("PATCH", {"name": "mine"}), ("DELETE", None)):
        problem = as_.acme.expect(404, method, f"/v1/connections/{other['id']}", body)
        assert problem["detail"] == f"there is no connection {other['id']}"
    assert [each["id"] for each in as_.acme.connections()] == [own["id"]]
    assert as_.acme.get("/v1/connections", q="limited")["total"] == 0
    assert [each["tenant"] for each in as_.viewer.connections()] == ["limited", "acme"]
    assert str(other["id"]) not in as_.acme.request(409)["detail"]
    assert str(own["id"]) in as_.acme.request(409, destination="G")["detail"]


def test_tenants_do_not_share_idempotency_keys(as_):
    key, asked = {"Idempotency-Key": "1"}, SMALL | {"service_class": "elastic"}
    as_.limited.expect(201, "POST", "/v1/connections", asked, key)
    as_.acme.expect(409, "POST", "/v1/connections", asked, key)


def test_a_tenant_learns_nothing_of_those_it_throttles(as_):
    ids = {}
    for each in EXAMPLE["connections"]:
        secret = {"name": f"secret {each['name']}", "price_per_gbit": each["price_per_gbit"] / 100}
        ids[each["name"]] = as_.noc.request(**each | secret)["id"]
    asked = SMALL | {"destination": "F", "bandwidth": "5G", "service_class": "interactive"}

    blocked = as_.acme.request(409, **asked | {"service_class": None})
    preview = as_.acme.expect(200, "POST", "/v1/connections?dry_run=true", asked)
    served = as_.acme.request(**asked)
    changed = as_.acme.expect(200, "PATCH", f"/v1/connections/{served['id']}", {"bandwidth": "6G"})
    history = as_.acme.get("/v1/decisions")["decisions"]

    assert blocked["reason"] == "unprofitable"
    assert {each["tenant"] for each in history} == {"acme"}
    for answer in (blocked, preview, served, changed, *history[:3]):
        decision = answer["decision"]
        assert "secret" not in json.dumps(answer)
        assert "lost" not in decision["explanation"]
        assert (decision["throttled"], decision["cag_path"]) == ([], [])
        assert (decision["loss_per_s"], decision["toll_per_s"]) == (None, None)
    assert len(as_.viewer.get("/v1/decisions", connection=ids["C1"])["decisions"]) == 3
    assert as_.acme.get("/v1/decisions", connection=ids["C1"])["decisions"] == []

    links = as_.acme.get("/v1/links")["links"]
    used = {each["id"]: (each["allocated_bps"], each["connections"]) for each in links}
    assert used == dict.fromkeys(used, (0, 0)) | dict.fromkeys(changed["links"], (6 * G, 1))
    assert not any(each["degradable_bps"] or each["throttled"] for each in links)
    status = as_.acme.get("/v1/status")
    assert status["connections"] == {"active": 1, "throttled": 0, "waiting": 0, "scheduled": 0}
    assert set(list(status.values())[list(status).index("connections") + 1 :]) == {None}


def test_a_tenant_sees_its_own_connections_being_throttled(as_):
    on_link = {"path": ["A", "B"], "bandwidth": "20G", "service_class": "background"}
    first = as_.acme.request(**on_link)
    urgent = {"bandwidth": "5G", "service_class": "interactive", "match": {"vlan": 5}}

    (cut,) = as_.acme.request(**on_link | urgent)["decision"]["throttled"]
    assert (cut["id"], cut["to_bps"]) == (first["id"], 15 * G)


@pytest.mark.parametrize(
    ("field", "value"), [("price_per_gbit", 9), ("revenue_curve", [[1, 9]]), ("blocking_cost", 0)]
)
def test_a_tenant_cannot_set_or_clear_its_money(as_, field, value):
    assert as_.acme.request(403, **{field: value})["field"] == field
    path = f"/v1/connections/{as_.acme.request()['id']}"
    as_.noc.expect(200, "PATCH", path, {field: value})

    as_.acme.expect(403, "PATCH", path, {field: value})
    as_.acme.expect(403, "PATCH", path, {field: None})
    assert as_.acme.get(path)["tenant"] == "acme"


def test_a_tenant_is_held_to_its_nodes_and_classes(as_):
    limited = as_.limited
    assert limited.request(403, destination="C", service_class="elastic")["field"] == "destination"
    assert limited.request(403, source="C", service_class="elastic")["field"] == "source"
    path = f"/v1/connections/{limited.request(service_class='elastic')['id']}"
    for other in ("interactive", None):
        assert limited.request(403, service_class=other)["field"] == "service_class"
        limited.expect(403, "PATCH", path, {"service_class": other})
    assert (
        limited.request(403, service_class="elastic", min_bandwidth=G)["field"] == "min_bandwidth"
    )
    limited.expect(403, "PATCH", path, {"min_bandwidth": G})
    limited.expect(200, "PATCH", path, {"bandwidth": "2G"})


def test_tokens_follow_their_file_but_not_into_a_mistake(as_):
    path = as_.noc.controller.settings["tokens"]

    write_tokens(path, GRANTS | {"newcomer": {"role": "read-only"}})
    assert as_.newcomer.get("/v1/status")["caller"]["name"] == "newcomer"
    path.write_text("{")
    as_.newcomer.get("/v1/status")
    path.unlink()
    as_.nobody.expect(401, "GET", "/v1/status")
    as_.newcomer.get("/v1/status")
    assert "the earlier tokens stay in force" in as_.noc.controller.log
    write_tokens(path, GRANTS)
    as_.newcomer.expect(401, "GET", "/v1/status")


def test_bad_handshakes_cost_other_clients_nothing(as_):
    port = as_.noc.controller.port
    with connect(port), connect(port) as garbled, connect(port) as distrustful:
        garbled.sendall(b"\x16\x03\x01\x00\x05hello")
        with pytest.raises(ssl.SSLCertVerificationError):
            ssl.create_default_context().wrap_socket(distrustful, server_hostname="127.0.0.1")
        with pytest.raises(requests.ConnectionError):
            requests.get(f"http://127.0.0.1:{port}/healthz", timeout=60)
        as_.noc.request()
    as_.noc.expect(413, "POST", "/v1/connections", data=b" " * 10**6)
