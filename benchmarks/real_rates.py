"""What TCP carries through our queues at real speeds, on the kernel's own forwarding.

The userspace datapath is far too slow for this. So a controller books each rate on switches that
were set up by the manual, and the `tc` classes that Open vSwitch made are copied onto a veth that
Linux routes over. Needs root, like the lab.
"""

import os
import re
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from statistics import median

import psutil

from tests.own_switches.site import Site, cable

LINK_GBPS = 34  # The most that Open vSwitch 3.1 can shape.
BOOKED_GBPS = (0.1, 1, 5, 10, 20, 30)
RUNS, WARM_UP_S, LENGTH_S = 3, 0.5, 2
_CHUNK_BYTES = 4 << 20
_FRAME_PER_PAYLOAD = 1514 / 1448
_CLASS = re.compile(
    r"class htb (\S+) (?:root|parent (\S+)) .*?(rate \S+ ceil \S+ burst \S+ cburst \S+)"
)


class Router:
    """A sender, a router and a receiver. The router's port `out` takes the copied classes."""

    def __init__(self, site: Site) -> None:
        self.sender, self.router, self.receiver = map(site.machine, ("from", "router", "to"))
        for number, (host, port) in enumerate(((self.sender, "in"), (self.receiver, "out")), 1):
            cable(self.router, port, host, "eth0")
            self.router.sh(f"ip link set {port} up; ip address add 10.9.{number}.1/24 dev {port}")
            host.sh(
                f"ip link set eth0 up; ip address add 10.9.{number}.2/24 dev eth0;"
                f"ip route add default via 10.9.{number}.1"
            )
        self.router.sh("sysctl -qw net.ipv4.ip_forward=1")
        # A busy hypervisor wakes an idle CPU tens of ms late, so these use what nothing else wants.
        for _ in range(os.cpu_count() or 1):
            self.router.start("exec chrt --idle 0 timeout 900 sh -c 'while :; do :; done'", "spin")

    def copy_queues(self, site: Site, queue: int) -> None:
        """Those of A's port to B, with all traffic in `queue`."""
        lines = [
            "qdisc del dev out root",
            f"qdisc add dev out root handle 1: htb default {queue + 1:x}",
        ]
        classes = _CLASS.findall(site.switch["A"].sh("tc class show dev toB"))
        for name, parent, rates in sorted(classes, key=lambda each: bool(each[1])):
            lines.append(f"class add dev out parent {parent or '1:'} classid {name} htb {rates}")
        self.router.sh("tc qdisc replace dev out root pfifo")
        self.router.run("tc", "-batch", "-", input="\n".join(lines) + "\n")

    def gbps(self, runs: int = RUNS) -> float:
        """In Ethernet frames: the median of some runs."""
        return median(self._payload_bps() for _ in range(runs)) * _FRAME_PER_PAYLOAD / 1e9

    def _payload_bps(self) -> float:
        """Neither end copies the data, as iperf3 would, which leaves the CPUs to forwarding."""
        with self.receiver.socket() as server, self.sender.socket() as client:
            server.bind(("10.9.2.2", 0))
            server.listen()
            # Where BBR is the default, its pacing timer would be what is measured.
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"cubic")
            client.connect(server.getsockname())
            with ThreadPoolExecutor(1) as sender, server.accept()[0] as inbox:
                sender.submit(_send_until_reset, client)
                _arrival_bps(inbox, WARM_UP_S)
                return _arrival_bps(inbox, LENGTH_S)


def _send_until_reset(client: socket.socket) -> None:
    with os.fdopen(os.memfd_create("zeros"), "wb") as zeros, suppress(ConnectionError):
        zeros.write(bytes(_CHUNK_BYTES))
        zeros.flush()
        while True:
            os.sendfile(client.fileno(), zeros.fileno(), 0, _CHUNK_BYTES)


def _arrival_bps(inbox: socket.socket, length_s: float) -> float:
    unused, arrived, began = bytearray(_CHUNK_BYTES), 0, time.monotonic()
    while (elapsed_s := time.monotonic() - began) < length_s:
        arrived += inbox.recv_into(unused, _CHUNK_BYTES, socket.MSG_TRUNC)
    return arrived * 8 / elapsed_s


def book(site: Site, gbps: float, throttled_to: float | None = None) -> int:
    """Gives its queue. It is throttled by a connection that takes the rest and sends nothing."""
    site.release_all()
    least = f"{throttled_to or gbps}G"
    made = site.api.connect("A", "B", f"{gbps}G", min_bandwidth=least, price_per_gbit=1)
    if throttled_to:
        rest = f"{LINK_GBPS - throttled_to}G"
        site.api.connect("A", "B", rest, price_per_gbit=9, match={"protocol": "udp"})
    return made["vlans"][0]


def remove_bursts(site: Site) -> None:
    """Until the next repair, the queues are then as earlier releases made them."""
    for switch in site.switch.values():
        rows = switch.sh("ovs-vsctl --bare --columns=_uuid list Queue").split()
        switch.sh(f"ovs-vsctl {' '.join(f'-- remove Queue {r} other_config burst' for r in rows)}")


def main() -> None:
    with Site("A-B") as site:
        site.build()
        site.start_controller(
            site.topology(f"{LINK_GBPS}G"), lend_idle=True, reconcile_interval_s=3600
        )
        router = Router(site)
        print(f"Unshaped: {router.gbps():.1f} Gbit/s")
        print("Booked, Gbit/s   Carried   With no burst   Borrowing nine tenths   CPU stolen")
        for gbps in BOOKED_GBPS:
            shares = []
            psutil.cpu_times_percent()
            for throttled_to, bursts in ((None, True), (None, False), (gbps / 10, True)):
                queue = book(site, gbps, throttled_to)
                if not bursts:
                    remove_bursts(site)
                router.copy_queues(site, queue)
                shares.append(router.gbps() / gbps)
            stolen = psutil.cpu_times_percent().steal / 100  # By a hypervisor, which spoils a row.
            print("{:14g} {:9.1%} {:15.1%} {:23.1%} {:12.0%}".format(gbps, *shares, stolen))
        router.router.sh("tc qdisc del dev out root")
        print(f"Unshaped: {router.gbps():.1f} Gbit/s")

        router.sender.sh("ethtool -K eth0 tso off gso off")
        for packets in (30, 1000):
            router.router.sh(f"ip link set out txqueuelen {packets}")
            router.copy_queues(site, book(site, 1))
            print(f"1 Gbit/s in single frames, with txqueuelen {packets}: {router.gbps():.1%}")


if __name__ == "__main__":
    main()
