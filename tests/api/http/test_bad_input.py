"""Bad input gets a 4xx that names the field, and changes nothing."""

import json

import pytest

from tests.api.rest import SMALL

NUMBERS = ["0", "-1", "NaN", "Infinity", "-Infinity", "1e999", "9" * 400, "true", "[]"]


def body_with(field, literal):
    return json.dumps(SMALL | {"destination": "C", field: "@"}).replace('"@"', literal).encode()


def refused(api, status, path="/v1/connections", method="POST", **options):
    before = api.everything()
    problem = api.expect(status, method, path, **options)
    assert problem["detail"].startswith(problem["field"])
    assert api.everything() == before
    return problem


@pytest.mark.parametrize(
    ("field", "literals"),
    [
        ("source", ['"Z"', '""', "null", "1.5", '"\\ud800"']),
        ("destination", ['"Z"', '"A"']),
        ("bandwidth", [*NUMBERS, '"fast"', '"10GB"', '"nan"', '"1e999G"', "null"]),
        ("min_bandwidth", [*NUMBERS, '"2Gbps"']),
        ("duration_s", [*NUMBERS, '"60"']),
        ("max_hops", [*NUMBERS, "1.5"]),
        ("price_per_gbit", NUMBERS[1:]),
        ("blocking_cost", NUMBERS[1:]),
        ("revenue_curve", ["[]", "[[1, NaN]]", "[[2, 1], [1, 2]]", "[[NaN, 1]]"]),
        ("service_class", ['"gold"']),
        ("name", ['"a\\u001b[2J"', '"\\udfff"', f'"{"x" * 201}"']),
        ("path", ['["A", "C"]', '["A", "Z", "C"]', '"ABC"']),
        ("avoid_links", ['["A-Z"]', '[["A"]]']),
        ("match", ['{"port": 80}', '{"vlan": 4095}', '{"colour": 1}', '{"\\ud800": 1}']),
        ("bandwith", ["1"]),
    ],
)
def test_a_bad_field_is_named(api, field, literals):
    for literal in literals:
        problem = refused(api, 422, data=body_with(field, literal))
        assert problem["field"].split(".")[0] == field, literal


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"", "empty"),
        (b'{"source": "A"', "ends too soon"),
        (b"source=A&destination=B", "not valid JSON"),
        (b'{"bandwidth": 1, "bandwidth": 2}', "'bandwidth' is given twice"),
        (b'{"name": "Malm\xf6"}', "byte 15 is not UTF-8"),
        (b"[" * 60_000, "nested"),
        (body_with("name", "[" * 100 + "]" * 100), "nested"),
        (body_with("bandwidth", "9" * 50_000), "too many digits"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_body_that_is_not_json(api, body, cause):
    problem = refused(api, 400, data=body)
    assert problem["field"] == "body"
    assert cause in problem["detail"]


@pytest.mark.parametrize("body", [b"[]", b"null", b'"text"', b'{"\\ud800": 1}'])
def test_json_that_is_no_request(api, body):
    refused(api, 422, data=body)


@pytest.mark.parametrize("query", ["dryrun=1", "dry_run", "dry_run=maybe", "dry_run=1&dry_run=0"])
def test_a_dry_run_that_is_spelt_wrong_is_not_taken_for_a_real_one(api, query):
    refused(api, 422, f"/v1/connections?{query}", body=SMALL)


def test_a_release_has_no_dry_run(api):
    refused(api, 422, f"/v1/connections/{api.request()['id']}?dry_run=true", "DELETE")


@pytest.mark.parametrize(
    "query", ["limit=0", "limit=x", "cursor=-1", "state=up", "node=Z", "link=A-Z", "colour=red"]
)
def test_a_bad_filter_is_named(api, query):
    assert refused(api, 422, f"/v1/connections?{query}", "GET")["field"] == query.split("=")[0]


@pytest.mark.parametrize("key", ["", "k" * 256, "café"])
def test_a_bad_idempotency_key(api, key):
    refused(api, 422, body=SMALL, headers={"Idempotency-Key": key})


@pytest.mark.parametrize("mark", [b"", b"\xef\xbb\xbf"])
def test_curls_content_type_and_a_byte_order_mark_are_no_obstacle(api, mark):
    form = {"Content-Type": "application/x-www-form-urlencoded"}
    api.expect(201, "POST", "/v1/connections", data=mark + body_with("name", '"x"'), headers=form)
