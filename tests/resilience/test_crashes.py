"""kill -9, at rest and under churn."""

import itertools
import json
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
import requests

from tests.resilience.network import current, status
from tests.support.audit import discrepancies, wait_until_in_step
from tests.support.waiting import wait_for

pytestmark = pytest.mark.lab


def test_a_restart_leaves_traffic_and_rules_alone_and_ends_what_expired(lab, controller):
    lasting = controller.connect("A", "D", "10Gbps", duration_s=10 * 86_400)
    flow = lab.flow("A", "D")
    flow.wait_for_rate(10e6, window=1)
    asked_at = time.monotonic()
    brief = controller.connect("E", "F", "1Gbps", duration_s=4, price_per_gbit=3)
    install_s = time.monotonic() - asked_at  # It earns only once it is confirmed.
    controller.kill()
    ages, first_sample = lab.rule_ages("B"), len(flow.samples())

    def at_the_edge():
        return [r for r in lab.rules("E") if r.match.count("in_port=1,")]

    wait_for(lambda: not at_the_edge(), "the switch to end the brief connection by itself")
    lab.run(*lab.on_host("A", "ip", "neighbour", "flush", "all"))  # ARP needs no controller.
    controller.start()

    assert [each["id"] for each in controller.connections()] == [lasting["id"]]
    earning_s = status(controller)["earnings"]["revenue"] / 3
    assert brief["duration_s"] - install_s <= earning_s <= brief["duration_s"]
    assert not discrepancies(lab, controller.connections())
    assert all(age > ages[rule] for rule, age in lab.rule_ages("B").items())
    flow.wait_for_rate(10e6, window=1)
    assert all(rate > 0 for _, rate in flow.samples()[first_sample:])
    assert current(controller, lasting)["expires_at"] == lasting["expires_at"]


class Churn:
    """Clients that create and delete, and remember what they were and were not told."""

    def __init__(self, controller, seed):
        self.controller, self.random = controller, random.Random(seed)
        self.live, self.unanswered = set(), []
        self.answers = self.throttles = 0
        self._ports = itertools.count(1)

    def run(self, stop):
        for _ in range(2000):
            if stop.is_set():
                return
            if len(self.live) > 12:
                call = self._delete, self.live.pop()
            else:
                source, destination = self.random.sample("ABCDEF", 2)
                asked = {
                    "source": source,
                    "destination": destination,
                    "bandwidth": f"{self.random.randint(4, 14)}Gbps",
                    "service_class": self.random.choice(["interactive", "elastic", "background"]),
                    "match": {"protocol": "tcp", "port": next(self._ports)},
                }
                call = self._create, asked
            try:
                call[0](call[1])
            except requests.RequestException:
                self.unanswered.append(call)
                return

    def retry_unanswered(self):
        while self.unanswered:
            call, argument = self.unanswered.pop()
            call(argument)

    def _create(self, asked):
        key = {"Idempotency-Key": f"port-{asked['match']['port']}"}
        answer = self.controller.post("/v1/connections", asked, headers=key)
        assert answer.status_code in (201, 409), answer.text
        assert answer.json().get("reason") != "conflict"
        if answer.ok:
            self.live.add(answer.json()["id"])
            self.throttles += len(answer.json()["decision"]["throttled"])
        self.answers += 1

    def _delete(self, key):
        assert self.controller.delete(f"/v1/connections/{key}").status_code in (204, 404)
        self.answers += 1


@pytest.mark.parametrize("kills", [1, pytest.param(50, marks=pytest.mark.soak)])
def test_kills_under_churn_lose_nothing_and_leave_nothing(lab, kills):
    controller = lab.start_controller()
    churn, moments = Churn(controller, seed=kills), random.Random(kills)
    for _ in range(kills):
        stop, enough = threading.Event(), churn.answers + moments.randint(5, 25)
        with ThreadPoolExecutor(12) as pool:
            clients = [pool.submit(churn.run, stop) for _ in range(12)]
            try:
                wait_for(lambda enough=enough: churn.answers >= enough, "churn", 120, 0.002)
                time.sleep(moments.uniform(0, 0.03))  # The moment of the kill is the test's input.
                controller.kill()
            finally:
                stop.set()
        for client in clients:
            client.result()
        controller.start()

        assert churn.live <= {each["id"] for each in controller.connections()}
        assert not discrepancies(lab, controller.connections())
        churn.retry_unanswered()
        assert churn.live == {each["id"] for each in controller.connections()}
    assert churn.throttles and controller.largest_batch() > 2
    wait_until_in_step(lab, controller)


@contextmanager
def booked_on_switch_a(lab):
    """The sum of its connections' queues, after each transaction in the block."""
    sums, rates, monitor = [], {}, "ovsdb-client -f json monitor Queue other_config,external_ids"
    with (lab.scratch / "queues.json").open("w+") as log:
        command = "env", f"OVS_RUNDIR={lab.folder}", *monitor.split()
        process = lab.namespace.popen(*command, stdout=log)
        try:
            wait_for(log.tell, "the monitor")
            yield sums
        finally:
            process.terminate()
            process.wait()
        log.seek(0)
        for line in (each for each in log if each.endswith("}\n")):
            for row in (update := json.loads(line))["data"]:
                row = dict(zip(update["headings"], row, strict=True))
                rates.pop(row["row"], None)
                ids = dict(row["external_ids"][1]) if row["action"] in ("insert", "new") else {}
                if ids.get("provisioner-switch") == f"{1:016x}":
                    rates[row["row"]] = int(dict(row["other_config"][1])["min-rate"])
            sums.append(sum(rates.values()))


def test_32_clients_never_overbook_a_link(lab):
    controller = lab.start_controller(reconcile_interval_s=0.2)
    repairs = status(controller)["repairs"]

    def create(port):
        asked = {"source": "A", "destination": "B", "bandwidth": "2Gbps", "path": ["A", "B"]}
        match = {"match": {"protocol": "tcp", "port": port}}
        return controller.post("/v1/connections", asked | match)

    def create_and_delete(port):
        answer = create(port)
        links = controller.get("/v1/links").json()["links"]
        assert all(each["allocated_bps"] <= each["capacity_bps"] for each in links)
        if answer.ok:
            controller.release(answer.json())
        return answer.status_code

    with ThreadPoolExecutor(32) as pool, booked_on_switch_a(lab) as sums:
        assert set(pool.map(create_and_delete, range(1, 97))) <= {201, 409}
        served = [answer.json() for answer in pool.map(create, range(1, 33)) if answer.ok]
        assert len(served) == 10  # The tenth is an exact fit.
        path = f"/v1/connections/{served[0]['id']}"
        codes = [answer.status_code for answer in pool.map(controller.delete, [path] * 32)]
    assert max(sums) == 20e6 and controller.largest_batch() > 2
    assert sorted(codes) == [204] + [404] * 31
    assert len(controller.connections()) == 9
    assert not discrepancies(lab, controller.connections())
    assert status(controller)["repairs"] == repairs  # Reconciling met no change half made.
