"""How long bookings for one moment take to start, against bare Open vSwitch. Needs root.

Three switches in a line are set up by the manual, afresh for each round. One tenant books many
connections from end to end, and another tenant then books one for the same moment. For the floor,
the controller is stopped, and the queues, meters and flows that it added are removed and added
again by bare sockets: on all switches at once, each with one transaction and one barrier.
"""

import json
import socket
import statistics
import struct
import time
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any, NamedTuple

import click

from tests.own_switches.site import Site
from tests.own_switches.traffic import tcp_gets_through
from tests.support.waiting import wait_for

TOKENS = {"noc": "operator", "greedy": "tenant", "modest": "tenant"}
FIRST_PORT, TERM_S, CLIENTS = 5000, 3600, 16

_ROOT = {"table": "Open_vSwitch", "where": []}
# OpenFlow 1.3's message types, kinds of request, and commands.
_HELLO, _ERROR, _FLOW_MOD, _REQUEST, _REPLY = 0, 1, 14, 18, 19
_BARRIER, _BARRIER_REPLY, _METER_MOD = 20, 21, 29
_FLOWS, _METERS = 1, 10
_ADD, _DELETE_METER, _DELETE_FLOW = 0, 2, 4
_ANY = 0xFFFF_FFFF
_HEADER = struct.Struct("!BBHI")
_EMPTY_MATCH = struct.pack("!HH4x", 1, 4)
_ALL_FLOWS = struct.pack("!H6xB3xII20x", _FLOWS, 0, _ANY, _ANY)
_ALL_METERS = struct.pack("!H6xI4x", _METERS, _ANY)
_FLOW_ENTRY = struct.Struct("!12xHHHH4xQ16x")  # Priority, two timeouts, flags, cookie.
_FLOW_HEAD = struct.Struct("!Q9xBHHHIIIH2x")


class Rules(NamedTuple):
    """Queue rows are by (QoS row, queue). Meters and flows are as the switch reports them."""

    queues: dict[tuple[str, int], Any]
    meters: set[bytes]
    flows: set[tuple[int, int, int, int, int, bytes]]

    def without(self, other: "Rules") -> "Rules":
        queues = {key: row for key, row in self.queues.items() if key not in other.queues}
        return Rules(queues, self.meters - other.meters, self.flows - other.flows)


class Change(NamedTuple):
    """Encoded beforehand, so that the floor has none of Python's time in it."""

    transaction: bytes
    messages: bytes


