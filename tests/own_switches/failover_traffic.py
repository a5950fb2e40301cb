"""What protected connections must carry on a ring of six. On the kernel's datapath too."""

import re
import signal
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

import pytest

from tests.own_switches.port_traffic import connect, frame, where_they_arrive
from tests.own_switches.site import from_manual, wait_for_mbps
from tests.own_switches.traffic import arp_request, ipv4, listener, received, sending
from tests.support.waiting import wait_for

RING = "A-B B-C C-D A-X X-Y Y-D"
PORTS = {
    "A": [
        {"name": "acme", "capacity": "8M", "prefixes": ["198.51.100.0/25", "2001:db8:a::/48"]},
        {"name": "campus"},
    ],
    "D": [
        {"name": "acme", "prefixes": ["198.51.100.128/25", "2001:db8:d::/48"]},
        {"name": "campus", "tpid": "0x88a8"},
    ],
}
_FRAME_BYTES = 1442


def protect(site, one="A", other="D", bandwidth="1M", vlans=(None, None), **terms):
    made = connect(site, one, other, bandwidth, vlans, protected=True, **terms)
    assert made["protection"] == "ready"
    return made


@contextmanager
def controller_stopped(site):
    site.controller.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        site.controller.send_signal(signal.SIGCONT)


def _set_links(site, links, state):
    def has_noticed(near, far):
        shown = site.switch[near].sh(f"ovs-ofctl -O OpenFlow13 dump-ports-desc br{near}")
        return ("LIVE" in re.search(rf"\(to{far}\).*?state:(.*?)\n", shown, re.S)[1]) == (
            state == "up"
        )

    for one, other in links:
        site.switch[one].sh(f"ip link set to{other} {state}")
    for link in links:
        for ends in (link, link[::-1]):
            wait_for(partial(has_noticed, *ends), f"{ends[0]} to see its link go {state}")


@contextmanager
def cut(site, *links):
    """Links are as "AB"."""
    _set_links(site, links, "down")
    try:
        yield
    finally:
        _set_links(site, links, "up")


def single_failures(path):
    """The links that are lost with each link of a path of three, and with an inner node."""
    a, b, c, d = path
    return [(a + b,), (b + c,), (c + d,), (b + a, b + c)]


def wait_until_at_rest(site):
    def is_at_rest():
        return all(each["up"] for each in site.api.get("/v1/links").json()["links"])

    wait_for(is_at_rest, "every link to be up", 60)
    site.wait_for_problems()


def groups(site, node):
    listing = site.switch[node].sh(f"ovs-ofctl -O OpenFlow13 dump-groups br{node}")
    return sorted(re.findall(r"group_id=.*", listing))


def queue_packets(site, node, port, queue):
    shown = site.switch[node].sh(f"tc -s class show dev {port} classid 1:{queue + 1:x}")
    return int(re.search(r"(\d+) pkt", shown)[1])


def hosts_find_each_other_after_any_failure(site):
    """With ARP, neighbour discovery, announcements, ICMP errors and fragments."""
    near, far = site.host["A:acme"], site.host["D:acme"]
    for host, ipv4_address, letter in ((near, "198.51.100.1", "a"), (far, "198.51.100.129", "d")):
        host.sh(f"ip address replace {ipv4_address}/24 dev eth0")
        host.sh(f"ip address replace 2001:db8:{letter}::1/32 dev eth0 nodad")
    made = protect(site, "A:acme", "D:acme", match={"protocol": "udp", "port": 5000})
    back = made["path"][1], "toA"
    watched = ("A", f"to{made['backup_path'][1]}", 4095), (*back, 4095), (*back, made["vlans"][0])

    def a_large_datagram_goes_there_and_back(family, address):
        with listener(far, 5000) as inbox, near.socket(family, socket.SOCK_DGRAM) as caller:
            inbox.settimeout(30)
            caller.settimeout(30)
            caller.sendto(bytes(4000), (address, 5000))
            asked, asker = inbox.recvfrom(65536)
            inbox.sendto(asked, asker)
            assert caller.recv(65536) == bytes(4000)

    too_big = ipv4("192.0.2.99", "198.51.100.129", 1, b"\3\4" + bytes(40))
    others = [frame(kind=0x800, payload=too_big), arp_request("198.51.100.7", "198.51.100.7")]
    with controller_stopped(site):
        for links in single_failures(made["path"]):
            with cut(site, *links):
                for host in (near, far):
                    host.sh("ip neighbour flush all")
                before = [queue_packets(site, *each) for each in watched]
                a_large_datagram_goes_there_and_back(socket.AF_INET, "198.51.100.129")
                a_large_datagram_goes_there_and_back(socket.AF_INET6, "2001:db8:d::1")
                # Turned back or not, ARP has the control queue, and the data has the connection's.
                for each, count in [*zip(watched, before, strict=True)][
                    : 1 if "A" in links[0] else 3
                ]:
                    assert queue_packets(site, *each) >= count + 2
                _wait_until_passed_on(near, far, others)


