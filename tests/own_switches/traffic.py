"""Packets that a site must carry rightly. The kernel's datapath is put through these too."""

import re
import socket
import struct
import sys
import time
from base64 import b64encode
from contextlib import closing, contextmanager, suppress
from ipaddress import IPv4Address

import pytest

from tests.support.waiting import wait_for

EVERY_FRAME = 3
_AUXDATA, _HAD_TAG = (263, 8), 0x10  # SOL_PACKET and PACKET_AUXDATA; TP_STATUS_VLAN_VALID.
DROP_ALL = "tc qdisc add dev {0} clsact; tc filter add dev {0} egress bpf da bytecode '1,6 0 0 2'"
_SEND = """
import socket, sys, time
from base64 import b64decode
place, data, per_s = eval(sys.argv[1]), b64decode(sys.argv[2]), int(sys.argv[3])
raw = place[1] == 0
out = socket.socket(socket.AF_PACKET, socket.SOCK_RAW) if raw else socket.socket(type=2)
began = time.monotonic()
for sent in range(per_s * 600):
    out.sendto(data, place)
    time.sleep(max(0, began + sent / per_s - time.monotonic()))
"""


def arp_request(sender, target, vlan=None):
    mac, tag = bytes.fromhex("020000000099"), struct.pack("!HH", 0x8100, vlan) if vlan else b""
    addresses = mac, IPv4Address(sender).packed, bytes(6), IPv4Address(target).packed
    body = struct.pack("!HHHBBH6s4s6s4s", 0x806, 1, 0x800, 6, 4, 1, *addresses)
    return (b"\xff" * 6 + mac + tag + body).ljust(60, b"\0")


def ipv4(source, destination, protocol, payload, ttl=64, more_fragments=False):
    """A packet, to follow a frame's type."""
    fields = 0x45, 0, 20 + len(payload), 1, more_fragments << 13, ttl, protocol
    head, addresses = (
        struct.pack("!BBHHHBB", *fields),
        b"".join(IPv4Address(each).packed for each in (source, destination)),
    )
    checksum = -sum(struct.unpack("!9H", head + addresses)) % 0xFFFF
    return head + checksum.to_bytes(2) + addresses + payload


@contextmanager
def sending(host, place, data, per_s):
    """Datagrams to (address, port), or frames out of (interface, 0), for ten minutes at most."""
    arguments = repr(place), b64encode(data).decode(), str(per_s)
    process = host.popen(sys.executable, "-I", "-S", "-c", _SEND, *arguments)
    try:
        yield
        assert process.poll() is None, "the sender stopped"
    finally:
        process.kill()
        process.wait()


def listener(host, port=None, interface="eth0"):
    """A socket for datagrams to a port, or else for every frame."""
    if port:
        receiver = host.socket(socket.AF_INET6, socket.SOCK_DGRAM)  # For IPv4 too.
        receiver.bind(("", port))
    else:
        receiver = host.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        receiver.setsockopt(*_AUXDATA, 1)
        receiver.bind((interface, EVERY_FRAME))
    return closing(receiver)


def received(receiver, window_s):
    """What arrives in a window of time, from now."""
    receiver.setblocking(False)
    with suppress(BlockingIOError):
        while True:
            receiver.recv(65536)
    packets, end = [], time.monotonic() + window_s
    with suppress(TimeoutError):
        while (left_s := end - time.monotonic()) > 0:
            receiver.settimeout(left_s)
            packets.append(next_packet(receiver))
    return packets


def next_packet(receiver):
    """As it was on the wire. Linux takes a frame's outer tag off, and tells of it beside."""
    packet, beside, _, _ = receiver.recvmsg(65536, 64)
    for _, _, facts in beside:
        status, *_, tag, kind = struct.unpack("IIIHHHH", facts)
        if status & _HAD_TAG:
            return packet[:12] + struct.pack("!HH", kind, tag) + packet[12:]
    return packet


def tcp_gets_through(site, ends, port):
    """Whether a handshake with this port succeeds, which takes packets in both directions."""
    with site.host[ends[1]].socket() as server, site.host[ends[0]].socket() as client:
        server.bind(("", port))
        server.listen()
        client.settimeout(1)
        return client.connect_ex((site.address(ends[1]), port)) == 0


