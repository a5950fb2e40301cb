"""Links, the topology, the CAG, the status and the page."""

import json
from itertools import combinations
from urllib.parse import quote

import pytest

from tests.api.rest import EXAMPLE, Rest
from tests.support.controller import RunningController

G = 10**9


def test_a_link_shows_its_load(api):
    api.fill()
    api.request(**EXAMPLE["request"])

    link = {
        **{"id": "A-B", "source": "A", "target": "B", "capacity_bps": 20 * G},
        **{"allocated_bps": 20 * G, "degradable_bps": 3 * G, "measured_bps": None},
        **{"up": True, "drained": False, "reachable": True, "connections": 2, "throttled": 2},
        **{"fault": None, "borrowed_bps": None, "in_maintenance": False},
        **{"delay_ms": None, "length_km": None, "risk_groups": []},
        **{"backups": 0, "backup_bps": 0, "in_use": True},
    }
    assert api.get("/v1/links")["links"][0] == api.get("/v1/links/B-A") == link
    api.expect(404, "GET", "/v1/links/A-F")


def test_draining_moves_what_it_can_and_counts_what_stays(api):
    api.request(name="free")
    api.request(name="fixed", path=["A", "B"], match={"protocol": "udp"})

    link = api.expect(200, "PATCH", "/v1/links/A-B", {"drained": True})
    assert (link["drained"], link["connections"]) == (True, 1)
    assert [each["path"] for each in api.connections()] == [list("AGB"), list("AB")]
    assert not api.expect(200, "PATCH", "/v1/links/A-B", {"drained": False})["drained"]
    assert api.expect(422, "PATCH", "/v1/links/A-B", {"drained": "yes"})["field"] == "drained"
    api.expect(404, "PATCH", "/v1/links/A-F", {"drained": True})


def test_any_name_can_stand_in_a_links_url_and_in_a_metric(tmp_path):
    names = ["/a//b", 'Malmö "?#%2F\\', "../x"]
    links = [{"source": a, "target": b, "capacity": "1G"} for a, b in combinations(names, 2)]
    topology = tmp_path / "odd.json"
    topology.write_text(json.dumps({"nodes": [{"id": name} for name in names], "links": links}))
    with RunningController(tmp_path, topology=topology) as controller:
        api = Rest(controller)
        for link in api.get("/v1/topology")["links"]:
            path = f"/v1/links/{quote(link['id'], safe='')}"
            assert api.expect(200, "PATCH", path, {"drained": True})["id"] == link["id"]
        escaped = r'provisioner_link_drained{link="/a//b-Malmö \"?#%2F\\"} 1.0'
        assert escaped in api.send("GET", "/metrics").text


def test_the_topology_has_its_defaults_filled_in(api):
    topology = api.get("/v1/topology")

    assert (len(topology["nodes"]), len(topology["links"])) == (7, 11)
    wiring = {"id": "B", "dpid": "0000000000000002", "edge_port": 1, "prefix": "10.0.2.0/24"}
    assert topology["nodes"][1] == wiring | {
        "pos": None,
        "edge_interface": None,
        "transit": False,
        "ports": [],
        "ports_only": False,
    }


def test_the_cag_of_the_worked_example(api):
    api.fill()

    def labels(cag):
        return [each["name"] or each["link"] for each in cag["vertices"]]

    whole = api.get("/v1/cag", edges="true")
    assert labels(whole) == ["C1", "C2", "C3", "C4", "C5", "C6", "E-F"]
    assert (whole["vertex_count"], whole["edge_count"]) == (7, 2 * len(whole["edges"]))
    assert [other for one, other in whole["edges"] if one == 0] == [1, 3, 4, 5, 6]

    at_minimum = api.get("/v1/cag", bandwidth="5Gbps")
    assert labels(at_minimum) == ["C1", "C2", "C3", "C4", "C6", "E-F"]
    weights = [each["loss_per_s"] for each in at_minimum["vertices"]]
    assert weights == pytest.approx([15, 15, 45, 5, 40, 0])
    assert (at_minimum["edges"], at_minimum["truncated"]) == (None, False)
    assert api.get("/v1/cag", limit=6)["truncated"]


def test_the_status_sums_up_a_crunch(api):
    before = api.get("/v1/status")["earnings"]
    api.fill()
    api.request(**EXAMPLE["request"])
    api.request(409, destination="D", bandwidth="20Gbps", blocking_cost=7)

    status = api.get("/v1/status")
    earned = status["earnings"]
    assert status["connections"] == {"active": 5, "throttled": 2, "waiting": 0, "scheduled": 0}
    assert (status["revenue_per_s"], status["given_up_per_s"]) == pytest.approx((1095, 45))
    gains = [earned[key] - before[key] for key in ("requests", "crunched", "blocked", "penalties")]
    assert gains == [8, 2, 1, 7]
    assert earned["profit"] == earned["revenue"] - earned["penalties"]
    assert status["vlans_in_use"] == 15
    assert (status["dataplane"], status["enforcement"]) == ("none", "none")
    assert status["service_classes"]["background"]["min_share"] == 0.5
    assert status["caller"]["role"] == "operator"


def test_probes(api):
    assert api.get("/healthz") == {"alive": True, "needs_token": False}
    assert api.get("/readyz") == {"ready": True, "role": "leader", "leader": None}


def test_the_page_is_served_under_a_strict_policy(api):
    page = api.send("GET", "/")

    assert page.headers["Content-Type"].startswith("text/html")
    policy = page.headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy
    assert "unsafe" not in policy
    api.expect(304, "GET", "/", headers={"If-None-Match": page.headers["ETag"]})
    api.expect(404, "GET", "/static/..%2Fserver.py")


def test_unknown_paths_and_methods_are_problems(api):
    for path in ("/v2", "/v1/connections/x", "/v1/connections/" + "9" * 5000, "/%ff%00"):
        api.expect(404, "GET", path)
    api.expect(405, "PUT", "/v1/connections")
    assert api.send("PUT", "/v1/connections").headers["Allow"] == "GET, HEAD, OPTIONS, POST"
