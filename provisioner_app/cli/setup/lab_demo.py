"""`provisioner lab up --demo`: fill the network, show one crunch on real traffic, keep it busy."""

import contextlib
import itertools
import json
import os
import random
import shlex
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from mininet_topos.folder import find_host
from mininet_topos.lab import Lab
from mininet_topos.machine import LabError, wait_until
from mininet_topos.stream import SAMPLE_S, Stream
from provisioner_app.cli.common.client import exiting_on_errors
from provisioner_app.cli.common.output import print_decision, print_paragraph, print_table
from provisioner_app.client import BlockedError, Client, ClientError, Decision
from provisioner_app.client.results import Throttled
from provisioner_app.core.graph.routes import Routes
from provisioner_app.core.graph.topology import Topology
from provisioner_app.formats.values.rates import format_rate

Document = dict[str, Any]

_NAMES = {"background": "backup", "elastic": "video", "interactive": "call"}
_BUSY_NODES = 24  # Of a larger network, only a part is filled.
_MOST_TO_FILL, _FULL_AFTER_MISSES, _MOST_PREVIEWS = 400, 12, 200
_MEASURABLE_BPS = 1_000_000
_SETTLE_S, _WINDOW_S = 1, 3
_GAP_S, _BUSY_FOR_S = 3.5, 3600
# Any traffic keeps a core busy on the userspace datapath, so streams are short, with pauses
# between.
_MOST_STREAMS, _STREAM_S, _REST_S = 3, 20, 15