def drops(site, node, port):
    """How many packets the queues of a port have dropped."""
    return int(re.search(r"dropped (\d+)", site.switch[node].sh(f"tc -s qdisc show dev {port}"))[1])


def new_hosts_reached(site, ends, first):
    """Of 20 new addresses at the far end, how many answer ARP at the first time of asking."""
    near, far = ends
    addresses = [f"{site.address(far)[:-1]}{number}" for number in range(first, first + 20)]
    site.host[far].sh("; ".join(f"ip address add {each}/16 dev eth0" for each in addresses))
    with listener(site.host[near]) as frames:
        answered = set()
        for address in addresses:
            frames.send(arp_request(f"{site.address(near)}00", address))
        frames.settimeout(10)
        with suppress(TimeoutError):
            deadline = time.monotonic() + 10
            while len(answered) < 20 and time.monotonic() < deadline:
                frame = frames.recv(2048)
                if frame[12:14] + frame[20:22] == b"\x08\x06\x00\x02":
                    answered |= {str(IPv4Address(frame[28:32]))} & set(addresses)
    return len(answered)


def arp_gets_through_floods(site):
    """On a line A-B-C: beside a flooded queue, and beside another pair's flood of ARP."""
    site.api.connect("A", "C", "1Mbps")
    site.api.connect("A", "C", "1Mbps", match={"protocol": "udp", "port": 5000})
    site.api.connect("A", "B", "1Mbps")
    wait_for(lambda: site.can_ping("AC"), "a ping", 120)
    before = drops(site, "A", "toB")
    with (
        listener(site.host["C"], 5000),
        sending(site.host["A"], (site.address("C"), 5000), bytes(1400), 300),
    ):
        wait_for(lambda: drops(site, "A", "toB") > before + 50, "the queue to overflow", 120)
        assert new_hosts_reached(site, "AC", 10) == 20

    flood = arp_request(site.address("A"), "10.0.2.77")
    with listener(site.host["B"]) as frames, sending(site.host["A"], ("eth0", 0), flood, 1500):
        wait_for(lambda: received(frames, 1), "the flood", 120)
        assert new_hosts_reached(site, "AC", 40) == 20
        received(frames, 1)  # The meter's burst.
        assert 0 < len(received(frames, 2)) * 60 * 8 / 2 < 1.3 * 64_000


def fragments_keep_to_their_own_queue(site):
    """Datagrams of 4,000 bytes at 3 Mbit/s, into 1 Mbit/s, alone and beside a wider connection."""
    site.api.connect("A", "C", "1Mbps", match={"protocol": "udp", "port": 5001})
    place, datagram = (site.address("C"), 5001), bytes(4000)

    def mbps(per_s, port=5001):
        with (
            listener(site.host["C"], port) as inbox,
            sending(site.host["A"], (place[0], port), datagram, per_s),
        ):
            wait_for(lambda: received(inbox, 1), "a whole datagram", 120)
            return sum(map(len, received(inbox, 3))) * 8 / 3e6

    assert mbps(20) == pytest.approx(0.64, rel=0.15)
    with (
        listener(site.host["C"], 5001) as inbox,
        site.host["A"].socket(socket.AF_INET, socket.SOCK_DGRAM) as caller,
    ):
        caller.sendto(b"?", place)
        inbox.settimeout(30)
        while (asked := inbox.recvfrom(65536))[0] != b"?":
            pass
        inbox.sendto(datagram, asked[1])
        caller.settimeout(30)
        assert caller.recv(65536) == datagram, "a reply in fragments"

    site.api.connect("A", "C", "6Mbps")
    assert mbps(94, port=6000) == pytest.approx(3, rel=0.15)
    with (
        listener(site.host["C"], 5001),
        listener(site.host["C"]) as frames,
        sending(site.host["A"], place, datagram, 94),
    ):
        wait_for(lambda: received(frames, 1), "fragments", 120)
        assert sum(map(len, received(frames, 3))) * 8 / 3e6 == pytest.approx(1, rel=0.15)
