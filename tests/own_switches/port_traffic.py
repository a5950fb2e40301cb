"""What customers on ports must get, on a line A-B-C-D. On the kernel's datapath too."""

import socket
import struct
import threading
import time
from contextlib import ExitStack, suppress
from functools import partial

import pytest

from tests.own_switches.site import from_manual, wait_for_mbps
from tests.own_switches.traffic import arp_request, ipv4, listener, next_packet, received, sending
from tests.support.waiting import wait_for

LINE = "A-B B-C C-D"
PORTS = {
    "A": [
        {"name": "acme", "capacity": "8M", "prefixes": ["198.51.100.0/25", "2001:db8:a::/48"]},
        {"name": "campus"},
    ],
    "C": [
        {"name": "other", "prefixes": ["2001:db8:c::/48"]},
        {"name": "metro", "tpid": "0x88a8"},
    ],
    "D": [
        {
            "name": "acme",
            "capacity": "4M",
            "prefixes": ["198.51.100.128/25", "203.0.113.0/24", "2001:db8:d::/48"],
        },
        {"name": "campus"},
    ],
}
ADDRESSES = {
    "A:acme": ["198.51.100.1/24", "2001:db8:a::1/32"],
    "D:acme": ["198.51.100.129/24", "203.0.113.1/24", "2001:db8:d::1/32"],
    "A:campus": ["198.18.0.1/30", "fe80::a/64"],
    "D:campus": ["198.18.0.2/30", "fe80::d/64"],
}
SENDER = bytes.fromhex("0200000000aa")


def give_addresses(site):
    for port, addresses in ADDRESSES.items():
        lines = [f"ip address add {a} dev eth0 {'nodad' if ':' in a else ''}" for a in addresses]
        site.host[port].sh("; ".join([*lines, "ip route add default dev eth0"]))


def connect(site, one, other, bandwidth="1M", vlans=(None, None), **terms):
    (source, _, source_port), (destination, _, port) = one.partition(":"), other.partition(":")
    ends = {"source_port": source_port or None, "destination_port": port or None}
    ends |= {"source_vlan": vlans[0], "destination_vlan": vlans[1]}
    made = site.api.connect(source, destination, bandwidth, **ends, **terms)
    site.wait_for_classifiers()
    return made


def frame(*tags, to="0200000000bb", kind=0x88B5, size=100, payload=None):
    """Tags are ids, or (type, priority and id)."""
    pairs = [tag if isinstance(tag, tuple) else (0x8100, tag) for tag in tags]
    head = bytes.fromhex(to) + SENDER + b"".join(struct.pack("!HH", *each) for each in pairs)
    return head + struct.pack("!H", kind) + (payload or (bytes(range(256)) * 6)[:size])


def where_they_arrive(site, port, frames, last, at_least=0):
    """{port: frames}. `last` is {port: (frame sent, as it arrives)}, and shows that all are sent.

    The kernel's cache lets it overtake frames that wait for ovs-vswitchd, hence `at_least`.
    """
    with ExitStack() as stack:
        inboxes = {name: stack.enter_context(listener(host)) for name, host in site.host.items()}
        arrived = {name: [] for name in inboxes}
        for first in (frames, []):  # Twice, since a frame can overtake those sent with it.
            for each in (*first, *(sent for sent, _ in last.values())):
                inboxes[port].send(each)
            for name, (_, awaited) in last.items():
                inboxes[name].settimeout(60)
                while (each := next_packet(inboxes[name])) != awaited:
                    arrived[name].append(each)

        def all_are_in():
            for name, inbox in inboxes.items():
                inbox.setblocking(False)
                with suppress(BlockingIOError):
                    while True:
                        arrived[name].append(next_packet(inbox))
            return sum(each[6:12] == SENDER for got in arrived.values() for each in got) >= at_least

        wait_for(all_are_in, f"{at_least} frames", 60)
    ours = {name: [each for each in got if each[6:12] == SENDER] for name, got in arrived.items()}
    return {name: sorted(got) for name, got in ours.items() if got}


def wait_for_flood(site, port, sent, far_port, arrives, mbps):
    """Frames go in at twice the rate, and must come out at that rate."""
    per_s = round(2 * mbps * 1e6 / 8 / len(sent))
    with listener(site.host[far_port]) as inbox, sending(site.host[port], ("eth0", 0), sent, per_s):
        seen = []

        def holds():
            seen.append(received(inbox, 1.5).count(arrives) * len(arrives) * 8 / 1.5e6)
            return seen[-1] == pytest.approx(mbps, rel=0.1)

        wait_for(holds, f"{mbps} Mbit/s from {port} to {far_port}", 120)
    with listener(site.host[far_port]) as inbox:
        wait_for(lambda: arrives not in received(inbox, 0.2), "the queues to drain", 60)
    print(f"{port} to {far_port}: wanted {mbps} Mbit/s, measured {seen[-1]:.2f}")


