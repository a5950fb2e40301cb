"""From POST to confirmed on the switches, on USNet with 300 connections, against the floor.

The floor is one applied OVSDB change plus one OpenFlow barrier, sent by bare sockets to the same
switches between the requests. Needs root, like the lab.
"""

import http.client
import itertools
import json
import random
import socket
import statistics
import struct
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from tests.support.lab import Lab

CONNECTIONS, SAMPLES, CLIENTS = 300, 300, 16
_HELLO, _BARRIER, _BARRIER_REPLY = 0, 20, 21


class Floor:
    def __init__(self, lab: Lab) -> None:
        bridge = lab.topo.switch_of("1")
        edge = lab.vsctl("list-ports", bridge).split()[0]
        self._queue = lab.vsctl(
            *("--", "--id=@q", "create", "Queue", "other_config:max-rate=1000000"),
            *("--", "--id=@s", "create", "QoS", "type=linux-htb", "queues:1=@q"),
            *("--", "set", "Port", edge, "qos=@s"),
        ).split()[0]
        self._rates = itertools.cycle(("2000000", "1000000"))
        self._database, self._switch = socket.socket(socket.AF_UNIX), socket.socket(socket.AF_UNIX)
        self._database.connect(f"{lab.folder}/db.sock")
        self._switch.connect(f"{lab.folder}/{bridge}.mgmt")
        self._switch.sendall(struct.pack("!BBHI", 4, _HELLO, 8, 0))

    def once(self) -> None:
        root = {"table": "Open_vSwitch", "where": []}
        row = {"other_config": ["map", [["max-rate", next(self._rates)]]]}
        where = [["_uuid", "==", ["uuid", self._queue]]]
        results = self._transact(
            {"op": "update", "table": "Queue", "where": where, "row": row},
            root | {"op": "mutate", "mutations": [["next_cfg", "+=", 1]]},
            root | {"op": "select", "columns": ["next_cfg"]},
        )
        applied = [["cur_cfg", ">=", results[2]["rows"][0]["next_cfg"]]]
        self._transact(
            root | {"op": "wait", "where": applied, "columns": [], "until": "!=", "rows": []}
        )
        self._switch.sendall(struct.pack("!BBHI", 4, _BARRIER, 8, 1))
        while True:
            _, kind, length, _ = struct.unpack("!BBHI", self._switch.recv(8, socket.MSG_WAITALL))
            if length > 8:
                self._switch.recv(length - 8, socket.MSG_WAITALL)
            if kind == _BARRIER_REPLY:
                return

    def _transact(self, *operations: object) -> Any:
        call = {"method": "transact", "params": ["Open_vSwitch", *operations], "id": 0}
        self._database.sendall(json.dumps(call).encode())
        results = json.loads(self._database.recv(65536))["result"]
        assert not any("error" in result for result in results), results
        return results


class Client:
    def __init__(self, lab: Lab, requests: Iterator[dict[str, Any]]) -> None:
        self._http, self._requests = http.client.HTTPConnection("127.0.0.1", 8080), requests
        with lab.namespace.entered():
            self._http.connect()

    def create(self) -> dict[str, Any] | None:
        body = json.dumps(next(self._requests)).encode()
        self._http.request("POST", "/v1/connections", body, {"Content-Type": "application/json"})
        answer = self._http.getresponse()
        document: dict[str, Any] = json.load(answer)
        assert answer.status in (201, 409), document
        return document if answer.status == 201 else None

    def delete(self, connection: dict[str, Any]) -> None:
        self._http.request("DELETE", f"/v1/connections/{connection['id']}")
        answer = self._http.getresponse()
        assert (answer.read(), answer.status) == (b"", 204)


def requests_in_the_papers_mix(nodes: list[str]) -> Iterator[dict[str, Any]]:
    chance, largest = random.Random(1), {"interactive": 4, "elastic": 6, "background": 8}

    def request(port: int) -> dict[str, Any]:
        source, destination = chance.sample(nodes, 2)
        service_class = chance.choices(list(largest), (2, 3, 5))[0]
        return {
            "source": source,
            "destination": destination,
            "bandwidth": f"{chance.uniform(0.1, largest[service_class]):.3f}G",
            "service_class": service_class,
            "match": {"protocol": "tcp", "port": port},
        }

    return map(request, range(1, 65536))


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    result = call()
    return (time.perf_counter() - started) * 1000, result


def main() -> None:
    with Lab() as lab:
        lab.start_controller()
        requests = requests_in_the_papers_mix(list(lab.topology.nodes))
        floor, client = Floor(lab), Client(lab, requests)
        live = list(itertools.islice(filter(None, iter(client.create, 0)), CONNECTIONS))
        floors, posts, crunched = [], [], 0
        while len(posts) < SAMPLES:
            floors.append(timed(floor.once)[0])
            elapsed_ms, connection = timed(client.create)
            if connection:
                posts.append(elapsed_ms)
                crunched += connection["decision"]["crunched"]
                live.append(connection)
                client.delete(live.pop(0))

        def churn(number: int) -> list[float]:
            own, times = Client(lab, requests), []
            for _ in range(20):
                elapsed_ms, connection = timed(own.create)
                times.append(elapsed_ms)
                if connection:
                    times.append(timed(lambda: own.delete(connection))[0])  # noqa: B023
            return times

        with ThreadPoolExecutor(CLIENTS) as pool:
            total_ms, busy = timed(
                lambda: [t for ts in pool.map(churn, range(CLIENTS)) for t in ts]
            )

    print(f"USNet, {CONNECTIONS} connections; {SAMPLES} installs, {crunched} of them crunched")
    for name, times in (("floor", floors), ("POST", posts), (f"{CLIENTS} clients", busy)):
        median, p99 = statistics.median(times), statistics.quantiles(times, n=100)[98]
        ratio = median / statistics.median(floors)
        print(f"{name:>10}: median {median:7.1f} ms ({ratio:.2f} × floor), 99th {p99:7.1f} ms")
    print(
        f"{CLIENTS} clients: {len(busy) / total_ms * 1000:.1f} requests a second (POST and DELETE)"
    )


if __name__ == "__main__":
    main()
