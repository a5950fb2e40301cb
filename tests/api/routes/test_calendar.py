"""Times over REST: what is taken, what is refused, and what a tenant sees."""

import time

import pytest

from tests.support.controller import RunningController

G = 10**9
SOON = round(time.time()) + 86_400
ENDS = {"source": "1", "destination": "2"}
TOKENS = """
tokens:
  - {name: noc, role: operator, token: noc-0123456789abcdef}
  - {name: acme, role: tenant, token: acme-0123456789abcdef, nodes: ["1", "2"]}
"""


@pytest.fixture(scope="module")
def call(tmp_path_factory):
    folder = tmp_path_factory.mktemp("calendar")
    (folder / "tokens.yaml").write_text(TOKENS)
    with RunningController(folder, tokens=folder / "tokens.yaml", max_advance_days=7) as controller:

        def call(method, path, body=None, who="noc", **options):
            headers = {"Authorization": f"Bearer {who}-0123456789abcdef"}
            return controller.call(method, path, body, headers=headers, **options)

        yield call


def test_a_booking_shows_in_the_calendar_the_list_and_availability(call):
    in_oslo = time.strftime("%Y-%m-%dT%H:%M:%S+01:00", time.gmtime(SOON + 3600))
    asked = ENDS | {"bandwidth": "70G", "duration_s": 600, "path": ["1", "2"], "start_at": in_oslo}
    assert call("POST", "/v1/connections", asked).json()["starts_at"] == SOON
    own = ENDS | {"bandwidth": "10G", "duration_s": 60, "start_at": SOON, "match": {"vlan": 5}}
    decision = call("POST", "/v1/connections", own, "acme").json()["decision"]
    assert decision["starts_at"] == SOON and decision["explanation"].startswith("Booked from")

    def steps(who):
        calendar = call("GET", "/v1/calendar?link=2-1", who=who).json()
        return [(each["time"] - SOON, each["booked_bps"] / G) for each in calendar["steps"][1:]]

    assert steps("noc") == [(0, 80), (60, 70), (600, 0)]
    assert steps("acme") == [(0, 10), (60, 0)]
    assert call("GET", "/v1/calendar?link=1-2&limit=2").json()["truncated"]
    assert call("GET", "/v1/connections?link=1-2&state=scheduled").json()["total"] == 2
    assert call("GET", "/v1/usage").json()["usage"] == []

    window = ENDS | {"start_at": in_oslo, "duration_s": 60}
    most = call("GET", "/v1/availability", params=window, who="acme").json()
    assert (most["bandwidth_bps"], most["path"]) == (100 * G, ["1", "6", "2"])
    elsewhere = call("GET", "/v1/availability", params=window | {"source": "3"}, who="acme")
    assert elsewhere.status_code == 403


@pytest.mark.parametrize(
    ("terms", "field", "words"),
    [
        ({"start_at": "2030-01-01T12:00:00"}, "start_at", "has no time zone"),
        ({"start_at": "2020-01-01T12:00:00Z"}, "start_at", "it passed"),
        ({"start_by": SOON + 7 * 86_400}, "start_by", "up to 7 days from now"),
        ({"start_at": SOON * 1000}, "start_at", "not milliseconds"),
        ({"start_at": True}, "start_at", "a time is seconds since 1970"),
        ({"volume": 1000, "deadline": SOON}, "volume", "needs its unit"),
        ({"volume": "2Tb", "deadline": SOON}, "volume", "could mean bits or bytes"),
        ({"volume": "2PB", "deadline": SOON}, "deadline", "it cannot be met"),
    ],
)
def test_a_time_or_a_volume_that_will_not_do_is_named(call, terms, field, words):
    answer = call("POST", "/v1/connections", ENDS | {"bandwidth": "1G"} | terms)
    assert (answer.status_code, answer.json()["field"]) == (422, field)
    assert words in answer.json()["detail"]