def a_vlan_comes_out_as_another_at_its_rate(site):
    connect(site, "A:acme", "D:acme", "1M", (100, 200))
    connect(site, "A:acme", "A:campus", "0.5M", (101, 201))
    connect(site, "A:acme", "D:campus", "1M", (102, "untagged"))
    for port, tag, far_port, far_tag, mbps in (
        ("A:acme", 100, "D:acme", 200, 1),
        ("A:campus", 201, "A:acme", 101, 0.5),  # By a queue.
        ("A:acme", 101, "A:campus", 201, 0.5),  # By a meter, since that port has no capacity.
    ):
        wait_for_flood(site, port, frame(tag, size=1400), far_port, frame(far_tag, size=1400), mbps)
    provider = [frame((0x88A8, tag), size=1400) for tag in (200, 100)]
    wait_for_flood(site, "D:acme", provider[0], "A:acme", provider[1], 1)

    strays = [frame(), frame(200), frame(102, 300), frame(102, (0x88A8, 300))]
    own = [frame((0x8100, 5 << 13 | 100)), frame(100, 7), frame(102)]
    last = {"D:acme": (frame(100, size=70), frame(200, size=70))}
    last["D:campus"] = frame(102, size=70), frame(size=70)
    assert where_they_arrive(site, "A:acme", [*strays, *own], last, len(own)) == {
        "D:acme": [frame(200, 7), frame((0x8100, 5 << 13 | 200))],
        "D:campus": [frame()],
    }


def a_whole_port_carries_every_frame_unchanged(site):
    connect(site, "A:acme", "D:campus", "2M", (100, 100))
    connect(site, "A:campus", "D:acme", "1M", ("all", "all"))
    site.wait_for_problems(*(("mtu", link) for link in LINE.split()))
    for node, switch in site.switch.items():
        switch.sh(from_manual("mtu_request=1504"), LINKS=site.link_ports(node))
    site.wait_for_problems()

    frames = [frame(), frame(100), frame(1, size=1500), frame((0x88A8, 5), 6), frame(4094)]
    frames += [frame(to="ffffffffffff", kind=0x806), frame(to="0180c200000e", kind=0x88CC)]
    frames += [frame((0x8100, 7 << 13)), frame(to="0180c2000000", kind=100)]
    last = frame(size=70)
    for port, far_port in (("A:campus", "D:acme"), ("D:acme", "A:campus")):
        assert where_they_arrive(site, port, frames, {far_port: (last, last)}, len(frames)) == {
            far_port: sorted(frames)
        }
    refused = site.ask("BD", destination_port="acme", source_vlan=7, destination_vlan=7)
    assert (refused.status_code, refused.json()["reason"]) == (409, "conflict")


def a_port_can_ask_for_802_1ad_tags(site):
    connect(site, "A:campus", "C:metro", "1M", ("all", 300))
    connect(site, "A:acme", "C:metro", "1M", (100, 301))
    connect(site, "C:other", "C:metro", "1M", ("untagged", 302))
    for node, switch in site.switch.items():
        switch.sh(from_manual("mtu_request=1504"), LINKS=site.link_ports(node))
    site.wait_for_problems()
    urgent = 5 << 13
    for port, pairs in {
        "A:campus": [([], [(0x88A8, 300)]), ([7], [(0x88A8, 300), 7])],
        "A:acme": [([100], [(0x88A8, 301)]), ([urgent | 100, 7], [(0x88A8, urgent | 301), 7])],
        "C:other": [([], [(0x88A8, 302)])],
    }.items():
        for ends, way in (((port, "C:metro"), 1), (("C:metro", port), -1)):
            sent, arrive = zip(
                *([frame(*tags) for tags in pair[::way]] for pair in pairs), strict=True
            )
            last = {ends[1]: [frame(*tags, size=70) for tags in pairs[0][::way]]}
            assert where_they_arrive(site, ends[0], sent, last, len(sent)) == {
                ends[1]: sorted(arrive)
            }