class BareSwitch(ExitStack):
    """A switch's own OVSDB and OpenFlow sockets."""

    def __init__(self, site: Site, node: str) -> None:
        super().__init__()
        self._database = self._connect(f"{site.switch[node].folder}/db.sock")
        self._bridge = self._connect(f"{site.switch[node].folder}/br{node}.mgmt")
        self._replies = self.enter_context(self._bridge.makefile("rb"))
        self._exchange(framed(_HELLO, b""))

    def rules(self) -> Rules:
        rows = self._queue_rows()
        return Rules(
            {key: {k: v for k, v in row.items() if k[0] != "_"} for key, row in rows.items()},
            {entry[2:] for entry in self._entries(_ALL_METERS)},
            {
                (*_FLOW_ENTRY.unpack_from(entry), entry[_FLOW_ENTRY.size :])
                for entry in self._entries(_ALL_FLOWS + _EMPTY_MATCH)
            },
        )

    def removal(self, rules: Rules) -> Change:
        rows, unlinked = self._queue_rows(), defaultdict(list)
        operations = []
        for qos, queue in rules.queues:
            operations.append(on_row("delete", "Queue", rows[qos, queue]["_uuid"][1]))
            unlinked[qos].append(queue)
        for qos, queues in unlinked.items():
            mutations = [["queues", "delete", ["set", queues]]]
            operations.append(on_row("mutate", "QoS", qos, mutations=mutations))
        messages = flow_mods(rules, _DELETE_FLOW) + meter_mods(rules, _DELETE_METER)
        return Change(announced(operations), messages)

    def apply(self, change: Change) -> None:
        """Returns when ovs-vswitchd has confirmed both parts."""
        self._database.sendall(change.transaction)
        self._exchange(change.messages)
        applied = [["cur_cfg", ">=", self._results()[-1]["rows"][0]["next_cfg"]]]
        wait = {"op": "wait", "where": applied, "columns": [], "until": "!=", "rows": []}
        self._database.sendall(transaction([_ROOT | wait]))
        self._results()

    def _connect(self, path: str) -> socket.socket:
        connection = self.enter_context(socket.socket(socket.AF_UNIX))
        connection.settimeout(120)
        connection.connect(path)
        return connection

    def _queue_rows(self) -> dict[tuple[str, int], Any]:
        selects = [{"op": "select", "table": table, "where": []} for table in ("QoS", "Queue")]
        self._database.sendall(transaction(selects))
        ports, queues = (result["rows"] for result in self._results())
        by_uuid = {row["_uuid"][1]: row for row in queues}
        return {
            (qos["_uuid"][1], queue): by_uuid[uuid]
            for qos in ports
            for queue, (_, uuid) in qos["queues"][1]
        }

    def _results(self) -> Any:
        text = b""
        while not text or text.count(b"{") > text.count(b"}"):  # No string of ours has a brace.
            text += (chunk := self._database.recv(1 << 22))
            assert chunk, "the database hung up"
        results = json.loads(text)["result"]
        assert not any("error" in result for result in results), results
        return results

    def _exchange(self, messages: bytes) -> list[bytes]:
        """Send these and a barrier, and return the bodies of the multipart replies."""
        self._bridge.sendall(messages + framed(_BARRIER, b""))
        bodies = []
        while True:
            _, kind, length, _ = _HEADER.unpack(self._replies.read(_HEADER.size))
            body = self._replies.read(length - _HEADER.size)
            assert kind != _ERROR, body
            if kind == _BARRIER_REPLY:
                return bodies
            if kind == _REPLY:
                bodies.append(body[8:])  # After the type and flags.

    def _entries(self, request: bytes) -> Iterator[bytes]:
        for body in self._exchange(framed(_REQUEST, request)):
            while length := int.from_bytes(body[:2]):
                yield body[:length]
                body = body[length:]


def framed(kind: int, body: bytes) -> bytes:
    return _HEADER.pack(4, kind, _HEADER.size + len(body), 0) + body


def on_row(op: str, table: str, uuid: str, **members: object) -> dict[str, Any]:
    return {"op": op, "table": table, "where": [["_uuid", "==", ["uuid", uuid]]], **members}


def transaction(operations: list[Any]) -> bytes:
    call = {"method": "transact", "params": ["Open_vSwitch", *operations], "id": 0}
    return json.dumps(call).encode()


def announced(operations: list[Any]) -> bytes:
    step = _ROOT | {"op": "mutate", "mutations": [["next_cfg", "+=", 1]]}
    return transaction([*operations, step, _ROOT | {"op": "select", "columns": ["next_cfg"]}])


def meter_mods(rules: Rules, command: int) -> bytes:
    return b"".join(framed(_METER_MOD, command.to_bytes(2) + x) for x in rules.meters)


def flow_mods(rules: Rules, command: int) -> bytes:
    """By rising priority, in which order Open vSwitch adds flows with one match fastest."""
    anywhere = _ANY, _ANY, _ANY  # Buffer, port and group.
    return b"".join(
        framed(
            _FLOW_MOD,
            _FLOW_HEAD.pack(cookie, command, idle_s, hard_s, priority, *anywhere, flags) + rest,
        )
        for priority, idle_s, hard_s, flags, cookie, rest in sorted(rules.flows)
    )


def addition(rules: Rules) -> Change:
    operations, linked = [], defaultdict(list)
    for number, ((qos, queue), row) in enumerate(rules.queues.items()):
        operations.append({"op": "insert", "table": "Queue", "uuid-name": f"q{number}", "row": row})
        linked[qos].append([queue, ["named-uuid", f"q{number}"]])
    for qos, queues in linked.items():
        mutations = [["queues", "insert", ["map", queues]]]
        operations.append(on_row("mutate", "QoS", qos, mutations=mutations))
    messages = meter_mods(rules, _ADD) + flow_mods(rules, _ADD)
    return Change(announced(operations), messages)


