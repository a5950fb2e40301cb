"""How long writers wait when a controller or an etcd member goes. Needs root, etcd and OVS.

    python -m benchmarks.failover [--rounds 10] [--connections 300] [--lease 3]

Two clients keep asking for connections on USNet. The wait runs from the fault to the end of the
longest pause in their service. The baseline is one controller on SQLite, killed and started again
at once.
"""

import random
import statistics
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import click

from provisioner_app.settings import Settings
from tests.failover.pair import (
    Clients,
    replicated_lab,
    start_pair,
    wait_until_connected,
    wait_until_following,
)

# Each is given the leading controller and the member that leads etcd.
FAULTS: dict[str, Callable[[Any, Any], object]] = {
    "leader stopped": lambda leader, _: leader.stop(),
    "leader killed": lambda leader, _: leader.kill(),
    "etcd's own leader killed": lambda _, member: member.kill(),
    "both killed": lambda leader, member: (member.kill(), leader.kill()),
}


def fill(lab: Any, controller: Any, count: int) -> None:
    choose = random.Random(1)
    for number in range(count):
        ends = choose.sample(list(lab.topology.nodes), 2)
        controller.connect(*ends, "200M", match={"protocol": "udp", "port": 1000 + number})


def wait_after(fault: Callable[[], object], controllers: list[Any]) -> tuple[float, int]:
    """The wait in seconds, and how many tries failed."""
    with Clients(controllers, "1", "10", timeout=10) as clients:
        clients.wait_for_more()
        time.sleep(random.random() / 2)  # Faults do not keep in step with renewals.
        began = time.monotonic()
        fault()
        clients.wait_for_more()
    # Not just the first 201: a controller that was asked to stop serves a moment longer.
    answers = sorted(t.answered for t in clients.tries if t.status == 201 and t.answered > began)
    _, back = max((b - a, b) for a, b in zip([began, *answers], answers, strict=False))
    for key in clients.held:
        next(c for c in controllers if c.answers("/readyz")).release({"id": key})
    return back - began, sum(t.status in (None, 503) for t in clients.tries)


def restarts(rounds: int, connections: int) -> list[tuple[float, int]]:
    with replicated_lab("usnet") as (lab, _):
        alone = lab.start_controller()
        fill(lab, alone, connections)
        return [wait_after(lambda: alone.restart(wait=False), [alone]) for _ in range(rounds)]


def failovers(rounds: int, connections: int, lease: int) -> dict[str, list[tuple[float, int]]]:
    waits: dict[str, list[tuple[float, int]]] = {}
    with replicated_lab("usnet") as (lab, etcd):
        pair = list(start_pair(lab, etcd, lease_s=lease))
        fill(lab, pair[0], connections)
        for _ in range(rounds):
            for name, fault in FAULTS.items():
                leader, standby = pair
                strike = partial(fault, leader, etcd.raft_leader())
                waits.setdefault(name, []).append(wait_after(strike, pair))
                etcd.restore()
                if leader.process.poll() is not None:
                    leader.start(wait=False)
                if standby.answers("/readyz"):
                    pair.reverse()
                wait_until_following(pair[1], pair[0])
                wait_until_connected(lab)
    return waits


@click.command()
@click.option("--rounds", default=10, type=click.IntRange(1, 100))
@click.option("--connections", default=300, type=click.IntRange(0, 3000))
@click.option("--lease", default=Settings().lease_s, type=click.IntRange(1, 30))
def main(rounds: int, connections: int, lease: int) -> None:
    results = {"no standby: restarted": restarts(rounds, connections)}
    baseline = statistics.median(wait for wait, _ in results["no standby: restarted"])
    results |= failovers(rounds, connections, lease)
    print(f"{'fault':26}{'median s':>10}{'worst s':>10}{'to baseline':>13}{'with errors':>13}")
    for name, trials in results.items():
        waits = [wait for wait, _ in trials]
        median, noticed = statistics.median(waits), sum(bool(failed) for _, failed in trials)
        print(
            f"{name:26}{median:10.2f}{max(waits):10.2f}{median / baseline:13.2f}"
            f"{f'{noticed} of {rounds}':>13}"
        )


if __name__ == "__main__":
    main()
