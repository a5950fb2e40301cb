"""Many clients at once."""

import random
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

from tests.api.rest import SMALL

CLIENTS = 32


def at_once(work):
    with ThreadPoolExecutor(CLIENTS) as pool:
        return list(pool.map(work, range(CLIENTS)))


def test_an_exact_fit_is_admitted_and_no_more(api):
    def ask(client):
        terms = {"bandwidth": "1.25G", "path": ["A", "B"], "match": {"vlan": client + 1}}
        return api.send("POST", "/v1/connections", SMALL | terms).status_code

    assert Counter(at_once(ask)) == {201: 16, 409: 16}
    assert api.get("/v1/links/A-B")["allocated_bps"] == 20 * 10**9


def test_a_repeated_delete_releases_once(api):
    api.request(bandwidth=7, match={"vlan": 1})
    path = f"/v1/connections/{api.request()['id']}"

    assert Counter(at_once(lambda _: api.send("DELETE", path).status_code)) == {204: 1, 404: 31}
    assert api.get("/v1/links/A-B")["allocated_bps"] == 7


def test_a_key_sent_by_all_at_once_makes_one_connection(api):
    key = {"Idempotency-Key": "at once"}
    ids = at_once(lambda _: api.expect(201, "POST", "/v1/connections", SMALL, key)["id"])

    assert set(ids) == {each["id"] for each in api.connections()} == {ids[0]}


def test_creating_and_deleting_never_overbooks_a_link(api):
    def churn(client):
        draw, seen = random.Random(client), Counter()
        for _ in range(8):
            source, destination = draw.sample("ABCDEFG", 2)
            asked = {
                **{"source": source, "destination": destination, "match": {"vlan": client + 1}},
                "bandwidth": draw.randint(4, 14) * 10**9,
                "service_class": draw.choice(["interactive", "elastic", "background"]),
            }
            answer = api.send("POST", "/v1/connections", asked)
            seen[answer.status_code] += 1
            seen["throttles"] += answer.ok and len(answer.json()["decision"]["throttled"])
            check_fits(api.connections())
            if answer.ok:
                api.expect(204, "DELETE", answer.headers["Location"])
        return seen

    seen = sum(at_once(churn), Counter())

    assert set(seen) == {201, 409, "throttles"}
    assert not any(link["allocated_bps"] for link in api.get("/v1/links")["links"])
    assert api.get("/v1/status")["vlans_in_use"] == 0


def check_fits(connections):
    load = Counter()
    for each in connections:
        assert each["min_bps"] <= each["bandwidth_bps"] <= each["requested_bps"]
        load.update(dict.fromkeys(each["links"], each["bandwidth_bps"]))
    assert max(load.values(), default=0) <= 20 * 10**9
