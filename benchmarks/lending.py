"""The traffic that a full path carries with and without LEND_IDLE, for senders that come and go.

Three links of 50 Mbit/s in a row. Four cheap connections of 20 are throttled to 5 by three dear
ones of 10. Each is TCP that sends all it can for 3 s on average, and then rests as long. The same
seed gives both runs the same times. Needs root, like the lab.
"""

import random
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from tests.own_switches.site import Site

LENGTH_S, MEAN_SPELL_S = 90, 3
CHEAP = {"bandwidth": "20M", "min_bandwidth": "5M", "price_per_gbit": 1}
DEAR = {"bandwidth": "10M", "price_per_gbit": 9}
TERMS = [CHEAP] * 2 + [DEAR] * 3 + [CHEAP | {"blocking_cost": 1e6}] * 2
_FRAME_PER_PAYLOAD = 1514 / 1448


def spells(seed: int) -> list[tuple[float, float]]:
    chance, now, found = random.Random(seed), 0.0, []
    while (start := now + chance.expovariate(1 / MEAN_SPELL_S)) < LENGTH_S:
        now = min(LENGTH_S, start + chance.expovariate(1 / MEAN_SPELL_S))
        found.append((start, now))
    return found


def megabits(site: Site, port: int, began: float) -> float:
    """What arrives of one sender's spells, each up to its end."""
    arrived = 0
    with site.host["D"].socket() as server, ThreadPoolExecutor(1) as sender:
        server.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        server.bind(("", port))
        server.listen()
        for start, end in spells(port):
            time.sleep(max(0, began + start - time.monotonic()))
            with site.host["A"].socket() as client:
                client.connect((site.address("D"), port))
                sender.submit(client.sendall, bytes(100_000_000))
                with server.accept()[0] as inbox:
                    while time.monotonic() < began + end:
                        arrived += len(inbox.recv(65536))
                with suppress(OSError):  # The receiver has reset it.
                    client.shutdown(socket.SHUT_RDWR)
    return arrived * _FRAME_PER_PAYLOAD * 8 / 1e6


def measure(site: Site) -> dict[str, float]:
    """By kind of connection, the Mbit carried."""
    ports, began = range(6000, 6000 + len(TERMS)), time.monotonic()
    with ThreadPoolExecutor(len(TERMS)) as pool:
        sent = list(pool.map(lambda port: megabits(site, port, began), ports))
    dear = sum(each for each, terms in zip(sent, TERMS, strict=True) if terms is DEAR)
    return {"all": sum(sent), "throttled": sum(sent) - dear, "owners": dear}


def main() -> None:
    with Site("A-B B-C C-D") as site:
        site.build()
        site.start_controller(site.topology("50Mbps"))
        for port, terms in enumerate(TERMS, 6000):
            site.api.connect("A", "D", match={"protocol": "tcp", "port": port}, **terms)
        print("booked:", [each["bandwidth_bps"] / 1e6 for each in site.api.connections()])
        capped = measure(site)
        site.restart_controller(lend_idle=True)
        for who, carried in measure(site).items():
            rates = (
                f"{capped[who] / LENGTH_S:4.1f} Mbit/s capped, {carried / LENGTH_S:4.1f} lending"
            )
            print(f"{who:>10}: {rates} ({carried / capped[who]:.2f} ×)")


if __name__ == "__main__":
    main()
