"""What protected connections get when a link fails and the controller is stopped. Needs root.

Four switches are set up by the manual, BFD included. A and B are joined through X and through Y.
All the connections take one way, and its far link fails, so A's packets must turn back, and B's
take the backup at once. Datagrams go both ways on some of the connections, every 2 ms. The noise
is the longest gap in as long a time just before the failure.
"""

import argparse
import itertools
import json
import select
import socket
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from typing import NamedTuple

from tests.own_switches.failover_traffic import controller_stopped, cut, flooding
from tests.own_switches.site import Site
from tests.own_switches.traffic import DROP_ALL, listener, received
from tests.support.waiting import wait_for

FAILURES = {
    "cut": ("ip link set {0} down", "ip link set {0} up"),
    "silent": (DROP_ALL, "tc qdisc del dev {0} clsact"),
}
WATCHED, PROBE_EVERY_S, WINDOW_S, FIRST_PORT = 5, 0.002, 1.5, 6000
LINK_MBPS, MINIMUM_MBPS = 20, 8
BFD_MS = 100  # As in the manual.


class Trial(NamedTuple):
    noise_ms: float
    gap_ms: float


def probe(site: Site, ports: list[int], fail: Callable[[], object]) -> Trial:
    """One window with no failure, and one that begins with it."""
    with ExitStack() as stack:
        ways = [
            (stack.enter_context(listener(site.host[near], port)), (site.address(far), port))
            for port in ports
            for near, far in ("AB", "BA")
        ]
        heard: dict[socket.socket, list[float]] = {end: [] for end, _ in ways}
        pool, failing = stack.enter_context(ThreadPoolExecutor(1)), None
        quiet_from = time.monotonic() + 0.5
        fail_at, end_at = quiet_from + WINDOW_S, quiet_from + 2 * WINDOW_S
        while (now := time.monotonic()) < end_at:
            if failing is None and now >= fail_at:
                failing = pool.submit(fail)
            for end, (address, port) in ways:
                end.sendto(b"probe", (f"::ffff:{address}", port))
            while (left_s := now + PROBE_EVERY_S - time.monotonic()) > 0 or _any_ready(heard):
                for end in select.select(list(heard), [], [], max(0, left_s))[0]:
                    end.recv(64)
                    heard[end].append(time.monotonic())
        assert failing and failing.done(), "the failure came too late to be measured"
        failing.result()

    def longest_gap_ms(start: float, stop: float) -> float:
        within = (
            [start, *(t for t in times if start < t < stop), stop] for times in heard.values()
        )
        return 1000 * max(b - a for times in within for a, b in itertools.pairwise(times))

    return Trial(longest_gap_ms(quiet_from, fail_at), longest_gap_ms(fail_at, end_at))


def _any_ready(sockets: dict[socket.socket, list[float]]) -> bool:
    return bool(select.select(list(sockets), [], [], 0)[0])


def wait_until_live(site: Site) -> None:
    asked = "ovs-vsctl --bare --columns=name find Interface bfd_status:forwarding=true"

    def all_are_live() -> bool:
        return all(len(each.sh(asked).split()) == 2 for each in site.switch.values())

    wait_for(all_are_live, "BFD on every link", 60)
    time.sleep(2)  # BFD comes up at one packet a second, and only then speeds up.


def set_bfd_interval(site: Site, interval_ms: int) -> None:
    settings = f"bfd:min_tx={interval_ms} bfd:min_rx={interval_ms}"
    for node, switch in site.switch.items():
        for port in site.link_ports(node).split():
            switch.sh(f"ovs-vsctl set Interface {port} {settings}")


def measure_gaps(site: Site, connections: int, trials: int) -> None:
    made = [
        site.api.connect(
            "A", "B", "50kbps", protected=True, match={"protocol": "udp", "port": FIRST_PORT + n}
        )
        for n in range(connections)
    ]
    # A probe is 47 bytes and a tag, so the watched connections need more than the others.
    watched = sorted({n * (connections - 1) // (WATCHED - 1) for n in range(WATCHED)})
    for n in watched:
        rate = {"bandwidth": "500kbps", "min_bandwidth": "500kbps"}
        assert site.api.patch(f"/v1/connections/{made[n]['id']}", rate).ok
    site.wait_for_classifiers()
    ((via, state),) = {(each["path"][1], each["protection"]) for each in site.api.connections()}
    assert state == "ready"
    switch, ports = site.switch[via], [FIRST_PORT + n for n in watched]
    with controller_stopped(site):
        set_bfd_interval(site, BFD_MS)
        for name, (spoil, mend) in FAILURES.items():
            results = []
            for _ in range(trials):
                wait_until_live(site)
                results.append(probe(site, ports, partial(switch.sh, spoil.format("toB"))))
                switch.sh(mend.format("toB"))
            noise, gaps = zip(*results, strict=True)
            print(
                f"{connections} connections, {name:>6}: gap {_spread(gaps)}; noise {_spread(noise)}"
            )


def _spread(times_ms: tuple[float, ...]) -> str:
    return f"median {statistics.median(times_ms):.0f} ms, longest {max(times_ms):.0f} ms"


def measure_minimum(site: Site) -> None:
    """TCP on the backup, beside a flood that had the whole of one of the backup's links."""
    safe = site.api.connect("A", "B", f"{MINIMUM_MBPS}Mbps", protected=True)
    spare = safe["backup_path"][1]
    full = site.api.connect(spare, "B", f"{LINK_MBPS}Mbps", min_bandwidth="2Mbps")
    assert (full["path"], full["bandwidth_bps"]) == ([spare, "B"], LINK_MBPS * 1e6)
    site.wait_for_classifiers()
    site.host["B"].start("iperf3 --server", "iperf3")
    client = f"iperf3 -c {site.address('B')} --time 5 --omit 1 --json"
    with controller_stopped(site), flooding(site, spare, "B", 1.2 * LINK_MBPS) as inbox:

        def flood_mbps() -> float:
            time.sleep(1.5)
            return sum(len(each) + 42 for each in received(inbox, 3)) * 8 / 3e6

        before = flood_mbps()
        with cut(site, safe["path"][1:]), ThreadPoolExecutor(1) as pool:
            after = pool.submit(flood_mbps)
            report = json.loads(site.host["A"].sh(client))
    tcp = report["end"]["sum_received"]["bits_per_second"] * 1514 / 1448 / 1e6
    print(
        f"TCP on the backup: {tcp:.1f} Mbit/s of a minimum of {MINIMUM_MBPS}. The flood on that "
        f"link of {LINK_MBPS} Mbit/s had {before:.1f} before, and {after.result():.1f} beside it"
    )


def main() -> None:
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--connections", type=int, default=300, help="at most 350")
    options.add_argument("--trials", type=int, default=10, help="for each kind of failure")
    asked = options.parse_args()
    with Site("A-X X-B A-Y Y-B") as site:
        site.build(bfd=True)
        set_bfd_interval(site, 1000)  # A false alarm now would move some of the connections.
        api = site.start_controller(site.topology(f"{LINK_MBPS}Mbps"))

        def wait_until_up() -> None:
            wait_until_live(site)
            site.wait_for_problems()
            wait_for(lambda: all(x["up"] for x in api.get("/v1/links").json()["links"]), "BFD")

        wait_until_up()
        measure_minimum(site)
        site.release_all()
        wait_until_up()
        measure_gaps(site, asked.connections, asked.trials)


if __name__ == "__main__":
    main()
