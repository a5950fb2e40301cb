"""Measured rates from the switches' counters, and the check that limits are really enforced."""

import time
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from itertools import chain
from math import inf
from operator import attrgetter
from typing import NamedTuple

from provisioner_app.control.model.record import Record
from provisioner_app.control.state.state import State
from provisioner_app.switches.fleet.switch import Switch
from provisioner_app.switches.openflow import messages
from provisioner_app.switches.openflow.flow_messages import ReportedFlow, flows_in
from provisioner_app.switches.openflow.group_messages import ask_for_groups, buckets_of, groups_in
from provisioner_app.switches.openflow.messages import ofp, parser
from provisioner_app.switches.openflow.session import OpenFlowSession
from provisioner_app.switches.rules.builder import RuleBuilder
from provisioner_app.switches.rules.entries import DEFAULT_QUEUE, Actions, QueueKey, connection_of
from provisioner_app.switches.rules.protocol_numbers import CONTROL_QUEUE

# Counters are not all read at the same instant, and LLDP uses no queue, so a difference of a few
# packets proves nothing.
_EVIDENCE_PACKETS = 10
_LIVENESS_PACKETS_PER_S = 15  # BFD or CFM at 100 ms.


class _Count(NamedTuple):
    """`seen` counts the packets that arrived, even if dropped. `passed` counts the bytes sent."""

    seen: int
    passed: int


_NOTHING = _Count(0, 0)


class Sample(NamedTuple):
    """What one switch's counters show. Rates are in the ledger's scale, before RATE_SCALE."""

    connection_bps: dict[int, int]
    link_bps: dict[int, int]
    enforced: dict[int, bool]