def floor_s(site: Site, before: dict[BareSwitch, Rules]) -> float:
    """Take the switches back to `before`, and time their way to the rules that they have now."""
    after = {switch: switch.rules() for switch in before}
    added = {switch: after[switch].without(before[switch]) for switch in before}
    for switch, rules in added.items():
        switch.apply(switch.removal(rules))
        switch.apply(Change(announced([]), b""))  # Lets it finish what follows a confirmation.
    changes = [addition(rules) for rules in added.values()]
    with ThreadPoolExecutor(len(added)) as pool:
        started = time.perf_counter()
        list(pool.map(BareSwitch.apply, added, changes))
        seconds = time.perf_counter() - started
    site.wait_for_classifiers()
    assert all(switch.rules() == after[switch] for switch in after), "the rules differ"
    counts = (sum(map(len, kind)) for kind in zip(*added.values(), strict=True))
    click.echo("{:,} queues, {:,} meters and {:,} flows".format(*counts))
    return seconds


def bearer(name: str) -> dict[str, str]:
    return {"Authorization": f"Bearer {name:x<16}"}


def start_many(site: Site, count: int) -> tuple[float, float]:
    """The seconds from the booked moment until the last start, and until the other tenant's."""
    # Time enough to book them all. Each is judged on a forecast that holds the ones before it.
    moment = time.time() + 5 + (count / 130) ** 2

    def book(tenant: str, port: int) -> int:
        terms = {"start_at": moment, "duration_s": TERM_S}
        asked = {"source": "A", "destination": "C", "bandwidth": "1Mbps"} | terms
        asked["match"] = {"protocol": "tcp", "port": port}
        answer = site.api.post("/v1/connections", asked, headers=bearer(tenant))
        assert answer.status_code == 201, answer.text
        return int(answer.json()["id"])

    def read(path: str, **query: object) -> Any:
        return site.api.get(path, params=query, headers=bearer("noc")).json()

    with ThreadPoolExecutor(CLIENTS) as pool:
        ports = range(FIRST_PORT, FIRST_PORT + count)
        port_of = dict(zip(pool.map(book, ["greedy"] * count, ports), ports, strict=True))
    port_of[other := book("modest", ports.stop)] = ports.stop
    assert time.time() < moment, "booking took so long that the moment has passed"
    wait_for(
        lambda: not read("/v1/connections", state="scheduled", limit=1)["connections"],
        "every booking to start",
        timeout=300,
        interval=0.5,
    )
    usage = read("/v1/usage", limit=count + 1)["usage"]
    delays_s = {row["connection_id"]: row["from"] - moment for row in usage}
    assert delays_s.keys() == port_of.keys()
    last = max(delays_s, key=lambda key: (delays_s[key], key))
    wait_for(lambda: tcp_gets_through(site, "AC", port_of[last]), "packets on the last to start")
    batches = ", ".join(f"{each:.2f}" for each in sorted({*delays_s.values()}))
    click.echo(f"batches were confirmed after {batches} s")
    return delays_s[last], delays_s[other]


def ratio_of_round(count: int) -> float:
    with Site("A-B B-C") as site:
        grants = [{"name": k, "role": role, "token": f"{k:x<16}"} for k, role in TOKENS.items()]
        (tokens := site.folder / "tokens.json").write_text(json.dumps({"tokens": grants}))
        site.build().start_controller(site.topology("10Gbps"), tokens=tokens)
        switches = [site.enter_context(BareSwitch(site, node)) for node in site.nodes]
        before = {switch: switch.rules() for switch in switches}
        last_s, other_s = start_many(site, count)
        site.controller.terminate()
        site.controller.wait()
        bare_s = floor_s(site, before)
    click.echo(
        f"the last after {last_s:.2f} s, the other tenant's after {other_s:.2f} s; "
        f"the floor is {bare_s:.2f} s, so {last_s / bare_s:.2f} × floor\n"
    )
    return last_s / bare_s


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--count", default=1000, type=click.IntRange(1, 3000), help="One tenant's bookings.")
@click.option("--rounds", default=3, type=click.IntRange(1, 100))
def main(count: int, rounds: int) -> None:
    ratios = [ratio_of_round(count) for _ in range(rounds)]
    click.echo(f"median {statistics.median(ratios):.2f} × floor, worst {max(ratios):.2f}")


if __name__ == "__main__":
    main()
