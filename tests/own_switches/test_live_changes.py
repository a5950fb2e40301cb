"""The network changes under real traffic: reloads, maintenance and a connection's ends."""

import json
import re
import signal
import threading
import time
from collections import Counter
from contextlib import contextmanager
from itertools import pairwise

import pytest

from tests.own_switches.site import Site
from tests.own_switches.traffic import tcp_gets_through
from tests.support.waiting import wait_for

pytestmark = pytest.mark.lab

ICMP = {"protocol": "icmp"}


@pytest.fixture(scope="module", params=["queues", pytest.param("meters", marks=pytest.mark.soak)])
def built(request):
    with Site("A-B B-C A-C C-D", ports={"B": [{"name": "acme", "capacity": "10Mbps"}]}) as site:
        site.build().start_controller(
            without(site, "D", "acme"),
            enforcement=request.param,
            maintenance_lead_s=1,
            stats_interval_s=0.5,
        )
        yield site


@pytest.fixture
def site(built):
    yield built
    built.release_all()
    assert "Traceback" not in built.office.log("controller")


def without(site, *names, **capacities):
    """The site's topology without these nodes, links (as "AB") and ports."""
    document = site.topology()
    nodes = [node for node in document["nodes"] if node["id"] not in names]
    for node in nodes:
        node["ports"] = [port for port in node["ports"] if port["name"] not in names]
    links = {link["source"] + link["target"]: link for link in document["links"]}
    kept = (x for x in links if x not in names and not set(x) & set(names))
    return {
        "nodes": nodes,
        "links": [links[x] | {"capacity": capacities.get(x, "10Mbps")} for x in kept],
    }


def reload(site, document, query=""):
    (site.office.folder / "topology.yaml").write_text(json.dumps(document))
    answer = site.api.post(f"/v1/reload{query}")
    assert answer.status_code == 200, answer.text
    return answer.json()


@contextmanager
def pinging(site, ends):
    """Gives a list, which afterwards has the number and the time of each reply."""
    host, name, replies = site.host[ends[0]], f"ping{time.monotonic_ns()}", []
    wait_for(lambda: site.can_ping(ends), "a ping")
    site.wait_for_classifiers()
    ping = host.start(f"exec ping -D -i 0.01 -c 60000 {site.address(ends[1])}", name)

    def wait_for_replies():
        enough = host.log(name).count("icmp_seq") + 20
        wait_for(lambda: host.log(name).count("icmp_seq") >= enough, "more replies")

    wait_for_replies()
    yield replies
    wait_for_replies()
    ping.send_signal(signal.SIGINT)
    ping.wait()
    found = re.findall(r"\[([\d.]+)\] \d+ bytes .* icmp_seq=(\d+)", host.log(name))
    replies += [(int(number), float(time_s)) for time_s, number in found]


def lost(replies):
    numbers = {number for number, _ in replies}
    return max(numbers) - len(numbers)


@contextmanager
def posting(site):
    """Gives the counts of the statuses that two busy clients get."""
    statuses, stop = Counter(), threading.Event()

    def client(port):
        for _ in range(2000):
            answer = site.ask("AB", "100kbps", match={"protocol": "tcp", "port": port})
            statuses[answer.status_code] += 1
            if answer.ok:
                statuses[site.api.delete(f"/v1/connections/{answer.json()['id']}").status_code] += 1
            if stop.wait(0.05):
                return

    threads = [threading.Thread(target=client, args=[port]) for port in (1, 2)]
    for thread in threads:
        thread.start()
    try:
        yield statuses
    finally:
        stop.set()
        for thread in threads:
            thread.join()


def ours_on(site, node):
    script = (
        f"ovs-ofctl -O OpenFlow13 dump-flows br{node}; ovs-vsctl list QoS; ovs-vsctl list Queue"
    )
    return re.findall("cookie=0x5052|provisioner-switch", site.switch[node].sh(script))


def test_switches_links_and_ports_come_and_go_and_nobody_else_notices(site):
    api = site.api
    api.connect("A", "B", "1Mbps", match=ICMP)
    bulk = api.connect(
        "A", "B", "8Mbps", min_bandwidth="1Mbps", match={"protocol": "udp"}, path=[*"AB"]
    )
    moved = api.connect("A", "C", "1Mbps", match=ICMP)
    with pinging(site, "AB") as replies, posting(site) as statuses:
        added = reload(site, without(site))["changes"]
        assert [each["id"] for each in added] == ["D", "C-D", "B:acme"]
        site.wait_for_problems()
        api.connect("A", "D", "1Mbps")
        api.connect("C", "B", "1Mbps", destination_port="acme", source_vlan=7, destination_vlan=7)
        wait_for(lambda: site.can_ping("AD"), "a ping to the new switch")

        document = without(site, AB="6Mbps")
        document["nodes"].reverse(), document["links"].reverse()
        assert [each["id"] for each in reload(site, document)["throttled"]] == [bulk["id"]]
        if api.get("/v1/status").json()["enforcement"] == "queues":
            assert "root rate 6Mbit" in site.switch["A"].sh("tc class show dev toB")

        assert api.patch("/v1/links/A-C", {"drained": True}).json()["connections"] == 0
        assert reload(site, without(site, "AC", AB="6Mbps"))["moved"] == []
        assert api.get(f"/v1/connections/{moved['id']}").json()["path"] == [*"ABC"]
        wait_for(lambda: site.can_ping("AC"), "a ping round the removed link")

        assert len(reload(site, without(site, "AC", "D"), "?force=true")["dropped"]) == 1
        assert ours_on(site, "D") == [] != ours_on(site, "C")
    assert (lost(replies), set(statuses)) == (0, {201, 204})
    reload(site, without(site))
    site.wait_for_problems()


@pytest.mark.parametrize("cause", ["maintenance", "reload"])
def test_a_connection_leaves_a_link_with_the_new_path_made_first(site, cause):
    reload(site, without(site))
    site.wait_for_problems()
    key = site.api.connect("A", "C", "2Mbps")["id"]
    with pinging(site, "AC") as replies:
        if cause == "reload":
            reload(site, without(site, "AC"))
        else:
            asked = {"links": ["A-C"], "start_at": time.time() + 2, "duration_s": 600}
            window = site.api.post("/v1/maintenance", asked).json()
            wait_for(lambda: site.api.get("/v1/links/A-C").json()["in_maintenance"], "its start")
            assert site.api.delete(f"/v1/maintenance/{window['id']}").ok
        assert site.api.get(f"/v1/connections/{key}").json()["path"] == [*"ABC"]
    gap_s = max(later - earlier for (_, earlier), (_, later) in pairwise(replies))
    print(f"{cause}: {lost(replies)} of {len(replies)} lost, longest gap {1000 * gap_s:.0f} ms")
    assert lost(replies) < 10, "which is 100 ms of pings"


def test_new_ends_and_a_new_match_carry_their_packets_and_the_old_ones_do_not(site):
    web = {"protocol": "tcp", "port": 80}
    path = f"/v1/connections/{site.api.connect('A', 'B', '1Mbps', match=web)['id']}"
    wait_for(lambda: tcp_gets_through(site, "AB", 80), "packets")
    assert site.api.patch(path, {"match": web | {"port": 81}}).ok
    wait_for(lambda: tcp_gets_through(site, "AB", 81), "packets to the new port")
    assert not tcp_gets_through(site, "AB", 80)
    assert site.api.patch(path, {"destination": "C"}).ok
    wait_for(lambda: tcp_gets_through(site, "AC", 81), "packets to the new end")
    assert not tcp_gets_through(site, "AB", 81)