class CounterReader:
    """Reads one switch's counters.

    Port and queue counters are cheap to read. Flow counters are not, so they are read only while a
    port sends more than its queues account for.
    """

    def __init__(self, switch: Switch, state: State, builder: RuleBuilder) -> None:
        self._switch, self._state, self._builder = switch, state, builder
        self._last: dict[Hashable, _Count] = {}
        self._last_at = 0.0
        self._has_unexplained_packets = False

    def sample(self, counts: dict[Hashable, _Count]) -> Sample:
        """What the counters that `read` has just given show, beside those of the last time."""
        now, last = time.monotonic(), self._last
        elapsed_s, self._last, self._last_at = now - self._last_at, counts, now
        growth = {
            key: _Count(count.seen - last[key].seen, count.passed - last[key].passed)
            for key, count in counts.items()
            # A lower count means that the counter was reset.
            if key in last and count.seen >= last[key].seen
        }
        return self._interpret(growth, set(counts), elapsed_s)

    def _interpret(
        self, growth: Mapping[Hashable, _Count], present: set[Hashable], elapsed_s: float
    ) -> Sample:
        node, topology = self._switch.node.id, self._state.topology
        sample, bps_per_byte = Sample({}, {}, {}), 8 / elapsed_s / self._builder.rate_scale
        accounted: defaultdict[int, float] = defaultdict(int)  # Packets, by port.
        for record in filter(attrgetter("rate_bps"), self._state.records_at(node)):
            for port, key in self._builder.limits_at(record, node):
                if key is None:
                    accounted[port] = inf
                elif limited := growth.get(key, None if key in present else _NOTHING):
                    accounted[port] += limited.seen
                    flowed = growth.get(("flow", port, record.id))
                    self._add_connection(sample, record, limited, flowed, bps_per_byte)
        self._has_unexplained_packets = False
        for other, index in topology.neighbours[node]:
            stated_port = topology.ledger_links[index].port_at(node)
            port = self._switch.number(stated_port)
            if (sent := growth.get(("port", port))) is None:
                continue
            # An access link has no switch at its far end to count the other direction.
            received = _NOTHING if other in topology.nodes else growth.get(("received", port), sent)
            sample.link_bps[index] = round(max(sent.passed, received.passed) * bps_per_byte)
            accounted[port] += growth.get(QueueKey(port, CONTROL_QUEUE), _NOTHING).seen
            if (interface := self._switch.interface(stated_port)) and interface.liveness:
                accounted[port] += round(_LIVENESS_PACKETS_PER_S * elapsed_s)
            unexplained = sent.seen - accounted[port]
            self._has_unexplained_packets |= unexplained > max(_EVIDENCE_PACKETS, sent.seen // 20)
        return sample

    def _add_connection(
        self, sample: Sample, record: Record, limited: _Count, flowed: _Count | None, scale: float
    ) -> None:
        passed = limited.passed
        if flowed and flowed.seen >= _EVIDENCE_PACKETS and not limited.seen:
            sample.enforced[record.id], passed = False, flowed.passed
        elif limited.seen:
            sample.enforced.setdefault(record.id, True)
        rate = max(round(passed * scale), sample.connection_bps.get(record.id, 0))
        sample.connection_bps[record.id] = max(0, rate)

    def read(self) -> dict[Hashable, _Count]:
        session = self._switch.channel()
        datapath = session.datapath
        ports = session.statistics(parser.OFPPortStatsRequest(datapath, 0))

        def on_the_wire(packets: int, size: int) -> _Count:
            """Add the frame overhead, which queue counters include and port counters do not."""
            return _Count(packets, size + packets * self._builder.overhead_bytes)

        counts: dict[Hashable, _Count] = {
            ("port", each.port_no): on_the_wire(each.tx_packets, each.tx_bytes) for each in ports
        }
        for each in ports if self._switch.node.ports else ():
            counts["received", each.port_no] = on_the_wire(each.rx_packets, each.rx_bytes)
        if self._builder.has_queues:
            for queue in messages.queues_in(session.exchange([messages.ask_for_queues()])):
                seen = queue.sent + queue.dropped
                counts[QueueKey(queue.port, queue.queue)] = _Count(seen, queue.sent_bytes)
        if self._switch.capabilities.meters and (
            self._switch.node.ports or not self._builder.has_queues
        ):
            for each in session.statistics(parser.OFPMeterStatsRequest(datapath)):
                passed = each.byte_in_count - sum(band.byte_band_count for band in each.band_stats)
                counts[each.meter_id] = _Count(each.packet_in_count, passed)
        if self._has_unexplained_packets:
            flows = [*flows_in(session.exchange([messages.ask_for_flows(datapath)]))]
            for flow in chain(flows, _buckets_as_flows(session, flows)):
                _add_flow(counts, flow)
        self._notice_lost_queues(counts)
        return counts

    def _notice_lost_queues(self, counts: Mapping[Hashable, _Count]) -> None:
        """Ask for a repair if queues were deleted outside Open vSwitch, which sends no event."""
        switch = self._switch
        for port in switch.queues.qos.keys() - switch.ports_missing_queues:
            if QueueKey(port, DEFAULT_QUEUE) not in counts:
                switch.check_at = 0.0


def _buckets_as_flows(
    session: OpenFlowSession, flows: list[ReportedFlow]
) -> Iterator[ReportedFlow]:
    """Only a group's own counters tell by which port it has sent a flow's packets."""
    users = {group: flow for flow in flows for kind, group in flow.actions if kind == "group"}
    if not users:
        return
    described = dict(groups_in(session.exchange([ask_for_groups()])))
    for group in session.statistics(parser.OFPGroupStatsRequest(session.datapath, 0, ofp.OFPG_ALL)):
        if (flow := users.get(group.group_id)) and group.group_id in described:
            buckets = buckets_of(described[group.group_id])
            for (port, actions), count in zip(buckets, group.bucket_stats, strict=False):
                sends: Actions = (*actions, ("output", port))
                yield flow._replace(
                    actions=sends, packets=count.packet_count, bytes=count.byte_count
                )


def _add_flow(counts: dict[Hashable, _Count], flow: ReportedFlow) -> None:
    actions = dict(flow.actions)
    if "set_pcp" in actions or actions.get("queue") == CONTROL_QUEUE:
        return
    key = "flow", actions.get("output"), connection_of(flow.cookie)
    seen, passed = counts.get(key, (0, 0))
    counts[key] = _Count(seen + flow.packets, passed + flow.bytes)
