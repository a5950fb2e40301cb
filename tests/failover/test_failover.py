"""Three etcd members, two controllers, real switches and packets."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from provisioner_app.store.etcd.keys import LEADER, Keys
from tests.failover.pair import (
    Clients,
    generation_of,
    replicated_lab,
    start_pair,
    stored,
    wait_until_connected,
    wait_until_following,
)
from tests.support.lab import topology_of
from tests.support.waiting import wait_for

pytestmark = pytest.mark.lab

IPERF = {"protocol": "tcp", "port": 5201}

# A machine that is busy with other tests must not cost a leader its lease. The benchmark, which
# times the takeover, has the default.
SHORT_LEASE_S, LONG_LEASE_S = 8, 120


@pytest.fixture
def site():
    with replicated_lab(topology_of("A-B B-C")) as (lab, etcd):
        yield lab, etcd
        for controller in lab.controllers:  # Shown if the test failed.
            print(controller.url, controller.log()[-4000:], sep="\n")


class RunningTraffic:
    """A TCP flow on a connection of its own, whose rules nothing may touch."""

    def __init__(self, lab, controller):
        self.lab = lab
        self.connection = controller.connect("A", "C", "5Gbps", name="traffic", match=IPERF)
        self.flow = lab.flow("A", "C")
        self.flow.wait_for_rate(5e6, window=1)
        self.rules, self.since = lab.all_rules(), time.monotonic()
        self.first_sample = len(self.flow.samples())

    def assert_undisturbed(self):
        elapsed = time.monotonic() - self.since
        for node, rules in self.rules.items():
            ages = self.lab.rule_ages(node)
            # A host's announcements go to all its peers, so that flow follows other connections.
            own = (rule for rule in rules if "dl_dst=ff:ff:ff:ff:ff:ff" not in rule.match)
            assert all(ages.get(rule, 0) >= elapsed for rule in own)
        assert self.flow.running
        rates = [rate for _, rate in self.flow.samples()[self.first_sample :]]
        assert len(rates) > 4
        assert all(any(rates[start : start + 4]) for start in range(len(rates) - 3)), rates


def assert_switches_match(lab, connections):
    """Each link of a path has one queue at either end, and there are no others on links."""
    for link in ("A-B", "B-C"):
        rates = sorted(
            c["bandwidth_bps"] // 1000 for c in connections if link in "-".join(c["path"])
        )
        for interface in lab.interfaces(link):
            queues = lab.queues()[interface]
            assert sorted(rate for number, rate in queues.items() if number) == rates
    cookies = {rule.cookie for rule in lab.rules("B")}
    assert len(cookies) == 1 + len(connections)  # One is on the rules that every switch has.


def assert_exactly_the_acknowledged(lab, controller, clients, traffic):
    connections = controller.connections()
    assert {c["id"]: c["name"] for c in connections} == clients.held | {
        traffic.connection["id"]: "traffic"
    }
    assert_switches_match(lab, connections)


@pytest.mark.parametrize("kills", [1, pytest.param(20, marks=pytest.mark.soak)])
def test_the_standby_takes_over_from_a_leader_killed_under_load(site, kills):
    lab, etcd = site
    leader, standby = start_pair(lab, etcd, lease_s=SHORT_LEASE_S)
    traffic = RunningTraffic(lab, leader)
    with Clients([standby, leader], "A", "C") as clients:
        for round_ in range(kills):
            if round_:
                leader, standby = standby, leader
                standby.start(wait=False)
                wait_until_following(standby, leader)
            clients.wait_for_more()
            leader.kill()
            clients.wait_for_more()
    traffic.assert_undisturbed()
    assert_exactly_the_acknowledged(lab, standby, clients, traffic)
    assert standby.largest_batch() > 2
    (election,) = etcd.call("kv/range", key=Keys("/lab/").key(LEADER))["kvs"]
    assert {generation_of(lab, node) for node in "ABC"} == {int(election["create_revision"])}

    # The first of them was answered by the dead leader.
    key, name = min(clients.held.items())
    match = {"protocol": "tcp", "port": int(name.removeprefix("load-"))}
    asked = {"source": "A", "destination": "C", "name": name, "bandwidth": "12M", "match": match}
    again = standby.post("/v1/connections", asked, headers={"Idempotency-Key": name})
    assert (again.status_code, again.json()["id"]) == (201, key)
    assert len(standby.connections()) == len(clients.held) + 1


@pytest.mark.soak
def test_a_lost_member_goes_unnoticed_and_service_returns_with_the_quorum(site):
    lab, etcd = site
    first_to_go = etcd.raft_leader()
    # On a busy machine etcd's own election can take several rounds.
    leader, standby = start_pair(lab, etcd, lease_s=15, store=etcd.location("lab", first_to_go))
    traffic = RunningTraffic(lab, leader)
    with Clients([leader, standby], "A", "C") as clients:
        clients.wait_for_more()
        first_to_go.kill()  # The worst to lose: it leads etcd, and both controllers talk to it.
        clients.wait_for_more()
        assert {(t.url, t.status) for t in clients.tries} == {(leader.url, 201), (leader.url, 204)}
        assert "no longer the leader" not in leader.log()

        next(member for member in etcd.members if member is not first_to_go).kill()
        asked = {"source": "A", "destination": "B", "bandwidth": "1G"}
        ask = {"path": "/v1/connections", "json": asked, "headers": {"Idempotency-Key": "once"}}
        assert leader.post(**ask).status_code == 503
        wait_for(lambda: standby.post(**ask).status_code == 503, "a 503")
        assert leader.get("/readyz").status_code == 503
        assert traffic.connection["id"] in [each["id"] for each in leader.connections()]

        etcd.restore()
        clients.wait_for_more()
    traffic.assert_undisturbed()
    serving = leader if clients.tries[-1].url == leader.url else standby
    # It may have been in the write that lost the quorum, which lands when that returns.
    serving.release(serving.post(**ask).json())
    assert_exactly_the_acknowledged(lab, serving, clients, traffic)


class Witness:
    """Everything on the switches and in the store. A write that was undone again shows too."""

    def __init__(self, lab, etcd, member=None):
        self.lab, self.etcd, self.member = lab, etcd, member
        self.before, self.since = self._state(), time.monotonic()

    def _state(self):
        (root,) = self.lab.rows("Open_vSwitch").values()
        return {
            "flows": self.lab.all_rules(),
            "queues": self.lab.rows("Queue"),
            "ovsdb writes": (root["next_cfg"], root["external_ids"]),
            "records": stored(self.etcd, self.member),
            "etcd writes": self.etcd.call("kv/range", self.member, key="AA==")["header"][
                "revision"
            ],
        }

    def assert_nothing_changed(self):
        assert self._state() == self.before
        elapsed = time.monotonic() - self.since
        for node in self.lab.topology.nodes:
            assert min(self.lab.rule_ages(node).values()) >= elapsed


def lead_differently(new, doomed):
    """Leave the switches in a state that the old leader's books would have it undo."""
    new.wait_ready()
    new.release(doomed)
    new.connect("A", "C", "20Gbps", min_bandwidth="5Gbps", price_per_gbit=1)
    served = new.connect("A", "B", "5Gbps", price_per_gbit=9)
    assert served["decision"]["throttled"]


