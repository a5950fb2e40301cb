"""How long a reload that adds a link delays other requests, on a large and busy network.

One client posts a request and releases it, again and again. The baseline is its median and its
longest call before each reload. That is compared with its longest call from the start of the
reload until every switch is in sync again. The first run has `DATAPLANE=none`, and the second has
Open vSwitch bridges, which needs root.
"""

import json
import random
import statistics
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import count
from pathlib import Path
from typing import Any

import click
import eventlet
import requests

from provisioner_app.control.controller import Controller
from provisioner_app.control.model.dataplane import Dataplane
from provisioner_app.control.state.state import State
from provisioner_app.formats.request import ConnectionRequest
from provisioner_app.formats.topology import load_topology
from provisioner_app.settings import Settings
from provisioner_app.store import open_store
from tests.support.controller import RunningController
from tests.support.ports import free_port
from tests.support.switch_farm import small_world, switch_farm
from tests.support.waiting import wait_for

ROUNDS, BASELINE_S, AFTERWARDS_S = 3, 10, 3


def random_requests(nodes: int) -> Iterator[dict[str, Any]]:
    chance = random.Random(1)
    for number in count():
        source, destination = map(str, chance.sample(range(nodes), 2))
        terms = {"bandwidth": "20Mbps", "service_class": "elastic", "duration_s": 86_400}
        match = {"protocol": "tcp", "port": 1 + number % 65_535}
        yield {"source": source, "destination": destination, "match": match} | terms


def fill(store: Path, topology: Path, asked: list[dict[str, Any]]) -> None:
    settings = Settings(dataplane="none")
    state = State(load_topology(topology), settings.vlans)
    with closing(open_store(str(store))) as opened:
        controller = Controller(settings, state, opened, Dataplane())
        controller.lead()
        orders = (ConnectionRequest(**each) for each in asked)
        assert all(
            each.connection for each in eventlet.GreenPool(64).imap(controller.request, orders)
        )


def measure(controller: RunningController, edits: list[str], asked: Iterator[Any]) -> None:
    session, url = requests.Session(), f"{controller.url}/v1/connections"

    def calls_s() -> list[float]:
        started = time.monotonic()
        (made := session.post(url, json=next(asked))).raise_for_status()
        posted = time.monotonic()
        session.delete(f"{url}/{made.json()['id']}").raise_for_status()
        return [posted - started, time.monotonic() - posted]

    def calls_for(seconds: float) -> list[float]:
        end, times_s = time.monotonic() + seconds, []
        while time.monotonic() < end:
            times_s += calls_s()
        return times_s

    def reload() -> float:
        answer = controller.call("POST", "/v1/reload")
        assert [x["change"] for x in answer.json()["changes"]] == ["added"], answer.text
        wait_for(controller.all_in_step, "the switches", timeout=300, interval=0.5)
        return answer.elapsed.total_seconds()

    for text in edits:
        before_s, during_s = calls_for(BASELINE_S), []
        controller.settings["topology"].write_text(text)
        with ThreadPoolExecutor(1) as pool:
            reloading = pool.submit(reload)
            while not reloading.done():
                during_s += calls_s()
        longest_s, median_s = max(during_s + calls_for(AFTERWARDS_S)), statistics.median(before_s)
        click.echo(
            f"the reload took {reloading.result():.1f} s. The longest call took {longest_s:.2f} s, "
            f"{longest_s / max(before_s):.1f} × the {max(before_s):.2f} s before, "
            f"and {longest_s - median_s:.2f} s more than the median of {median_s:.3f} s"
        )
    click.echo(f"peak memory {controller.peak_mb():.0f} MB\n")


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--nodes", default=500, type=click.IntRange(20, 1000))
@click.option("--connections", default=20_000, type=click.IntRange(1, 50_000))
@click.option("--bridges/--no-bridges", default=True, help="Make the run on Open vSwitch too.")
def main(nodes: int, connections: int, bridges: bool) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, asked = Path(name), random_requests(nodes)
        file = small_world(nodes, folder)
        document, texts = json.loads(file.read_text()), []
        for number in range(2 * ROUNDS):
            ends = {"source": str(number), "target": str(nodes // 2 + number)}
            document["links"].append(ends | {"capacity": "100G"})
            texts.append(json.dumps(document))
        (cabled := folder / "cabled.json").write_text(texts[-1])
        fill(folder / "provisioner.db", file, [next(asked) for _ in range(connections)])
        click.echo("With no switches:")
        with RunningController(folder, topology=file) as controller:
            measure(controller, texts[:ROUNDS], asked)
        if bridges:
            click.echo("On bridges:")
            address = f"127.0.0.1:{free_port()}"
            settings = {"topology": file, "dataplane": "openflow", "openflow_listen": address}
            with switch_farm(cabled, address), RunningController(folder, **settings) as controller:
                wait_for(controller.all_in_step, "the switches", timeout=900, interval=1)
                measure(controller, texts[ROUNDS:], asked)


if __name__ == "__main__":
    main()