def a_priority_tag_counts_as_untagged(site):
    connect(site, "A:campus", "D:campus", vlans=("untagged", "untagged"))
    connect(site, "C:other", "D:campus", vlans=("untagged", 200))
    connect(site, "A:acme", "D:acme")
    urgent, plain = 5 << 13, frame(size=70)
    packet = {"kind": 0x800, "payload": ipv4("198.51.100.1", "203.0.113.1", 253, bytes(50))}
    other = packet | {"payload": ipv4("198.51.100.1", "203.0.113.1", 253, bytes(51))}
    for port, sent, far_port, arrives, last in (
        ("A:campus", frame(urgent), "D:campus", frame(), (plain, plain)),
        ("C:other", frame(urgent), "D:campus", frame(urgent | 200), (plain, frame(200, size=70))),
        ("A:acme", frame(7 << 13, **packet), "D:acme", frame(**packet), [frame(**other)] * 2),
    ):
        smuggled = [frame(urgent, 200), frame(urgent, (0x88A8, 200)), frame(0, 0, **packet)]
        arrived = where_they_arrive(site, port, [*smuggled, sent], {far_port: last}, 1)
        assert arrived == {far_port: [arrives]}


def what_looks_like_arp_or_an_icmp_error_is_held_to_the_booked_rate(site):
    connect(site, "A:campus", "D:campus", "1M", (100, 200))
    icmp = ipv4("198.18.0.1", "198.18.0.2", 1, bytes(1380))
    for inside in ({"kind": 0x800, "payload": icmp}, {"kind": 0x806, "size": 1400}):
        sent, arrives = (frame(7 << 13 | tag, **inside) for tag in (100, 200))
        wait_for_flood(site, "A:campus", sent, "D:campus", arrives, 1)

    connect(site, "A", "A:acme", "1M")  # No flow sees the type of this, and a filter would.
    error = ipv4(site.address("A"), "198.51.100.1", 1, b"\3" + bytes(1375), more_fragments=True)
    fragment = frame(kind=0x800, payload=error)
    wait_for_flood(site, "A", fragment, "A:acme", fragment, 1)


def an_address_that_moves_is_heard_by_the_ports_peers_and_nobody_else(site):
    """As in a VRRP failover: another MAC address takes it over, and says so once."""
    mover, new_mac = site.host["A:acme"], "02:00:00:00:00:77"
    peers = {"D:acme": ("198.51.100.1", "2001:db8:a::1"), "B": ("198.51.100.1",)}
    first, _ = (connect(site, "A:acme", peer) for peer in peers)
    connect(site, "D:acme", "A:acme", match={"protocol": "udp"})
    connect(site, "B", "C")
    site.api.release(first)
    old_mac = mover.sh("ip -brief link show eth0").split()[2]

    def point_at_the_old_mac(peer, addresses):
        stale = f"dev eth0 lladdr {old_mac} nud stale"
        site.host[peer].sh("; ".join(f"ip neighbour replace {each} {stale}" for each in addresses))

    def has_heard(peer, address, mac=new_mac):
        return mac in site.host[peer].sh(f"ip neighbour show {address}")

    for peer, addresses in peers.items():
        point_at_the_old_mac(peer, addresses)
    for stranger in ("C", "A"):
        point_at_the_old_mac(stranger, ["198.51.100.1"])
    point_at_the_old_mac("B", ["203.0.113.1", site.address("C")])
    with listener(mover) as wire:  # The far side's address is not this port's to announce.
        wire.send(arp_request("203.0.113.1", "203.0.113.1"))
    mover.sh("sysctl -qw net.ipv4.conf.eth0.arp_notify=1 net.ipv6.conf.eth0.ndisc_notify=1")
    mover.sh(f"ip link set eth0 address {new_mac}")

    for peer, addresses in peers.items():
        for address in addresses:
            wait_for(partial(has_heard, peer, address), f"{peer} to hear of {address}")
    assert has_heard("B", "203.0.113.1", old_mac)
    assert all(has_heard(stranger, "198.51.100.1", old_mac) for stranger in ("C", "A"))

    with listener(site.host["C"]) as wire:  # And from a node's default port.
        wire.send(arp_request(site.address("C"), site.address("C")))
    wait_for(partial(has_heard, "B", site.address("C"), "02:00:00:00:00:99"), "B to hear of C")
    for host in site.host.values():
        host.sh("ip neighbour flush all")


def ipv6_is_throttled_by_a_crunch_on_a_port_and_restored(site):
    near, far = site.host["A:acme"], site.host["D:acme"]
    cheap = connect(site, "A:acme", "D:acme", "3M", min_bandwidth="1M", price_per_gbit=1)
    connect(site, "B", "D:acme", "1M", min_bandwidth="0.1M", price_per_gbit=2)
    wait_for_mbps(3, near, far, "2001:db8:d::1")
    dear = connect(site, "C", "D:acme", "2M", price_per_gbit=9)
    assert [(cut["id"], cut["to_bps"]) for cut in dear["decision"]["throttled"]] == [
        (cheap["id"], 1e6)
    ]
    wait_for_mbps(1, near, far, "2001:db8:d::1")
    site.api.release(dear)
    wait_for_mbps(3, near, far, "2001:db8:d::1")
    for address in ("198.51.100.129", "203.0.113.1"):
        assert pings(site, "A:acme", address)


