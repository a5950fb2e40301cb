"""A running controller's memory, start and CPU per request, as connections and nodes grow.

The baseline is the same controller, empty, on USNet. Connections arrive over REST, each with an
Idempotency-Key, and go into a SQLite store; `DATAPLANE=none` leaves the switches out.
"""

import json
import random
import tempfile
from pathlib import Path

import networkx as nx
import psutil
import requests

from tests.support.controller import RunningController


def measure(name: str, nodes: list[str], counts: list[int], topology: object = None) -> None:
    chance = random.Random(1)
    with tempfile.TemporaryDirectory() as folder, requests.Session() as session:
        file = Path(folder, "topology.json")
        file.write_text(json.dumps(topology))
        with RunningController(folder, topology=file if topology else "usnet") as controller:
            process, made = psutil.Process(controller.process.pid), 0
            report(f"{name}, empty", process, f"started in {cpu_s(process):.1f} s of CPU")
            for count in counts:
                before, first = cpu_s(process), made
                while made < count:
                    made += 1
                    source, destination = chance.sample(nodes, 2)
                    asked = {
                        "source": source,
                        "destination": destination,
                        "bandwidth": "20Mbps",
                        "service_class": "elastic",
                        "duration_s": 86_400,
                        "match": {"protocol": "tcp", "port": made},
                    }
                    key = {"Idempotency-Key": str(made)}
                    url = f"{controller.url}/v1/connections"
                    session.post(url, json=asked, headers=key).raise_for_status()
                each_ms = (cpu_s(process) - before) / (made - first) * 1000
                report(f"{name}, {count:,}", process, f"{each_ms:.1f} ms of CPU a request")
            controller.stop()
            process = psutil.Process(controller.start().process.pid)
            report(f"{name}, restarted", process, f"started in {cpu_s(process):.1f} s of CPU")


def cpu_s(process: psutil.Process) -> float:
    return float(sum(process.cpu_times()[:2]))


_memory_mb: list[float] = []


def report(what: str, process: psutil.Process, detail: str) -> None:
    _memory_mb.append(process.memory_info().rss / 1e6)
    ratio = _memory_mb[-1] / _memory_mb[0]
    print(f"{what:>22}: {_memory_mb[-1]:4.0f} MB ({ratio:.2f} ×), {detail}", flush=True)


def main() -> None:
    measure("USNet", [str(number) for number in range(1, 25)], [300, 3000])
    graph = nx.connected_watts_strogatz_graph(500, 4, 0.2, seed=1)
    topology = {
        "nodes": [{"id": str(node)} for node in graph],
        "links": [{"source": str(a), "target": str(b), "capacity": "100G"} for a, b in graph.edges],
    }
    measure("500 nodes", [str(node) for node in graph], [20_000], topology)


if __name__ == "__main__":
    main()
