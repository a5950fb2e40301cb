"""A standby takes over with the network that the leader applied, whatever its own files say."""

import json
import signal
import time

from tests.failover.roles import readiness, wait_until_leading
from tests.support.waiting import wait_for


def write(path, links):
    entries = [{"source": a, "target": b, "capacity": "10G"} for a, b in links.split()]
    path.write_text(json.dumps({"nodes": sorted({*links} - {" "}), "links": entries}))
    return path


def shown(controller):
    return [controller.get(f"/v1/{what}") for what in ("topology", "connections", "maintenance")]


def problems(controller):
    return [each["kind"] for each in controller.get("/v1/status")["problems"]]


def test_a_standby_from_before_a_reload_takes_over_and_loses_nothing(start, tmp_path):
    own, stale = (write(tmp_path / name, "AB AB BC") for name in ("own.json", "stale.json"))
    (classes := tmp_path / "classes.yaml").write_text("{}")
    leader = wait_until_leading(start(topology=own, service_classes=classes))
    standby = start(topology=stale)
    wait_for(lambda: readiness(standby) == (503, "standby", leader.url), "it to stand by")
    leader.call("PATCH", "/v1/links/A-B", {"drained": True})
    assert leader.post(source="A", destination="C", bandwidth="1G").json()["links"][0] == "A-B~2"
    assert problems(standby) == []

    write(own, "DA BC AB DC")
    classes.write_text("gold: {min_share: 1, price_per_gbit: 3}")
    assert standby.call("POST", "/v1/reload").json()["applied"]
    assert leader.post(source="D", destination="A", bandwidth="1G", service_class="gold").ok
    window = {"links": ["D-C"], "start_at": time.time() + 3600, "duration_s": 60}
    assert leader.call("POST", "/v1/maintenance", window).ok
    before = shown(leader)
    wait_for(lambda: shown(standby) == before, "it to follow")
    assert problems(standby) == ["files_differ"]
    standby.process.send_signal(signal.SIGHUP)
    wait_for(lambda: "a standby does not reload" in standby.log, "it to decline")

    leader.stop()
    assert shown(wait_until_leading(standby)) == before
    assert standby.post(source="D", destination="B", bandwidth="1G", service_class="gold").ok
    before = shown(standby)

    # Even if it starts alone, its old files are no edit. New files are one.
    standby.stop()
    assert shown(wait_until_leading(standby.start())) == before
    assert problems(standby) == ["files_differ"]
    standby.stop()
    write(stale, "DA BC AB DC AC")
    wait_until_leading(standby.start())
    wait_for(lambda: standby.call("GET", "/v1/links/A-C").ok, "the edit")
    assert (shown(standby)[1], problems(standby)) == (before[1], [])
