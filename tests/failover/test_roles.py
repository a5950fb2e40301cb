"""What clients and operators see of a leader and its standby. No switches are needed."""

import json
import signal
import socket
import time

import pytest

from provisioner_app.control.leadership import advertised_url
from provisioner_app.settings import Settings
from provisioner_app.store.etcd.keys import DATA, Keys, to_wire
from tests.failover.roles import readiness, wait_until_leading
from tests.support.waiting import wait_for

ASKED = {"source": "1", "destination": "2", "bandwidth": "1G"}


def names(controller):
    return [each["name"] for each in controller.get("/v1/connections")["connections"]]


def store_problems(controller):
    problems = controller.get("/v1/status")["problems"]
    return " ".join(each["detail"] for each in problems if each["kind"] == "store")


def test_a_standby_follows_redirects_and_takes_over_at_a_clean_stop(start):
    leader = wait_until_leading(start())
    standby = start()
    wait_for(lambda: readiness(standby) == (503, "standby", leader.url), "it to stand by")
    assert "\nprovisioner_leader 1.0\n" in leader.call("GET", "/metrics").text
    assert "\nprovisioner_leader 0.0\n" in standby.call("GET", "/metrics").text

    answer = standby.call("POST", "/v1/connections?dry_run=true", ASKED, allow_redirects=False)
    assert answer.status_code == 307
    assert answer.headers["Location"] == f"{leader.url}/v1/connections?dry_run=true"
    standby.post(name="one", **ASKED)
    leader.post(name="two", **ASKED | {"destination": "3"})
    wait_for(lambda: names(standby) == ["one", "two"], "it to follow")
    standby.call("DELETE", "/v1/connections/1")
    wait_for(lambda: names(standby) == ["two"], "it to follow a release")
    assert standby.get("/v1/links") == leader.get("/v1/links")

    leader.stop()
    wait_until_leading(standby)
    assert standby.post(name="three", **ASKED).json()["id"] == 3

    # Back before its own lease has run out, it must not send writers to itself.
    standby.stop(signal.SIGKILL)
    standby.start()
    wait_for(lambda: names(standby) == ["two", "three"], "it to follow")
    assert standby.call("POST", "/v1/connections", ASKED, allow_redirects=False).status_code == 503


def test_a_controller_that_cannot_use_the_store_says_why_and_lets_another_lead(start, tmp_path):
    leader = wait_until_leading(start())
    leader.post(name="kept", **ASKED)
    # As an earlier release left it: without a network of its own to follow.
    start.etcd.call("kv/deleterange", key=Keys("/roles/").key(f"{DATA}meta/network"))
    link = {"source": "X", "target": "Y", "capacity": "1G"}
    topology = tmp_path / "other.json"
    topology.write_text(json.dumps({"nodes": [{"id": "X"}, {"id": "Y"}], "links": [link]}))
    misfit = start(topology=topology)
    wait_for(lambda: "does not fit the topology" in store_problems(misfit), "the problem to show")

    leader.stop()
    wait_for(lambda: "the takeover failed" in misfit.log, "it to give up")
    assert readiness(misfit)[:2] == (503, "standby")
    assert names(wait_until_leading(leader.start())) == ["kept"]


def test_a_controller_reads_the_store_before_it_takes_a_lease(start):
    """Or a store that takes longer to load than the lease lasts could never be led."""
    first = wait_until_leading(start())
    first.post(**ASKED)
    first.stop()
    start.etcd.call("kv/put", key=Keys("/roles/").key(f"{DATA}connections/1"), value=to_wire(b"{}"))
    second = start()
    wait_for(lambda: "elected leader" in second.log, "the election")
    assert "connection 1 is damaged" in second.log.partition("elected leader")[0]


def test_a_controller_started_before_etcd_waits_for_it(start):
    start.etcd.members[0].kill()
    controller = start()
    assert controller.post(**ASKED).status_code == 503
    wait_for(lambda: "connection refused" in store_problems(controller), "the problem to show")
    start.etcd.restore()
    assert wait_until_leading(controller).post(**ASKED).status_code == 201
    assert not store_problems(controller)


@pytest.mark.parametrize(
    "settings, url",
    [
        ({}, "http://127.0.0.1:8080"),
        ({"tls_cert": __file__, "tls_key": __file__}, "https://127.0.0.1:8080"),
        ({"advertise": "east.example:81"}, "http://east.example:81"),
        ({"advertise": "https://east.example/"}, "https://east.example"),
        ({"listen": "0.0.0.0:81"}, f"http://{socket.gethostname()}:81"),
    ],
)
def test_the_advertised_url(settings, url):
    assert advertised_url(Settings(**settings)) == url


def test_a_booking_starts_under_the_controller_that_took_over(start):
    leader = wait_until_leading(start())
    standby = start()
    wait_for(lambda: readiness(standby) == (503, "standby", leader.url), "it to stand by")
    assert leader.post(**ASKED, start_at=time.time() + 3).json()["state"] == "scheduled"
    leader.process.terminate()
    wait_until_leading(standby)
    wait_for(lambda: standby.get("/v1/connections/1")["state"] == "active", "it to start")
