"""`priced` in a real controller: a move, and an exchange of rates, reach the books and last."""

import json

from tests.support.controller import RunningController

LINKS = [{"source": one, "target": other, "capacity": "10G"} for one, other in ("AB", "AC", "CB")]


def test_a_move_and_an_exchange_of_rates_survive_a_restart(tmp_path):
    topology = tmp_path / "triangle.json"
    topology.write_text(json.dumps({"nodes": [{"id": name} for name in "ABC"], "links": LINKS}))
    with RunningController(tmp_path, topology=topology, policy="priced") as controller:
        vlans = iter(range(1, 10))

        def ask(name, ends, bandwidth, **terms):
            ends = {"source": ends[0], "destination": ends[1], "match": {"vlan": next(vlans)}}
            answer = controller.post(name=name, bandwidth=bandwidth, **ends, **terms)
            assert answer.status_code == 201, answer.text
            return answer.json()

        def live():
            connections = controller.get("/v1/connections")["connections"]
            return {c["name"]: ("".join(c["path"]), c["bandwidth_bps"] / 1e9) for c in connections}

        ask("backup", "AB", "6G", min_bandwidth="2G", price_per_gbit=3, movable=True)
        direct = ask("direct", "AB", "10G", price_per_gbit=9, max_hops=1)
        assert "by moving backup" in direct["decision"]["explanation"]
        for ends in ("AC", "CB"):
            ask(ends, ends, "7G", min_bandwidth="4G", price_per_gbit=2, max_hops=1)
        assert live() == {
            "backup": ("ACB", 6),
            "direct": ("AB", 10),
            "AC": ("AC", 4),
            "CB": ("CB", 4),
        }

        controller.call("DELETE", f"/v1/connections/{direct['id']}").raise_for_status()
        exchanged = {"backup": ("ACB", 3), "AC": ("AC", 7), "CB": ("CB", 7)}
        assert live() == exchanged
        controller.stop()
        controller.start()
        assert live() == exchanged