def restart_the_switches(lab, leader):
    """They come back with no flows and no generation, and the leader puts both back."""
    rules = lab.all_rules()
    lab.restart("ovs-vswitchd")

    def are_back():
        with suppress(AssertionError):  # Until the bridges exist.
            return lab.all_rules() == rules

    wait_for(are_back, "the flows to return", 60)
    leader.wait_ready()


@pytest.mark.soak
def test_a_leader_paused_past_its_lease_changes_nothing(site):
    lab, etcd = site
    # This switch has served another etcd cluster, whose revisions were higher.
    assert generation_of(lab, "B", offer=10**6) == 10**6
    its_settings = {"lease_s": SHORT_LEASE_S, "reconcile_interval_s": 0.5}
    old, new = start_pair(lab, etcd, first=its_settings, lease_s=LONG_LEASE_S)
    doomed = old.connect("A", "C", "10Gbps", match=IPERF)
    old.pause()
    with ThreadPoolExecutor() as pool:
        asked = {"source": "B", "destination": "C", "bandwidth": "1G"}
        waiting = [
            pool.submit(old.post, "/v1/connections", asked, allow_redirects=False, timeout=200),
            pool.submit(old.delete, "/v1/connections/1", allow_redirects=False, timeout=200),
        ]
        try:
            lead_differently(new, doomed)
            restart_the_switches(lab, new)
            witness = Witness(lab, etcd)
        finally:
            old.resume()
        assert {each.result().status_code for each in waiting} <= {307, 503}
    wait_until_following(old, new)
    wait_for(lambda: [c["id"] for c in old.connections()] == [2, 3], "it to follow")
    wait_until_connected(lab)
    witness.assert_nothing_changed()


@pytest.mark.soak
def test_a_deposed_leader_whose_own_clock_says_it_leads_is_refused_by_the_switches(site):
    """As after a virtual machine was frozen, clock and all. It cannot learn better from etcd."""
    lab, etcd = site
    healthy = etcd.raft_leader()
    its_member = next(member for member in etcd.members if member is not healthy)
    its_settings = {
        "store": f"etcd://127.0.0.1:{its_member.port}/lab",
        "lease_s": 600,
        "reconcile_interval_s": 0.5,
    }
    old, new = start_pair(lab, etcd, first=its_settings, lease_s=LONG_LEASE_S)
    doomed = old.connect("A", "C", "10Gbps", match=IPERF)
    old.pause()
    its_member.kill()
    for lease in etcd.call("lease/leases", healthy)["leases"]:
        etcd.call("lease/revoke", healthy, ID=lease["ID"])
    lead_differently(new, doomed)

    witness = Witness(lab, etcd, healthy)
    old.resume()
    wait_for(lambda: old.log().count("has claimed its database") >= 3, "its repairs to be refused")
    asked = {"source": "B", "destination": "C", "bandwidth": "1G"}
    assert old.post("/v1/connections", asked).status_code == 503
    witness.assert_nothing_changed()

    # A restarted switch would take its old generation, so it must not offer it.
    old.pause()
    restart_the_switches(lab, new)
    witness, refusals = Witness(lab, etcd, healthy), old.log().count("no longer leads")
    old.resume()
    wait_for(lambda: old.log().count("no longer leads") > refusals, "it to hold back", 60)
    witness.assert_nothing_changed()
    assert "no longer the leader" not in old.log()
    new.release({"id": 3})
    assert_switches_match(lab, new.connections())