class Demo:
    """Sends its requests through REST, as a user would. Every run sends the same requests."""

    @exiting_on_errors()
    def __init__(self, lab: Lab) -> None:
        token, ca = os.environ.get("PROVISIONER_TOKEN"), os.environ.get("PROVISIONER_CA")
        self._client = Client(lab.url, token, ca=ca or None)
        self._scale = lab.settings.rate_scale
        self._routes = Routes(lab.topo.topology)
        self._nodes = _busy_nodes(lab.topo.topology)
        self._random = random.Random(1)
        self._numbers = itertools.count(1)
        self._streams: dict[Stream, float] = {}  # Each stream's time to stop.
        self._rest_until_s = 0.0

    @exiting_on_errors()
    def show_a_crunch(self) -> None:
        click.echo("\nFilling the network...")
        asked = self._fill()
        links = self._client.links()
        share = sum(k["allocated_bps"] for k in links) / sum(k["capacity_bps"] for k in links)
        click.echo(f"{len(asked)} connections now take {share:.0%} of its capacity.")
        found = self._find_a_crunch()
        if found is None or found[1]["id"] not in asked:
            click.echo("No request that was tried makes this policy throttle on this topology.")
            return
        request, throttle = found
        self._measure_a_throttle(request, asked[throttle["id"]], throttle["id"])

    def suggest(self) -> None:
        """Print commands to try."""
        source = self._nodes[0]
        destination = max(self._nodes, key=lambda node: self._routes.hops(source, node))
        request = {
            "source": source,
            "destination": destination,
            "bandwidth": _rounded_rate(self._bottleneck_bps(source, destination) / 20),
            "service_class": "interactive",
        }
        command = shlex.quote(str(Path(sys.argv[0]).absolute()))
        bearer = "-H 'Authorization: Bearer TOKEN' " if os.environ.get("PROVISIONER_TOKEN") else ""
        click.echo(
            "\nFor the next hour, requests and traffic keep arriving. In another terminal, try:\n\n"
            f"  curl {self._client.url}/v1/connections -H 'Content-Type: application/json' "
            f"{bearer}-d {shlex.quote(json.dumps(request))}\n"
            f"  sudo {command} lab exec {shlex.quote(source)} -- "
            f"ping -c 3 {find_host(destination).address}\n"
        )

    def keep_busy(self) -> Iterator[None]:
        """Send requests for an hour, and traffic on a few of them. Yields after each step."""
        due_s = time.monotonic()
        end_s = due_s + _BUSY_FOR_S
        while (now_s := time.monotonic()) < end_s or self._streams:
            for stream in [each for each, stop_s in self._streams.items() if stop_s < now_s]:
                stream.stop()
                del self._streams[stream]
                self._rest_until_s = now_s + _REST_S
            if due_s < now_s < end_s:
                due_s = now_s + self._random.expovariate(1 / _GAP_S)
                with contextlib.suppress(ClientError):  # Blocked, or the controller is restarting.
                    self._arrive()
            yield

    def _arrive(self) -> None:
        request = self._request(*self._random.choices(list(_NAMES), (5, 3, 2)))
        self._client.request(**request)
        rested = time.monotonic() > self._rest_until_s
        if rested and len(self._streams) < _MOST_STREAMS:
            self._start_stream(request)

    def _fill(self) -> dict[int, Document]:
        """Request connections that fit, until few do. Returns the requests by connection id."""
        asked: dict[int, Document] = {}
        misses = 0
        while misses < _FULL_AFTER_MISSES and len(asked) < _MOST_TO_FILL:
            request = self._request(*self._random.choices(["background", "elastic"], (5, 3)))
            decision = self._preview(request)
            if decision["crunched"] or decision["outcome"] != "served":
                misses += 1
            else:
                asked[self._client.request(**request)["id"]] = request
        return asked

    def _find_a_crunch(self) -> tuple[Document, Throttled] | None:
        """A request that would be served by throttling, and the throttle that is easiest to see."""
        found = None
        for _ in range(_MOST_PREVIEWS):
            request = self._request("interactive")
            decision = self._preview(request)
            if decision["outcome"] == "served" and decision["throttled"]:
                throttle = min(
                    decision["throttled"],
                    key=lambda each: each["to_bps"] / each["from_bps"],
                )
                found = request, throttle
                deep = throttle["to_bps"] * self._scale >= _MEASURABLE_BPS and (
                    throttle["to_bps"] <= 0.7 * throttle["from_bps"]
                )
                if deep and len(decision["throttled"]) == 1:
                    break
        return found

    def _measure_a_throttle(self, request: Document, victim: Document, victim_id: int) -> None:
        def booked() -> str:
            connection = self._client.connection(victim_id)
            return format_rate(connection["bandwidth_bps"])

        print_paragraph(f"Measuring {_described(victim)}, with iperf3...")
        old = self._start_stream(victim)
        before = booked(), *_measure(old)
        click.echo()
        print_paragraph(f"{_described(request)}, does not fit on any path.")
        served = self._client.request(**request)
        print_decision(served["decision"])
        old_rate, new_rate = _measure(old, self._start_stream(request))
        click.echo()
        print_table(
            (
                "CONNECTION",
                ">BOOKED BEFORE",
                ">MEASURED BEFORE",
                ">BOOKED AFTER",
                ">MEASURED AFTER",
            ),
            [
                (victim["name"], *before, booked(), old_rate),
                (request["name"], None, None, format_rate(served["bandwidth_bps"]), new_rate),
            ],
        )

    def _request(self, service_class: str) -> Document:
        source, destination = self._random.sample(self._nodes, 2)
        number = next(self._numbers)
        share = self._random.uniform(0.08, 0.24)
        return {
            "name": f"{_NAMES[service_class]}-{number}",
            "source": source,
            "destination": destination,
            "bandwidth": _rounded_rate(self._bottleneck_bps(source, destination) * share),
            "service_class": service_class,
            "duration_s": self._random.randint(90, 360),
            "match": {"protocol": "tcp", "port": 10_000 + number},
        }

    def _bottleneck_bps(self, source: str, destination: str) -> int:
        path = self._routes.shortest(source, destination)
        assert path
        return min(self._routes.topology.links[link].capacity_bps for link in path.links)

    def _preview(self, request: Document) -> Decision:
        try:
            return self._client.request(**request, dry_run=True)["decision"]
        except BlockedError as blocked:
            return blocked.decision

    def _start_stream(self, request: Document) -> Stream:
        ends = find_host(request["source"]), find_host(request["destination"])
        stream = Stream(*ends, request["match"]["port"])
        self._streams[stream] = time.monotonic() + _STREAM_S
        return stream


def _busy_nodes(topology: Topology) -> list[str]:
    """The nodes with hosts that are nearest to the first one that has a link."""
    reached = [node for node in topology.nodes if topology.links_at(node)][:1]
    for node in reached:  # A breadth-first search: the list grows during the loop.
        nearby = (near for near, _ in topology.neighbours[node] if near in topology.nodes)
        reached += dict.fromkeys(near for near in nearby if near not in reached)
    nodes = [node for node in reached if not topology.nodes[node].transit]
    if len(nodes) < 2:
        raise LabError("the demo needs two connected nodes that are not transit nodes")
    return nodes[:_BUSY_NODES]


def _rounded_rate(rate_bps: float) -> str:
    """A rate rounded to two digits, as a user would write it."""
    return format_rate(max(1.0, float(f"{rate_bps:.2g}")))


def _described(request: Document) -> str:
    ends = f"from {request['source']} to {request['destination']}"
    return f"{request['name']}, {request['bandwidth']} {ends}"


def _measure(*streams: Stream) -> list[str]:
    """The rate of each stream over the same few seconds, once TCP has settled."""
    since = {stream: len(stream.samples()) + round(_SETTLE_S / SAMPLE_S) for stream in streams}

    def rates() -> list[float | None]:
        return [stream.rate(_WINDOW_S, first) for stream, first in since.items()]

    wait_until(lambda: None not in rates(), 30)
    return ["no traffic" if rate is None else format_rate(rate) for rate in rates()]
