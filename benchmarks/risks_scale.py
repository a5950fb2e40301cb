"""How far `GET /v1/risks` gets on a large network, and how much it delays other calls.

It is asked once and resumed twice while another client calls /healthz, which waits for the same
thread as the switches' keep-alives. Then the same is done while a client posts a request and
releases it, again and again. The controller has `DATAPLANE=none`.
"""

import statistics
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import click
import requests

from benchmarks.reload_delay import fill, random_requests
from tests.support.controller import RunningController
from tests.support.switch_farm import small_world

ROUNDS, BASELINE_S = 3, 3


def timed(call: Callable[[], object], goes_on: Callable[[], bool]) -> str:
    times_ms: list[float] = []
    while goes_on() or not times_ms:
        started = time.monotonic()
        call()
        times_ms.append(1000 * (time.monotonic() - started))
    return f"median {statistics.median(times_ms):.1f} ms, longest {max(times_ms):.0f} ms"


def measure(controller: RunningController, call: Callable[[], object]) -> None:
    end = time.monotonic() + BASELINE_S
    click.echo(f"  alone: {timed(call, lambda: time.monotonic() < end)}")
    for number in range(ROUNDS):
        with ThreadPoolExecutor(1) as pool:
            asking = pool.submit(controller.call, "GET", f"/v1/risks?limit=20&resume={number > 0}")
            beside = timed(call, lambda asking=asking: not asking.done())  # type: ignore[misc]
        report, took_s = asking.result().json(), asking.result().elapsed.total_seconds()
        progress = f"{report['assessed']:,} of {report['total']:,} failures after {took_s:.1f} s"
        click.echo(f"  beside it: {beside}; {progress}")


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--nodes", default=500, type=click.IntRange(20, 1000))
@click.option("--connections", default=20_000, type=click.IntRange(1, 50_000))
def main(nodes: int, connections: int) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, asked = Path(name), random_requests(nodes)
        file = small_world(nodes, folder)
        fill(folder / "provisioner.db", file, [next(asked) for _ in range(connections)])
        with RunningController(folder, topology=file) as controller:
            session, url = requests.Session(), controller.url

            def order_and_release() -> None:
                made = session.post(f"{url}/v1/connections", json=next(asked)).json()
                session.delete(f"{url}/v1/connections/{made['id']}").raise_for_status()

            click.echo("/healthz")
            measure(controller, lambda: session.get(f"{url}/healthz"))
            click.echo("A request and its release")
            measure(controller, order_and_release)
            click.echo(f"peak memory {controller.peak_mb():.0f} MB")


if __name__ == "__main__":
    main()
