"""The rule builder: what a switch should hold. It sends nothing, and serves install and repair.

At its first switch a connection's frames get a VLAN tag. Each later switch matches on port and
tag alone, swaps the tag for the next link's, and picks the queue with that same number.

ARP and its like serve every IP connection between two ports, so they must not wait in a full queue.
They are metered at the first switch, marked, and share a control queue on each link.
"""

from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Iterator
from functools import cache
from typing import Literal

from provisioner_app.control.model.record import Record
from provisioner_app.core.graph.port import TAG_TYPES, Port, Vlan
from provisioner_app.core.graph.topology import UNLIMITED_BPS, Topology
from provisioner_app.switches.rules import ip_rules, limits
from provisioner_app.switches.rules.entries import (
    COOKIE,
    DEFAULT_QUEUE,
    LLDP,
    TO_CONTROLLER,
    UNTAGGED,
    Action,
    Actions,
    Flow,
    FlowKey,
    Limit,
    Qos,
    QueueKey,
    Rules,
    Traits,
    flow_key,
)
from provisioner_app.switches.rules.meter_ids import CONTROL_METERS, MeterIds
from provisioner_app.switches.rules.peers import Peers
from provisioner_app.switches.rules.protocol_numbers import CONTROL_PCP, CONTROL_QUEUE
from provisioner_app.switches.rules.sides import Side, arriving, forwarding, send

_TAG, _LLDP = 500, 600  # Flow priorities. The priorities for IP are in `ip_rules`.

LimitKey = QueueKey | int  # A queue, or a meter's id.


