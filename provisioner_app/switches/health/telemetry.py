"""Polls the switches periodically: sends LLDP probes and reads counters."""

import logging
import time
from collections.abc import Mapping
from typing import NoReturn

import eventlet

from provisioner_app.control.model.dataplane import Dataplane
from provisioner_app.control.state.state import State
from provisioner_app.switches.fleet.repair_schedule import pause_after
from provisioner_app.switches.fleet.switch import Switch, in_parallel
from provisioner_app.switches.health.counters import CounterReader, Sample
from provisioner_app.switches.health.link_monitor import LinkMonitor
from provisioner_app.switches.openflow import messages
from provisioner_app.switches.rules.builder import RuleBuilder
from provisioner_app.switches.rules.legs import switches_of
from provisioner_app.switches.rules.lldp import probe_frame

log = logging.getLogger(__name__)

# Asked all at once, hundreds of switches would answer faster than we read, and seem to time out.
_SWITCHES_AT_ONCE = 16


class Telemetry:
    """Publishes measured rates on the dataplane. A hung switch is noticed here, by a timeout.

    Polling changes nothing on a switch, so it runs without the writer's lock.
    """

    def __init__(
        self,
        dataplane: Dataplane,
        switches: Mapping[str, Switch],
        links: LinkMonitor,
        state: State,
        builder: RuleBuilder,
    ) -> None:
        self._dataplane, self._switches, self._links, self._state = (
            dataplane,
            switches,
            links,
            state,
        )
        self._builder = builder
        self._readers: dict[Switch, CounterReader] = {}
        # By connection id: whether each switch last enforced its rate.
        self._verdicts: dict[int, dict[Switch, bool]] = {}

    def run(self, interval_s: float) -> NoReturn:
        pause_s = interval_s
        while True:
            eventlet.sleep(pause_s)
            cpu_s = time.thread_time()
            try:
                self._poll()
            except Exception:
                log.exception("reading the counters failed, and will be tried again")
            pause_s = max(interval_s, pause_after(time.thread_time() - cpu_s))

    def probe(self, switch: Switch) -> None:
        """Send an LLDP probe out of each of a switch's link ports that is up."""
        session, node = switch.channel(), switch.node
        probes = []
        for link in self._state.topology.links_at(node.id):
            port = switch.number(link.port_at(node.id))
            if session.is_up(port):
                frame = probe_frame(node.dpid, port)
                probes.append(messages.packet_out(session.datapath, port, frame))
                far = link.target if node.id == link.source else link.source
                if self._switches[far].in_sync:
                    self._links.probe_sent(link, far)
        session.exchange(probes)

    def _poll(self) -> None:
        samples: dict[Switch, Sample] = {}

        topology = self._state.topology
        readers = self._readers = {
            each: self._readers.get(each) or CounterReader(each, self._state, self._builder)
            for each in self._switches.values()
        }

        def poll_switch(switch: Switch) -> None:
            if self._state.topology is topology:
                self.probe(switch)
                counts = readers[switch].read()
                if self._state.topology is topology:
                    samples[switch] = readers[switch].sample(counts)

        in_parallel([x for x in readers if x.in_sync], poll_switch, at_most=_SWITCHES_AT_ONCE)
        if self._state.topology is not topology:  # A reload has renumbered the links.
            return
        self._dataplane.link_bps = _highest([sample.link_bps for sample in samples.values()])
        self._dataplane.connection_bps = _highest(
            [each.connection_bps for each in samples.values()]
        )
        self._update_enforced(samples)

    def _update_enforced(self, samples: Mapping[Switch, Sample]) -> None:
        for switch, sample in samples.items():
            for key, enforced in sample.enforced.items():
                self._verdicts.setdefault(key, {})[switch] = enforced
        records = self._state.records
        self._verdicts = {key: seen for key, seen in self._verdicts.items() if key in records}
        verdicts = {}
        for key, seen in self._verdicts.items():
            nodes = switches_of(records[key], self._state.topology)
            on_path = {s.node.id: ok for s, ok in seen.items() if s.node.id in nodes}
            verdicts[key] = all(on_path.values())
            if not verdicts[key] and self._dataplane.enforced.get(key, True):
                places = ", ".join(node for node, ok in on_path.items() if not ok)
                log.error(
                    "connection %d is not held to its rate: at %s it bypasses its limit",
                    key,
                    places,
                )
        self._dataplane.enforced = verdicts


def _highest(readings: list[dict[int, int]]) -> dict[int, int]:
    highest: dict[int, int] = {}
    for reading in readings:
        for key, rate in reading.items():
            highest[key] = max(rate, highest.get(key, 0))
    return highest
