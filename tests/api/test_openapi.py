"""schemathesis finds no 500, and no answer outside the OpenAPI document."""

import json
import re
import subprocess
from pathlib import Path

import pytest

from tests.api.rest import EXAMPLE, SMALL, Rest, example_topology
from tests.support.controller import RunningController

TOKENS = {"operator": "operator-0123456789", "tenant": "tenant-0123456789"}
NOT_PROMISED = (
    "positive_data_acceptance",  # No schema can say that a minimum must be below the request.
    "ensure_resource_availability",  # A 201 may be replayed for a key, or expire at once.
)


def steered(document, links):
    """The same schemas, each beside a plausible subset of itself: chance alone ends in a 422."""

    def offer(holder, key, subset):
        holder[key] = {"anyOf": [subset, holder[key]]}

    def only(properties, *required):
        closed = {"type": "object", "additionalProperties": False}
        return closed | {"properties": properties, "required": list(required)}

    schemas = document["components"]["schemas"]
    unchanged = ("blocking_cost", "duration_s", "max_hops", "movable", "price_per_gbit")
    terms = {name: schemas["ConnectionPatch"]["properties"][name] for name in unchanged} | {
        "bandwidth": {"enum": ["1G", "8G", "15G", "50G"]},
        "service_class": {"enum": ["interactive", "elastic", "background"]},
    }
    fixed = {
        "source": {"enum": list("ABC")},
        "destination": {"enum": list("DEFG")},
        "match": only({"vlan": {"type": "integer", "minimum": 1, "maximum": 4094}}, "vlan"),
    }
    offer(schemas, "ConnectionRequest", only(terms | fixed, "bandwidth", *fixed))
    offer(schemas, "ConnectionPatch", only(terms))
    (body,) = document["paths"]["/v1/connections"]["post"]["requestBody"]["content"].values()
    body["examples"] = {
        f"{n}G": {"value": SMALL | {"bandwidth": f"{n}G", "match": {"vlan": 4000 + n}}}
        for n in (50, 1)
    }
    for operation in document["paths"]["/v1/links/{link_id}"].values():
        offer(operation["parameters"][0], "schema", {"enum": links})
    return document


@pytest.mark.parametrize(
    ("role", "options"),
    [
        ("operator", "--max-examples=15 --phases=examples,fuzzing"),
        pytest.param("operator", "--max-examples=200", marks=pytest.mark.soak),
        pytest.param("tenant", "--max-examples=200", marks=pytest.mark.soak),
    ],
)
def test_schemathesis(tmp_path, role, options):
    grants = [{"name": name, "role": name, "token": token} for name, token in TOKENS.items()]
    (tmp_path / "tokens.json").write_text(json.dumps({"tokens": grants}))
    settings = {"topology": example_topology(tmp_path), "tokens": tmp_path / "tokens.json"}
    with RunningController(tmp_path, **settings) as controller:
        api = Rest(controller, TOKENS["operator"])
        filled = [api.request(**each) for each in EXAMPLE["connections"][:3]]
        links = [link["id"] for link in api.get("/v1/links")["links"]]
        (tmp_path / "openapi.json").write_text(json.dumps(steered(api.get("/openapi.json"), links)))
        (tmp_path / "schemathesis.toml").write_text(  # Its own list of refusals lacks 413.
            '[checks.negative_data_rejection]\nexpected-statuses = ["4xx", "5xx"]\n'
        )
        run = subprocess.run(
            [
                *("schemathesis", "run", "openapi.json", "--url", api.url, *options.split()),
                *("--header", f"Authorization: Bearer {TOKENS[role]}", "--seed=1"),
                "--exclude-operation-id=stream_events",  # Its answer has no end.
                *("--checks=all", f"--exclude-checks={','.join(NOT_PROMISED)}"),
                *("--suppress-health-check=all", "--generation-database=none", "--no-color"),
            ],
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
        print(run.stdout, run.stderr)
        assert run.returncode == 0
        earnings = api.get("/v1/status")["earnings"]
    print(earnings)
    served = earnings["requests"] - earnings["blocked"] - len(filled)
    assert served and earnings["blocked"], "too few requests reached the policy"
    assert "Traceback" not in controller.log


def test_the_manual_lists_every_operation(api):
    manual = (Path(__file__).parents[2] / "docs" / "api.md").read_text()
    paths = api.get("/openapi.json")["paths"]

    listed = set(re.findall(r"`((?:GET|POST|PATCH|DELETE) /\S+)`", manual))
    assert listed == {f"{method.upper()} {path}" for path in paths for method in paths[path]}
