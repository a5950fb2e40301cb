"""For how long traffic stops when a link is cut, or stays up and drops everything. Needs root.

The switches are set up by the manual, BFD included. A and B are joined through X and through Y,
and the two ways fail in turn. The baseline is a cut under a single connection.
"""

import itertools
import select
import socket
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

from tests.own_switches.site import Site
from tests.own_switches.traffic import DROP_ALL, listener
from tests.support.waiting import wait_for

SIZES = ((1, 1), (300, 30), (300, 300))  # Connections in all, and on the link that fails.
FAILURES = {
    "cut": ("ip link set {0} down", "ip link set {0} up"),
    "silent": (DROP_ALL, "tc qdisc del dev {0} clsact"),
}
TRIALS, WATCHED, PROBE_EVERY_S, LONGEST_TRIAL_S = 10, 5, 0.01, 60
FIRST_PORT = 5000


def outage_s(site: Site, ports: list[int], fail: Callable[[], object]) -> float:
    """The longest silence on any of these UDP ports from A to B."""
    with ExitStack() as stack:
        out = stack.enter_context(site.host["A"].socket(socket.AF_INET, socket.SOCK_DGRAM))
        inboxes = [stack.enter_context(listener(site.host["B"], port)) for port in ports]
        heard: dict[socket.socket, list[float]] = {inbox: [] for inbox in inboxes}
        pool, failing = stack.enter_context(ThreadPoolExecutor(1)), None
        deadline = time.monotonic() + LONGEST_TRIAL_S
        while (now := time.monotonic()) < deadline:
            for port in ports:
                out.sendto(b"probe", (site.address("B"), port))
            while (left_s := now + PROBE_EVERY_S - time.monotonic()) > 0:
                for inbox in select.select(inboxes, [], [], left_s)[0]:
                    inbox.recv(64)
                    heard[inbox].append(time.monotonic())
            if failing is None:
                if all(len(times) > 20 for times in heard.values()):
                    failing = pool.submit(lambda: (fail(), time.monotonic())[1])
            elif failing.done() and all(t[-10] > failing.result() for t in heard.values()):
                return max(b - a for each in heard.values() for a, b in itertools.pairwise(each))
    raise TimeoutError("traffic did not come back")


def trial(site: Site, moved: int, spoil: str, mend: str) -> float:
    def is_at_rest() -> bool:
        links = site.api.get("/v1/links").json()["links"]
        return all(link["up"] for link in links) and not site.problems()

    wait_for(is_at_rest, "every link to be up", 60)
    (via,) = {each["path"][1] for each in site.api.connections() if each["source"] == "A"}
    ports = sorted({FIRST_PORT + n * (moved - 1) // (WATCHED - 1) for n in range(WATCHED)})
    seconds = outage_s(site, ports, lambda: site.switch["A"].sh(spoil.format(f"to{via}")))
    site.switch["A"].sh(mend.format(f"to{via}"))
    return seconds


def measure(connections: int, moved: int) -> dict[str, list[float]]:
    with Site("A-X X-B A-Y Y-B") as site:
        api = site.build(bfd=True).start_controller(site.topology("1Gbps"))
        wait_for(lambda: all(each["up"] for each in api.get("/v1/links").json()["links"]), "BFD")
        for number in range(connections):
            source = "A" if number < moved else "XY"[number % 2]
            api.connect(
                source, "B", "1Mbps", match={"protocol": "udp", "port": FIRST_PORT + number}
            )
        return {
            name: [trial(site, moved, *commands) for _ in range(TRIALS)]
            for name, commands in FAILURES.items()
        }


def main() -> None:
    results = {size: measure(*size) for size in SIZES}
    baseline = statistics.median(results[SIZES[0]]["cut"])
    for (connections, moved), by_failure in results.items():
        for name, times in by_failure.items():
            median = statistics.median(times)
            print(
                f"{connections:3} connections, {moved:3} on the link, {name:>6}: median "
                f"{median:.2f} s ({median / baseline:.1f} × the first), longest {max(times):.2f} s"
            )


if __name__ == "__main__":
    main()
