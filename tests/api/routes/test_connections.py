"""The contract of /v1/connections and /v1/decisions."""

import pytest

from tests.api.rest import EXAMPLE, SMALL

G = 10**9
NEW = EXAMPLE["request"]


def on_port(port):
    return {"protocol": "tcp", "port": port}


def test_the_worked_example_throttles_c1_until_the_newcomer_leaves(api):
    ids = api.fill()
    answer = api.send("POST", "/v1/connections", NEW)
    new = answer.json()

    assert answer.status_code == 201
    assert (new["name"], new["state"], new["path"]) == ("new", "throttled", list("ABCDEF"))
    assert (new["bandwidth_bps"], new["requested_bps"], new["min_bps"]) == (5 * G, 10 * G, 5 * G)
    decision = new.pop("decision")
    assert (decision["outcome"], decision["crunched"], decision["method"]) == (
        "served",
        True,
        "cag",
    )
    assert (decision["gain_per_s"], decision["loss_per_s"]) == pytest.approx((30, 15))
    cut = {"id": ids["C1"], "name": "C1", "from_bps": 20 * G, "to_bps": 15 * G}
    assert decision["throttled"] == [cut]
    assert api.get(answer.headers["Location"]) == new
    assert api.rates()["C1"] == 15 * G

    assert api.expect(204, "DELETE", answer.headers["Location"]) is None
    api.expect(404, "DELETE", answer.headers["Location"])
    api.expect(404, "GET", answer.headers["Location"])
    assert api.rates()["C1"] == 20 * G


def test_a_dry_run_shows_the_real_decision_and_changes_nothing(api):
    api.fill()
    before = api.everything()
    preview = api.expect(200, "POST", "/v1/connections?dry_run=true", NEW)
    blocked = api.expect(
        409, "POST", "/v1/connections?dry_run=true", NEW | {"path": list("AGF"), "blocking_cost": 0}
    )

    assert preview["id"] is None
    assert blocked["reason"] == "unprofitable"
    assert api.everything() == before
    assert api.request(**NEW)["decision"] == preview["decision"]


def test_a_blocked_request_gives_its_reason_and_the_offer_refused(api):
    ids = api.fill()
    before = api.rates()

    poor = api.request(409, **NEW | {"price_per_gbit": 1, "blocking_cost": 0})
    assert (poor["reason"], poor["decision"]["outcome"]) == ("unprofitable", "blocked")
    assert [cut["id"] for cut in poor["decision"]["throttled"]] == [ids["C1"]]
    assert poor["detail"] == poor["decision"]["explanation"]
    assert api.request(409, destination="D", bandwidth="21Gbps")["reason"] == "no_capacity"
    assert api.request(409, source="B", destination="A")["reason"] == "conflict"
    assert api.rates() == before


def test_an_idempotency_key_gets_the_first_answer_again(api):
    key = {"Idempotency-Key": "order 17"}
    first, again = (api.send("POST", "/v1/connections", SMALL, key) for _ in range(2))

    assert (again.status_code, again.json()) == (201, first.json())
    assert again.headers["Location"] == first.headers["Location"]
    assert [each.headers.get("Idempotent-Replayed") for each in (first, again)] == [None, "true"]
    other = api.expect(422, "POST", "/v1/connections", SMALL | {"bandwidth": 5}, key)
    assert other["field"] == "Idempotency-Key"
    assert len(api.connections()) == 1


def test_a_change_is_previewed_made_or_refused(api):
    path = f"/v1/connections/{api.request(name='x', duration_s=3600)['id']}"

    assert api.expect(200, "PATCH", f"{path}?dry_run=1", {"bandwidth": "3G"})["min_bps"] == 3 * G
    assert api.rates() == {"x": G}
    changed = api.expect(200, "PATCH", path, {"bandwidth": "2G", "duration_s": None})
    assert (changed["bandwidth_bps"], changed["expires_at"]) == (2 * G, None)
    assert api.expect(409, "PATCH", path, {"bandwidth": "50G"})["reason"] == "no_capacity"
    assert api.expect(422, "PATCH", path, {"tenant": "x"})["field"] == "tenant"
    assert api.expect(422, "PATCH", path, {"bandwidth": None})["field"] == "bandwidth"
    assert api.rates() == {"x": 2 * G}


def test_paging_misses_nothing_while_connections_leave(api):
    ids = [api.request(match=on_port(port))["id"] for port in range(1, 7)]

    first = api.get("/v1/connections", limit=3, cursor="")
    for gone in ids[1:3]:
        api.expect(204, "DELETE", f"/v1/connections/{gone}")
    last = api.get("/v1/connections", limit=3, cursor=first["next_cursor"])

    assert [each["id"] for each in first["connections"] + last["connections"]] == ids
    assert (first["total"], last["total"], last["next_cursor"]) == (6, 4, None)
    assert len(api.connections(limit=10**9)) == 4


def test_filters(api):
    ids = api.fill()
    api.request(**NEW | {"name": "Straße"})

    def names(**query):
        return [each["name"] for each in api.connections(**query)]

    assert names(state="throttled") == ["C1", "Straße"]
    assert names(state="waiting") == []
    assert names(node="G") == ["C3", "C4"]
    assert names(link="F-E") == ["Straße"]
    assert names(node="C", state="active") == ["C2", "C5"]
    assert names(q="STRASSE") == ["Straße"]
    assert "C3" in names(q=ids["C3"])


def test_a_list_is_sent_again_only_when_it_has_changed(api):
    api.fill()
    have = {"If-None-Match": api.send("GET", "/v1/connections").headers["ETag"]}

    assert api.expect(304, "GET", "/v1/connections", headers=have) is None
    api.request(**NEW)
    page = api.expect(200, "GET", "/v1/connections", headers=have)
    assert page["connections"][0]["bandwidth_bps"] == 15 * G


def test_the_history_is_newest_first_and_says_why_a_connection_is_throttled(api):
    ids = api.fill()
    api.request(409, **NEW | {"name": "poor", "price_per_gbit": 1, "blocking_cost": 0})
    api.request(**NEW)

    def names(**query):
        return [each["name"] for each in api.get("/v1/decisions", **query)["decisions"]]

    assert names(limit=3) == ["new", "poor", "C6"]
    assert names(limit=2, cursor=api.get("/v1/decisions", limit=3)["next_cursor"]) == ["C5", "C4"]
    assert names(limit=2, crunched="true") == ["new", "poor"]
    assert names(limit=1, crunched="false") == ["C6"]
    assert names(limit=1, outcome="blocked") == ["poor"]
    assert names(connection=ids["C1"]) == ["new", "C1"]