def _wait_until_passed_on(near, far, frames):
    with listener(near) as wire, listener(far) as inbox:

        def all_arrive():
            for each in frames:
                wire.send(each)
            return set(frames) <= set(received(inbox, 0.1))

        wait_for(all_arrive, "the frames", 60)


def circuits_keep_their_tags_after_any_failure(site):
    for node, switch in site.switch.items():
        switch.sh(from_manual("mtu_request=1504"), LINKS=site.link_ports(node))
    urgent, outer = 5 << 13, 0x88A8
    # Each circuit's ends, and the tags that frames have at the one and at the other.
    circuits = {
        ("A:acme", "D:acme", 100, 200): [
            ([urgent | 100, 7], [urgent | 200, 7]),
            ([(outer, 100)], [(outer, 200)]),
        ],
        ("A:acme", "D:campus", 101, 301): [([urgent | 101], [(outer, urgent | 301)])],
        ("A:acme", "D:acme", "untagged", 202): [([], [202])],
        ("A:campus", "D:campus", "all", 300): [
            ([], [(outer, 300)]),
            ([urgent | 7], [(outer, 300), urgent | 7]),
        ],
    }
    made = [protect(site, *ends[:2], "0.5M", ends[2:]) for ends in circuits]
    with controller_stopped(site):
        for links in [(), *single_failures(made[0]["path"])[:2]]:
            with cut(site, *links):
                for ends, pairs in circuits.items():
                    for way in (1, -1):
                        _check_frames(site, *ends[:2][::way], [pair[::way] for pair in pairs])
    assert len({tuple(each["path"]) for each in made}) == 1, "the cuts must hit them all"


def _check_frames(site, port, far_port, pairs):
    sent, arrive = zip(*([frame(*tags) for tags in pair] for pair in pairs), strict=True)
    last = {far_port: [frame(*tags, size=70) for tags in pairs[0]]}
    assert where_they_arrive(site, port, sent, last, len(sent)) == {far_port: sorted(arrive)}


def a_full_link_makes_room_for_a_backup(site, mbps=10):
    """The links must have `mbps`."""
    safe = protect(site, bandwidth=f"{0.6 * mbps}M", min_bandwidth=f"{0.4 * mbps}M")
    _, one, other, _ = safe["backup_path"]
    terms = {"path": [one, other], "min_bandwidth": f"{0.2 * mbps}M"}
    assert connect(site, one, other, f"{mbps}M", **terms)["bandwidth_bps"] == mbps * 1e6
    tcp = site.host["A"], site.host["D"], site.address("D")
    with controller_stopped(site), cut(site, safe["path"][1:3]):
        with flooding(site, one, other, 1.2 * mbps) as inbox:
            wait_for_floods({inbox: mbps})
            wait_for_mbps(0.4 * mbps, *tcp)
        wait_for_mbps(0.6 * mbps, *tcp)  # Where there is room, it has its rate and no more.


@contextmanager
def flooding(site, source, destination, mbps, port=5000):
    """Yields the socket at which the datagrams arrive."""
    place, per_s = (site.address(destination), port), round(mbps * 1e6 / 8 / _FRAME_BYTES)
    with (
        listener(site.host[destination], port) as inbox,
        sending(site.host[source], place, bytes(_FRAME_BYTES - 42), per_s),
    ):
        yield inbox


def wait_for_floods(expected):
    """Until each {socket: Mbit/s} holds in one same second."""
    seen = []

    def all_hold():
        with ThreadPoolExecutor() as pool:
            counts = pool.map(lambda inbox: len(received(inbox, 1)), expected)
        seen.append([count * _FRAME_BYTES * 8 / 1e6 for count in counts])
        return seen[-1] == pytest.approx([*expected.values()], rel=0.1)

    try:
        wait_for(all_hold, f"{[*expected.values()]} Mbit/s", 60)
    finally:
        print(f"wanted {[*expected.values()]} Mbit/s, measured {seen}")
