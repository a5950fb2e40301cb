"""What TCP carries through our queues at real speeds, on the kernel's own forwarding.

The userspace datapath is far too slow for this. So a controller books each rate on switches that
were set up by the manual, and the `tc` classes that Open vSwitch made are copied onto a veth that
Linux routes over. Needs root, like the lab.
"""

import json
import re
from statistics import median

from tests.own_switches.site import Site, cable
from tests.support.waiting import wait_for

LINK_GBPS = 34  # The most that Open vSwitch 3.1 can shape.
BOOKED_GBPS = (0.1, 1, 5, 10, 15, 20, 25, 30)
RUNS, LENGTH_S = 3, 4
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
        self.receiver.start("iperf3 --server", "iperf3")
        wait_for(lambda: ":5201" in self.receiver.sh("ss --listening --tcp --numeric"), "iperf3")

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

    def gbps(self, runs: int = RUNS, length_s: int = LENGTH_S) -> float:
        """In Ethernet frames: the median of some runs, each after a second to get up to speed."""
        client = f"iperf3 --client 10.9.2.2 --time {length_s} --omit 1 --zerocopy --json"
        ends = [json.loads(self.sender.sh(client))["end"] for _ in range(runs)]
        payload_bps = median(each["sum_received"]["bits_per_second"] for each in ends)
        return payload_bps * _FRAME_PER_PAYLOAD / 1e9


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
        print("Booked, Gbit/s   Carried   With no burst   Borrowing nine tenths")
        for gbps in BOOKED_GBPS:
            shares = []
            for throttled_to, bursts in ((None, True), (None, False), (gbps / 10, True)):
                queue = book(site, gbps, throttled_to)
                if not bursts:
                    remove_bursts(site)
                router.copy_queues(site, queue)
                shares.append(router.gbps() / gbps)
            print("{:14g} {:9.1%} {:15.1%} {:23.1%}".format(gbps, *shares), flush=True)
        router.router.sh("tc qdisc del dev out root")
        print(f"Unshaped: {router.gbps():.1f} Gbit/s")

        router.sender.sh("ethtool -K eth0 tso off gso off")
        for packets in (30, 1000):
            router.router.sh(f"ip link set out txqueuelen {packets}")
            router.copy_queues(site, book(site, 1))
            print(f"1 Gbit/s in single frames, with txqueuelen {packets}: {router.gbps():.1%}")


if __name__ == "__main__":
    main()
