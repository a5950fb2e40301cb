"""From POST to confirmed on the switches, on USNet with 300 connections: alone, and in a crowd.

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
from collections import Counter, deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import psutil

from tests.failover.pair import replicated_lab
from tests.support.lab import Lab

CONNECTIONS, SAMPLES, CLIENTS, CHANGES = 300, 200, 32, 3200
TENANTS_SHARE = 64  # Of the default MAX_WAITING.
TOKENS = {"noc": "operator", "greedy": "tenant", "modest": "tenant"}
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
    """Each connection that it makes takes the place of its tenant's oldest, among those `live`."""

    def __init__(
        self, lab: Lab, requests: Iterator[dict[str, Any]], live: deque[int], name: str = "noc"
    ) -> None:
        self._http, self._requests = http.client.HTTPConnection("127.0.0.1", 8080), requests
        self._live, self._headers = live, {"Authorization": f"Bearer {name:x<16}"}
        self.posts_ms: list[float] = []  # Of those that were served.
        self.changes_ms: list[float] = []  # Those, and the DELETEs.
        self.crunched = 0
        with lab.namespace.entered():
            self._http.connect()

    def create(self, query: str = "") -> bool:
        body = json.dumps(next(self._requests)).encode()
        elapsed_ms, (status, answer) = timed(lambda: self._call("POST", query, body))
        assert status in (200, 201, 409), answer
        if status == 201:
            connection = json.loads(answer)
            self._live.append(connection["id"])
            self.crunched += connection["decision"]["crunched"]
            self.posts_ms.append(elapsed_ms)
            self.changes_ms.append(elapsed_ms)
        return status == 201

    def replace_one(self) -> None:
        if self.create():
            elapsed_ms, answer = timed(lambda: self._call("DELETE", f"/{self._live.popleft()}"))
            assert answer == (204, b""), answer
            self.changes_ms.append(elapsed_ms)

    def _call(self, method: str, rest: str, body: bytes | None = None) -> tuple[int, bytes]:
        self._http.request(method, f"/v1/connections{rest}", body, self._headers)
        answer = self._http.getresponse()
        return answer.status, answer.read()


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

    return map(request, itertools.cycle(range(1, 65536)))


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    result = call()
    return (time.perf_counter() - started) * 1000, result


def summary(times_ms: list[float]) -> str:
    p99 = statistics.quantiles(times_ms, n=100)[98]
    return f"median {statistics.median(times_ms):6.1f} ms, 99th {p99:6.1f} ms"


class Trial:
    def __init__(self, lab: Lab, **settings: object) -> None:
        grants = [{"name": k, "role": role, "token": f"{k:x<16}"} for k, role in TOKENS.items()]
        (tokens := lab.scratch / "tokens.json").write_text(json.dumps({"tokens": grants}))
        self._controller = lab.start_controller(tokens=tokens, **settings)
        self._lab, self._live = lab, deque[int]()
        self._requests = requests_in_the_papers_mix(list(lab.topology.nodes))
        filler = self._client()
        while len(self._live) < CONNECTIONS:
            filler.create()

    def against_the_floor(self) -> None:
        floor, client, floors_ms = Floor(self._lab), self._client(), []
        while len(client.posts_ms) < SAMPLES:
            floors_ms.append(timed(floor.once)[0])
            client.replace_one()
        ratio = statistics.median(client.posts_ms) / statistics.median(floors_ms)
        print(f"  the floor: {summary(floors_ms)}")
        print(f"  POST:      {summary(client.posts_ms)}, {ratio:.2f} × floor")
        print(f"             ({client.crunched} of {SAMPLES} crunched)")

    def in_a_crowd(self) -> None:
        alone = self._changes_per_s(1, CHANGES // 10)
        print(f"  {self._changes_per_s(CLIENTS, CHANGES) / alone:.1f} times as many")

    def beside_a_flood(self) -> None:
        alone_ms = statistics.median(times_ms := self._modest_posts())
        print(f"  a tenant's POST, alone: {summary(times_ms)}")
        for what, flood in (
            ("previews", lambda client: client.create("?dry_run=true")),
            ("requests", Client.replace_one),
        ):
            with self._flooded(flood):
                times_ms = self._modest_posts()
            ratio = statistics.median(times_ms) / alone_ms
            print(f"  beside {TENANTS_SHARE} {what}: {summary(times_ms)}, {ratio:.1f} × alone")
        print(f"  a batch of theirs:   {summary(self._large_batches_ms())}")

    def _large_batches_ms(self) -> list[float]:
        """From the history: a batch's decisions all have the time at which it began."""
        headers = {"Authorization": f"Bearer {'noc':x<16}"}
        history = self._controller.get("/v1/decisions?limit=10000", headers=headers).json()
        sizes = Counter(each["time"] for each in history["decisions"] if each["tenant"])
        starts = itertools.pairwise(sorted(sizes))
        return [(after - start) * 1000 for start, after in starts if sizes[start] > 8]

    def _client(self) -> Client:
        return Client(self._lab, self._requests, self._live)

    def _changes_per_s(self, count: int, changes: int) -> float:
        """A change is a POST that was served, or a DELETE. Refusals take time, and do not count."""
        clients, process = [self._client() for _ in range(count)], self._controller.process

        def churn(client: Client) -> None:
            while sum(len(each.changes_ms) for each in clients) < changes:
                client.replace_one()

        cpu_s = -sum(psutil.Process(process.pid).cpu_times()[:2])
        with ThreadPoolExecutor(count) as pool:
            total_ms, _ = timed(lambda: list(pool.map(churn, clients)))
        cpu_s += sum(psutil.Process(process.pid).cpu_times()[:2])
        times_ms = [each for client in clients for each in client.changes_ms]
        per_s, cpu_ms = len(times_ms) / total_ms * 1000, cpu_s * 1000 / len(times_ms)
        rates = f"{per_s:5.1f} changes a second, {cpu_ms:.1f} ms of CPU each"
        print(f"  {count:2} at once: {summary(times_ms)}, {rates}")
        return per_s

    def _modest_posts(self) -> list[float]:
        client = Client(self._lab, self._requests, deque(), "modest")
        while len(client.posts_ms) < SAMPLES // 2:
            client.replace_one()
        return client.posts_ms

    @contextmanager
    def _flooded(self, flood: Callable[[Client], object]) -> Iterator[None]:
        clients = [
            Client(self._lab, self._requests, deque(), "greedy") for _ in range(TENANTS_SHARE)
        ]
        deadline = time.monotonic() + 300

        def keep_on(client: Client) -> None:
            while time.monotonic() < deadline:
                flood(client)

        with ThreadPoolExecutor(len(clients)) as pool:
            running = pool.map(keep_on, clients)
            try:
                yield
            finally:
                deadline = 0
            list(running)


def main() -> None:
    with Lab() as lab:
        print(f"USNet, {CONNECTIONS} connections, SQLite")
        trial = Trial(lab)
        trial.against_the_floor()
        trial.in_a_crowd()
        trial.beside_a_flood()
    with replicated_lab("usnet") as (lab, etcd):
        print(f"USNet, {CONNECTIONS} connections, three members of etcd")
        trial = Trial(lab, store=etcd.location("lab"))
        trial.against_the_floor()
        trial.in_a_crowd()


if __name__ == "__main__":
    main()