class RuleBuilder:
    def __init__(
        self,
        topology: Topology,
        enforcement: Literal["queues", "meters"] = "queues",
        rate_scale: float = 1.0,
        traits: Callable[[str], Traits] = lambda _: Traits(),
        lend_idle: bool = False,
        overhead_bytes: int = 0,
    ) -> None:
        self.rate_scale, self.overhead_bytes = rate_scale, overhead_bytes
        self.has_queues = enforcement == "queues"
        self._traits, self._lend_idle = traits, lend_idle
        self.adopt(topology)

    def adopt(self, topology: Topology) -> None:
        self.topology = topology
        self.meter_ids = {node: MeterIds(topology, node) for node in topology.nodes}

    def whole_switch(self, node: str, records: Iterable[Record]) -> Rules:
        """All our rules for one switch, given the connections that cross it."""
        rules, traits = Rules(), self._traits(node)
        for other, index in self.topology.neighbours[node]:
            link, is_access = self.topology.ledger_links[index], other not in self.topology.nodes
            port = traits.number(link.port_at(node))
            if not is_access:
                key = flow_key(_LLDP, in_port=port, vlan_vid=UNTAGGED, eth_type=LLDP)
                rules.flows[key] = Flow(COOKIE, (("output", TO_CONTROLLER),))
            if self.has_queues and link.capacity_bps < UNLIMITED_BPS:
                capacity = self._scaled(link.capacity_bps)
                rules.qos[port] = Qos(capacity, is_access, self.overhead_bytes)
                floor = limits.floor_limit(capacity)
                for queue in (DEFAULT_QUEUE, CONTROL_QUEUE):
                    rules.queues[QueueKey(port, queue)] = floor
        rules.flows |= dict.fromkeys(traits.guards, Flow(COOKIE, ()))
        if traits.resubmit and self.topology.ports_at(node):
            rules.flows.update([ip_rules.without_priority_tag()])
        ending_at = defaultdict[str, list[Record]](list)
        for record in records:
            self._add(rules, record, node, traits)
            for end in record.contract.order.ports:
                ending_at[end].append(record)
        for edge in self.topology.ports_at(node):
            self.add_shared(rules, edge, Peers.of(edge, ending_at[edge.id]))
        return rules

    def by_switch(
        self, records: Iterable[Record], limits_only: Container[int] = ()
    ) -> defaultdict[str, Rules]:
        """These connections' own rules on each switch that they cross.

        Connections in `limits_only` get only their queues and meters: a throttle changes no flow.
        """
        found, traits = defaultdict[str, Rules](Rules), cache(self._traits)
        for record in records:
            for node in self.topology.between_switches(record.route).nodes if record.vlans else ():
                self._add(found[node], record, node, traits(node), record.id not in limits_only)
        return found

    def add_shared(self, rules: Rules, port: Port, peers: Peers) -> None:
        """Add the rules that a port has for all its IP connections together."""
        traits = self._traits(port.node)
        edge = arriving(traits.number(port.number), None)
        meter_id = self.meter_ids[port.node].shared_by(port)
        meter_id += CONTROL_METERS if traits.control_meters else 0
        for version in filter(port.networks, (4, 6)):
            actions: list[Action] = []
            for record in peers.with_ip_version(version, self.topology):
                leaves = self._sides(record, port.node, traits)[record.contract.source == port.id]
                actions += send(False, leaves, traits.control_meters)
                actions += [] if leaves.customer else [("pop_vlan", 0)]
            if actions and (traits.control_meters or not self.has_queues):
                rules.meters[meter_id] = limits.control_limit(0)
                actions.insert(0, ("meter", meter_id))
            for key in ip_rules.for_all_peers(edge, port, version) if actions else ():
                rules.flows[key] = Flow(COOKIE, tuple(actions), peers.end_s)

    def limits_at(self, record: Record, node: str) -> Iterator[tuple[int, LimitKey | None]]:
        """The two ports by which a connection leaves a switch, each with its queue or meter."""
        back, onward = self._sides(record, node, self._traits(node))
        for arrives, leaves in ((back, onward), (onward, back)):
            if leaves.queue:
                yield leaves.port, QueueKey(leaves.port, leaves.queue)
            else:
                yield (
                    leaves.port,
                    self._meter_id(node, arrives, leaves) if arrives.customer else None,
                )

    def _add(
        self, rules: Rules, record: Record, node: str, traits: Traits, flows: bool = True
    ) -> None:
        is_prepared = bool(record.booking)
        if is_prepared:  # It gets only its queues, at the rate that it has if there is room.
            record = record._replace(rate_bps=record.contract.requested_bps)
        back, onward = self._sides(record, node, traits)
        cookie, is_ip = COOKIE | record.id, not record.contract.order.vlans
        for arrives, leaves, forward in ((back, onward, True), (onward, back, False)):
            if leaves.queue:
                limit = self._queue_limit(record, leaves, forward)
                rules.queues[QueueKey(leaves.port, leaves.queue)] = limit
            if is_prepared:
                continue
            meter: Actions = ()
            if _is_metered(arrives, leaves, traits):
                meter_id = self._meter_id(node, arrives, leaves)
                rules.meters[meter_id] = self._meter_limit(record, arrives, traits)
                meter = (("meter", meter_id),)
            if not flows:
                continue
            if arrives.customer:
                if is_ip:
                    entry = self._ip_entry(rules, record, arrives, leaves, forward, meter, traits)
                else:
                    entry = _circuit_entry(record, arrives, leaves, meter)
                for key, actions in entry:
                    rules.flows[key] = Flow(cookie, actions, record.flows_end_s)
                continue
            tagged = arriving(arrives.port, arrives.frames)
            for match, actions in forwarding(tagged, arrives, leaves):
                rules.flows[flow_key(_TAG, **match)] = Flow(cookie, actions)
            if leaves.queue and is_ip:
                marked = flow_key(_TAG + 1, **tagged, vlan_pcp=CONTROL_PCP)
                rules.flows[marked] = Flow(cookie, send(True, leaves, control=True))

    def _ip_entry(
        self,
        rules: Rules,
        record: Record,
        arrives: Side,
        leaves: Side,
        forward: bool,
        meter: Actions,
        traits: Traits,
    ) -> Iterator[tuple[FlowKey, Actions]]:
        """The flows that let packets in at one end. Their control meter is added to `rules`."""
        contract, near = record.contract, arrives.customer
        assert near
        control = carry = (*meter, *send(False, leaves))
        if traits.control_meters:
            meter_id = self._meter_id(near.node, arrives, leaves) + CONTROL_METERS
            rules.meters[meter_id] = limits.control_limit(record.id)
            control = (("meter", meter_id), *send(False, leaves, control=True))
        far = self.topology.ports[contract.destination if forward else contract.source]
        edge = arriving(arrives.port, None)
        ingress = ip_rules.Ingress(edge, near, far, contract.match, forward, record.slot)
        yield from ((key, control) for key in ingress.control())
        yield from ingress.data(carry, traits.conntrack)

    def _sides(self, record: Record, node: str, traits: Traits) -> tuple[Side, Side]:
        """A connection's two sides on a switch: toward its source, and toward its destination."""
        position, vlans = (
            record.route.nodes.index(node),
            record.contract.order.vlans or (None, None),
        )
        back = self._side(record, node, position - 1, vlans[0], traits)
        return back, self._side(record, node, position, vlans[1], traits)

    def _side(
        self, record: Record, node: str, hop: int, frames: Vlan | None, traits: Traits
    ) -> Side:
        if not 0 <= hop < len(record.vlans):
            default = self.topology.ports[node]
            return Side(traits.number(default.number), frames, customer=default)
        link, label = self.topology.ledger_links[record.route.links[hop]], record.vlans[hop]
        port = traits.number(link.port_at(node))
        queue = label if self.has_queues and link.capacity_bps < UNLIMITED_BPS else 0
        if link.target in self.topology.nodes:
            return Side(port, label, link.index, label, queue)
        return Side(port, frames, link.index, label, queue, self.topology.ports[link.target])

    def _meter_id(self, node: str, arrives: Side, leaves: Side) -> int:
        if arrives.link is not None:
            return self.meter_ids[node].of(arrives.link, arrives.label, inward=True)
        assert leaves.link is not None, "a default port leads to some link"
        return self.meter_ids[node].of(leaves.link, leaves.label)

    def _queue_limit(self, record: Record, leaves: Side, forward: bool) -> Limit:
        assert leaves.link is not None
        rate_bps, ceiling_bps, frames = self._scaled(record.rate_bps), 0, ""
        if self._lend_idle:
            capacity_bps = self.topology.ledger_links[leaves.link].capacity_bps
            ceiling_bps = self._scaled(min(capacity_bps, self._ceiling_bps(record)))
        if record.contract.order.vlans:
            frames = f"vlan={leaves.frames}"
        elif leaves.customer:
            contract = record.contract
            far = self.topology.ports[contract.source if forward else contract.destination]
            frames = ip_rules.describe_packets(far, contract.match, forward)
        return limits.queue_limit(record.id, rate_bps, ceiling_bps, frames)

    def _meter_limit(self, record: Record, arrives: Side, traits: Traits) -> Limit:
        assert arrives.customer
        rate_bps = self._ceiling_bps(record) * self.rate_scale
        return limits.meter_limit(record.id, rate_bps, traits.mtu(arrives.customer.number))

    def _ceiling_bps(self, record: Record) -> int:
        return record.contract.requested_bps if self._lend_idle else record.rate_bps

    def _scaled(self, rate_bps: int) -> int:
        return max(limits.MIN_QUEUE_BPS, round(rate_bps * self.rate_scale))


def _circuit_entry(
    record: Record, arrives: Side, leaves: Side, meter: Actions
) -> Iterator[tuple[FlowKey, Actions]]:
    """The flows that let a circuit's frames in at one end."""
    matches = [arriving(arrives.port, arrives.frames)]
    if arrives.frames == "untagged":  # A tag with VLAN 0 gives a priority and no VLAN.
        matches.append(arriving(arrives.port, 0))
    for edge in matches:
        # Drop double-tagged frames. Once the outer tag is removed, the inner one would select
        # another circuit at the far port.
        if edge.get("vlan_vid") and "untagged" in (record.contract.order.vlans or ()):
            yield from ((flow_key(_TAG + 1, **edge, eth_type=kind), ()) for kind in TAG_TYPES)
        for match, actions in forwarding(edge, arrives, leaves):
            yield flow_key(_TAG, **match), (*meter, *actions)


def _is_metered(arrives: Side, leaves: Side, traits: Traits) -> bool:
    """Whether frames that enter from a customer need a meter on this switch.

    They do if they leave by no queue. They also do if they leave straight to another customer on
    the userspace datapath, where the queue is picked from headers that the sender controls.
    """
    return bool(arrives.customer and (not leaves.queue or (leaves.customer and traits.userspace)))
