"""Each command against a real controller, on the links A-B, B-C, A-C and C-"D/1, west"."""

import subprocess
import sys

import pytest

from provisioner_app.client import methods

GBIT = 10**9
ODD = "D/1, west"


@pytest.fixture
def full(cli):
    """Both ways out of A are full, and `cheap` is the cheaper to throttle. Gives its id."""
    cli("request A C 10G --name dear --min 5G --price 3")
    return cli("request A B 10G --name cheap --min 5G --price 1 --json")["id"]


def test_every_option_reaches_the_controller(cli, triangle):
    made = cli(
        f"""request A '{ODD}' 4Gbps --name all --class elastic --min 1G --curve 1G=2,4G=5
        --blocking-cost 7.5 --duration 1h30m --path 'A, C, "{ODD}"' --avoid-nodes B --max-hops 2
        --avoid-links A-B --avoid-links C-B --movable --match UDP:53 --json"""
    )
    expected = {
        "name": "all",
        "service_class": "elastic",
        "requested_bps": 4 * GBIT,
        "min_bps": GBIT,
        "revenue_curve": [[0, 0], [GBIT, 2], [4 * GBIT, 5]],
        "blocking_cost": 7.5,
        "duration_s": 5400,
        "path": ["A", "C", ODD],
        "fixed_path": True,
        "avoid_nodes": ["B"],
        "avoid_links": ["A-B", "C-B"],
        "max_hops": 2,
        "movable": True,
        "match": {"protocol": "udp", "port": 53, "vlan": None},
    }
    stored = triangle.get(f"/v1/connections/{made['id']}")
    assert {field: stored[field] for field in expected} == expected
    assert cli("show all --json") == stored
    shown = cli(f"show {made['id']}")
    assert "fixed path; avoids nodes B; avoids links A-B, C-B; at most 2 hops; movable" in shown
    assert "UDP to port 53" in shown
    assert "5/s, on the curve 2/s at 1 Gbit/s, 5/s at 4 Gbit/s" in shown


def test_a_crunch_from_preview_to_release(cli, full):
    asking = "request A B 2G --name new --price 9 --match vlan:7"
    assert "throttling cheap from 10 Gbit/s to 8 Gbit/s" in cli(f"{asking} --dry-run")
    assert cli("list --state throttled") == "No connections match.\n"
    new = cli(f"{asking} --json")["id"]
    assert cli("list --state throttled").splitlines()[1].split() == (
        f"{full} cheap throttled 8 Gbit/s 10 Gbit/s A-B".split()
    )
    assert f"Why         request {new} at" in cli("show cheap")
    assert [e["name"] for e in cli("decisions cheap --json")["decisions"]] == ["new", "cheap"]
    assert cli("release new") == f"Released connection {new} (new).\n"
    assert cli("show cheap --json")["bandwidth_bps"] == 10 * GBIT
    assert f"request {new} (new): A to B, 2 Gbit/s" in cli(f"decisions {new}")


def test_a_blocked_request_exits_1_and_shows_the_offer(cli, full):
    asking = "request A B 2G --price 0.5 --match icmp"
    assert "WOULD NEED" in cli(asking, code=1)
    assert cli(f"{asking} --dry-run --json", code=1)["reason"] == "unprofitable"
    assert "cannot be told from" in cli("request A B 1G", code=1)
    latest = cli("decisions --blocked --crunched -n1 --json")["decisions"]
    assert [entry["decision"]["reason"] for entry in latest] == ["unprofitable"]


def test_change(cli, full):
    assert cli("change cheap --bandwidth 6G --dry-run --json")["bandwidth_bps"] == 6 * GBIT
    assert cli("show cheap --json")["bandwidth_bps"] == 10 * GBIT
    assert "(renamed) is changed" in cli("change cheap --name renamed --duration 1h --movable")
    changed = cli(f"change {full} --clear duration --clear min --not-movable --json")
    assert (changed["expires_at"], changed["min_bps"]) == (None, 10 * GBIT)
    assert (changed["name"], changed["movable"]) == ("renamed", False)
    assert "Blocked" in cli("change renamed --bandwidth 30G", code=1)


def test_an_idempotency_key_makes_a_command_safe_to_repeat(cli):
    asking = "request A B 1G --idempotency-key order-17 --json"
    assert cli(asking)["id"] == cli(asking)["id"]