def pings(site, port, address, options=""):
    ping = f"ping -c 1 -W 2 {options} {address} >/dev/null && echo yes"
    return wait_for(lambda: site.host[port].sh(ping, check=False), f"a ping to {address}", 60)


def a_router_finds_its_neighbours_from_a_link_local_address(site):
    """It forwards for others, so it asks from no address that tells which peer to answer."""
    connect(site, "C:other", "D:acme")
    connect(site, "A:acme", "D:acme", match={"protocol": "udp", "port": 5000})
    near = site.host["A:acme"]
    near.sh("ip neighbour flush all; ip neighbour replace 2001:db8:d::1 dev eth0 use")
    wait_for(lambda: "REACHABLE" in near.sh("ip neighbour show 2001:db8:d::1"), "an answer", 60)
    assert "fe80:" in site.host["D:acme"].sh("ip -6 neighbour")

    with (
        listener(site.host["D:acme"], 5000) as inbox,
        near.socket(socket.AF_INET6, socket.SOCK_DGRAM) as caller,
    ):
        inbox.settimeout(30)
        caller.sendto(bytes(4000), ("2001:db8:d::1", 5000))
        assert inbox.recv(65536) == bytes(4000), "a datagram in fragments"


def routers_peer_on_a_30_and_on_link_local_addresses(site):
    for vlans in ((None, None), ("untagged", "untagged")):
        peering = connect(site, "A:campus", "D:campus", vlans=vlans)
        for port in ("A:campus", "D:campus"):
            site.host[port].sh("ip neighbour flush all")
        for address in ("198.18.0.2", "fe80::d%eth0"):
            assert pings(site, "A:campus", address)
        site.api.release(peering)


def ip_within_one_switch_is_held_to_its_rate(site):
    connect(site, "A", "A:acme", "1M")
    connect(site, "A", "A:acme", "2M", match={"protocol": "tcp", "port": 5202})
    site.host["A"].sh("ip route replace 198.51.100.0/24 dev eth0")
    wait_for_mbps(1, site.host["A"], site.host["A:acme"], "198.51.100.1")
    wait_for_mbps(2, site.host["A"], site.host["A:acme"], "198.51.100.1", 5202)


def tcp_mbps_just_before(second, site, port, far_port, address):
    """What a new TCP connection gets in the half second before this one, in frames."""
    with site.host[far_port].socket() as server, site.host[port].socket() as client:
        server.bind(("", 0))
        server.listen()
        client.settimeout(30)
        started, counted = time.monotonic(), 0
        client.connect((address, server.getsockname()[1]))

        def pour():
            with suppress(OSError):
                client.sendall(bytes(4_000_000))

        (pouring := threading.Thread(target=pour)).start()
        with server.accept()[0] as inbox:
            while (size := len(inbox.recv(65536))) and time.monotonic() < started + second:
                counted += size if time.monotonic() > started + second - 0.5 else 0
            client.shutdown(socket.SHUT_RDWR)
        pouring.join()
    return counted * 1514 / 1448 * 8 / 0.5e6


def what_is_idle_is_lent_and_taken_back(site, mbps=10):
    """Over three links of `mbps`. The controller must have LEND_IDLE."""
    asked, owned = 0.9 * mbps, 0.8 * mbps
    borrower = connect(site, "A", "D", f"{asked}M", min_bandwidth="1k", price_per_gbit=1)
    connect(site, "A:campus", "D:campus", f"{owned}M", price_per_gbit=9)
    shown = lambda: site.api.get(f"/v1/connections/{borrower['id']}").json()  # noqa: E731
    assert shown()["bandwidth_bps"] == pytest.approx(0.2e6 * mbps)
    wait_for_mbps(asked, site.host["A"], site.host["D"], site.address("D"))

    flood = (site.address("D"), 5000), bytes(1400), round(1.5e6 * mbps / 8 / 1442)
    with listener(site.host["D"], 5000), sending(site.host["A"], *flood):
        wait_for(lambda: (shown()["borrowed_bps"] or 0) > 0.6e6 * mbps, "it to borrow", 120)
        assert (shown()["enforced"], shown()["state"]) == (True, "throttled")
        assert shown()["revenue_per_s"] == pytest.approx(0.2e-3 * mbps)
        seen = []

        def owner_has_its_rate():
            seen.append(tcp_mbps_just_before(1, site, "A:campus", "D:campus", "198.18.0.2"))
            return seen[-1] >= 0.9 * owned

        wait_for(owner_has_its_rate, "the owner's rate", 60)
    print(f"the owner of {owned} Mbit/s had, within a second: {seen}")
