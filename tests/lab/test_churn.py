"""Connections that have come and gone leave no trace."""

import random
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.lab import Lab
from tests.support.waiting import wait_for

pytestmark = pytest.mark.lab


def table(lab, controller):
    links = controller.get("/v1/links").json()["links"]
    return {
        "flows": lab.all_rules(),
        "Queue rows": set(lab.rows("Queue")),
        "QoS rows": set(lab.rows("QoS")),
        "HTB classes": sum(
            lab.run("tc", "class", "show", "dev", port).stdout.count("class htb")
            for port in lab.topo.link_interfaces()
        ),
        "VLAN ids": controller.get("/v1/status").json()["vlans_in_use"],
        "allocated": sum(link["allocated_bps"] for link in links),
    }


@pytest.mark.soak
def test_many_live_connections_come_and_go(count=300):
    size, expiring = 300 // count, count // 6  # The fewer they are, the larger, to fill it alike.
    chance = random.Random(1)
    # Periodic repair is put off, since it would tidy away a leak.
    settings = {"reconcile_interval_s": 3600, "switch_timeout_s": 30}
    with Lab("usnet") as lab:
        controller = lab.start_controller(**settings)
        before = table(lab, controller)
        live, asked_at = [], {}
        for port in range(10_000, 10_600):
            source, destination = chance.sample(list(lab.topology.nodes), 2)
            request = {
                "source": source,
                "destination": destination,
                "bandwidth": f"{size * chance.randint(2, 8)}Gbps",
                "service_class": chance.choice(["background", "elastic", "interactive"]),
                "match": {"protocol": "tcp", "port": port},
            }
            asked_at[port] = time.monotonic()
            answer = controller.post("/v1/connections", request)
            assert answer.status_code in (201, 409), answer.text
            live += [answer.json()] if answer.ok else []
            if len(live) == count:
                break

        assert len(controller.connections()) == count
        assert any(connection["decision"]["throttled"] for connection in live)
        hops = sum(len(connection["path"]) - 1 for connection in live)
        during = table(lab, controller)
        assert during["VLAN ids"] == before["VLAN ids"] + hops
        assert len(during["Queue rows"]) == len(before["Queue rows"]) + 2 * hops
        assert during["HTB classes"] == before["HTB classes"] + 2 * hops

        chance.shuffle(live)
        for connection in live[:expiring]:  # These end by expiry, while the others are deleted.
            age_s = time.monotonic() - asked_at[connection["match"]["port"]]
            ending = {"duration_s": age_s + 5}
            answer = controller.patch(f"/v1/connections/{connection['id']}", ending)
            assert answer.ok, answer.text
        with ThreadPoolExecutor(16) as clients:
            list(clients.map(controller.release, live[expiring:]))
        wait_for(lambda: not controller.connections(), "the last to expire")

        assert table(lab, controller) == before