def test_list_joins_pages_and_filters(cli, monkeypatch):
    assert cli("list") == "No connections.\n"
    for port, ends in enumerate(["A B", "A B", "B C", "A C", "A C"], 1):
        cli(f"request {ends} 1G --name job{port} --match tcp:{port}")
    monkeypatch.setattr(methods, "_PAGE", 2)

    def names(filters):
        return [each["name"][3:] for each in cli(f"list {filters} --json")["connections"]]

    assert names("") == list("12345")
    assert (names("--node B"), names("--link C-A"), names("job3")) == (
        list("123"),
        list("45"),
        ["3"],
    )


def test_names_must_be_exact_and_unique_and_release_is_all_or_nothing(cli):
    ids = [cli(f"request {ends} 1G --name twin --json")["id"] for ends in ("A B", "B C")]
    assert f"give an id: {ids[0]}, {ids[1]}" in cli("release twin", code=2)
    assert "no connection is named 'twi'" in cli("show twi", code=5)
    assert "no connection 99999" in cli(f"release {ids[0]} 99999", code=5)
    assert cli(f"release {ids[0]} {ids[1]} {ids[0]} --json") == {"released": ids}


def test_links_and_drain(cli):
    cli(f"request B '{ODD}' 5G")
    cli("request B C 2G")
    assert cli("links --busiest 1").splitlines()[1].split()[:4] == [
        "B-C",
        "up",
        "#######...",
        "70%",
    ]
    assert "drained and carries nothing" in cli("drain C-B")
    assert "1 found no other path" in cli(f"drain 'C-{ODD}'", code=1)
    assert [link["drained"] for link in cli("links --json")["links"]] == [False, True, False, True]
    assert f"drained: B-C, C-{ODD}" in cli("status")
    assert "it is up" in cli("drain B-C --undo")
    assert "no link 'A-Z'" in cli("drain A-Z", code=5)


def test_status(cli, full, triangle):
    cli("request A B 2G --price 9 --match tcp")
    shown = cli("status")
    assert f"{triangle.url}, ready" in shown
    assert "2 active, 1 throttled, 0 waiting" in shown
    assert "Crunch       yes" in shown
    assert "56/s, with 2/s given up" in shown
    assert cli("status --json")["revenue_per_s"] == pytest.approx(56)


def test_names_stay_text_and_columns_stay_straight(cli):
    cli("request A B 1G --name '[red]東京\u202e'")
    cli("request B C 1G --name plain")
    _, odd, plain = cli("list").splitlines()
    assert "[red]東京\\u202e" in odd
    assert odd.index("active") + 2 == plain.index("active")  # Two characters are double width.


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("request A Z 1G", "destination: unknown node 'Z'"),
        ("request A B fast", "'fast' is not a rate"),
        ("request A B 1G --min 2G", "min_bandwidth"),
        ("request A B 1G --price nan", "--price"),
        ("request A B 1G --curve 5", "RATE=REVENUE"),
        ("request A B 1G --duration soon", "such as 90s"),
        ("request A B 1G --match sctp", "tcp:PORT"),
        ("request A B 1G --match tcp:70000", "match.port"),
        ("request A B 1G --path ''", "separated by commas"),
        ("request A B 1G --idempotency-key 'a\nb'", "--idempotency-key"),
        ("change 1", "nothing to change"),
        ("change 1 --min 1G --clear min", "not both"),
        ("list --node Z", "unknown node"),
        ("status --timeout 0", "--timeout"),
        ("status --token 'a\rb'", "--token"),
    ],
)
def test_bad_input_exits_2_with_one_line(cli, triangle, line, message):
    assert message in cli(line, code=2)
    assert triangle.get("/v1/connections")["connections"] == []


def test_https_to_a_controller_without_tls(cli, triangle):
    assert "has no TLS" in cli(f"status --url {triangle.url.replace('http', 'https')}", code=3)


def test_the_client_imports_nothing_heavy(triangle):
    program = f"""
import sys
from provisioner_app.cli.main import main
for command in "status", "list":
    assert main([command, "--url", {triangle.url!r}]) == 0
heavy = "pydantic networkx flask eventlet numpy rich yaml requests".split()
assert not sys.modules.keys() & heavy, sys.modules.keys() & heavy
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_a_refusal_shows_its_penalty(cli, full):
    cli("request A B 9G --match tcp --blocking-cost 15", code=1)
    assert "This cost the operator a penalty of 15." in cli("decisions --blocked -n 1")
