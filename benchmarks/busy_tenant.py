"""How much one tenant's costliest dry runs delay an operator. Needs etcd.

The tenant holds as many bookings as it may, and keeps 16 dry runs in flight. The baseline is the
operator's POST on the same controller, with the same bookings and no dry runs.
"""

import json
import statistics
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import click
import requests

from provisioner_app.control.admission.quotas import MAX_BOOKINGS
from tests.support.controller import RunningController
from tests.support.etcd import Etcd
from tests.support.waiting import wait_for

IN_FLIGHT, HOUR_S = 16, 3600
TOKENS = [
    {"name": "noc", "role": "operator"},
    {"name": "busy", "role": "tenant", "max_bandwidth": "10T", "max_connections": MAX_BOOKINGS + 9},
]
Body = dict[str, Any]


def post(url: str, who: str, body: Body, query: str = "") -> requests.Response:
    headers = {"Authorization": f"Bearer {who:x<16}"}
    return requests.post(f"{url}/v1/connections{query}", json=body, headers=headers, timeout=300)


def get(url: str, who: str, path: str) -> requests.Response:
    return requests.get(url + path, headers={"Authorization": f"Bearer {who:x<16}"}, timeout=300)


def body(bandwidth: str, port: int, **terms: object) -> Body:
    """Everything is on one link, so that every booking is in every request's way."""
    ends = {"source": "1", "destination": "2"}
    return ends | {"bandwidth": bandwidth, "match": {"protocol": "udp", "port": port}, **terms}


def bookings(first_s: float, total: int) -> Iterator[Body]:
    """They overlap by 3,000 and overfill the link, so each forecast has much to throttle."""
    for number in range(total):
        times = {"start_at": first_s + 10 * number, "duration_s": 30_000}
        yield body("40M", 1 + number, service_class="background", **times)


def dry_runs(first_s: float) -> dict[str, Body]:
    window = {"start_at": first_s + 5 * HOUR_S, "start_by": first_s + 30 * HOUR_S}
    firm = partial(body, port=20_000, service_class="interactive")
    transfer = {"volume": "2000TB", "start_at": first_s, "deadline": first_s + 200 * HOUR_S}
    return {
        "flexible and crunched": firm("20G", duration_s=HOUR_S, **window),
        "flexible with no end": firm("20G", **window),
        "flexible and refused": firm("90G", duration_s=HOUR_S, **window)
        | {"start_by": first_s + 20 * HOUR_S},
        "now, with no end": firm("20G"),
        "a transfer": body("90G", 20_000, service_class="background", **transfer),
    }


def milliseconds(call: Callable[[], object]) -> float:
    started = time.perf_counter()
    call()
    return 1000 * (time.perf_counter() - started)


def probe(url: str, ports: Iterator[int], samples: int) -> dict[str, list[float]]:
    def order() -> None:
        asked = body("1M", next(ports), service_class="interactive", duration_s=HOUR_S)
        post(url, "noc", asked).raise_for_status()

    calls = {
        "POST": order,
        **{path: partial(get, url, "noc", path) for path in ("/healthz", "/metrics")},
    }
    return {name: [milliseconds(call) for _ in range(samples)] for name, call in calls.items()}


def under_load(call: Callable[[], requests.Response], measure: Callable[[], Any]) -> Any:
    stop, answered = threading.Event(), []

    def keep_asking() -> None:
        while not stop.is_set():
            answered.append(call().status_code)

    with ThreadPoolExecutor(IN_FLIGHT) as pool:
        askers = [pool.submit(keep_asking) for _ in range(IN_FLIGHT)]
        try:
            wait_for(lambda: answered, "the first answer", 300)
            return measure()
        finally:
            stop.set()
            for each in askers:
                each.result()
            assert set(answered) <= {200, 409}, set(answered)


def report(name: str, times: dict[str, list[float]], alone: dict[str, list[float]]) -> None:
    median, base = (statistics.median(each["POST"]) for each in (times, alone))
    cells = (f"{x} {statistics.median(ms):.0f} ({max(ms):.0f})" for x, ms in times.items())
    print(f"{name:48} {', '.join(cells)} ms; POST {median / base:.1f} ×, {median - base:+.0f} ms")


@click.command()
@click.option("--bookings", "total", default=MAX_BOOKINGS - 1)
@click.option("--samples", default=40)
def main(total: int, samples: int) -> None:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        tokens = [each | {"token": f"{each['name']:x<16}"} for each in TOKENS]
        (folder / "tokens.json").write_text(json.dumps({"tokens": tokens}))
        etcd = stack.enter_context(Etcd(folder, size=3))
        settings = {"tokens": "tokens.json", "topology": "link.csv", "store": etcd.location("busy")}
        first_s, ports = time.time() + 10 * HOUR_S, count(30_000)

        def start(capacity: str) -> RunningController:
            (folder / "link.csv").write_text(f"source,target,capacity\n1,2,{capacity}\n")
            started = stack.enter_context(RunningController(folder, **settings))
            wait_for(lambda: requests.get(f"{started.url}/readyz", timeout=60).ok, "a leader", 120)
            return started

        # Booking is far quicker on a link with room, and with the latest first.
        filling = start("1T")
        with ThreadPoolExecutor(IN_FLIGHT) as pool:
            made = pool.map(partial(post, filling.url, "busy"), [*bookings(first_s, total)][::-1])
            assert {each.status_code for each in made} == {201}
        filling.stop()
        controller = start("100G")
        url = controller.url

        measure = partial(probe, url, ports, samples)
        alone = measure()
        print("Median (and worst) times.")
        report("alone", alone, alone)
        calls = {}
        for name, asked in dry_runs(first_s).items():
            calls[f"dry run: {name}"] = partial(post, url, "busy", asked, "?dry_run=true")
        refused = dry_runs(first_s)["flexible and refused"]
        calls["request: flexible and refused"] = partial(post, url, "busy", refused)
        for path in ("/v1/calendar?link=1-2", "/v1/connections?limit=10000"):
            calls[path] = partial(get, url, "busy", path)
        for name, call in calls.items():
            report(f"{name}, {milliseconds(call):.0f} ms", under_load(call, measure), alone)
        print("The lease was lost", controller.log.count("no longer the leader"), "times.")


if __name__ == "__main__":
    main()
