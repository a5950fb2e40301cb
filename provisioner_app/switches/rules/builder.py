"""The rule builder: what a switch should hold. It sends nothing, and serves install and repair.

At its first switch a connection's frames get a VLAN tag. Each later switch matches on port and
tag alone, swaps the tag for the next link's, and picks the queue with that same number.

ARP and its like serve every IP connection between two ports, so they must not wait in a full queue.
They are metered at the first switch, marked, and share a control queue on each link.

On a link that carries a backup, a queue is sure only of its connection's minimum, and borrows the
rest of its rate. It gets all of that until a failure, and then the backups have their room at once.
"""

from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from functools import cache
from itertools import permutations
from operator import attrgetter
from typing import Literal

from provisioner_app.control.model.record import Record
from provisioner_app.core.graph.port import TAG_TYPES, Port
from provisioner_app.core.graph.topology import UNLIMITED_BPS, Topology
from provisioner_app.switches.rules import failover, ip_rules, limits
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
from provisioner_app.switches.rules.legs import Legs, Sides, backup_links, switches_of
from provisioner_app.switches.rules.meter_ids import CONTROL_METERS, MeterIds
from provisioner_app.switches.rules.peers import Peers
from provisioner_app.switches.rules.protocol_numbers import CONTROL_PCP, CONTROL_QUEUE
from provisioner_app.switches.rules.sides import Side, arriving, forwarding, send

_TAG, _LLDP = 500, 600  # Flow priorities. The priorities for IP are in `ip_rules`.

LimitKey = QueueKey | int  # A queue, or a meter's id.
Pace = Callable[[Sequence[Record]], Iterator[Record]]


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

    def whole_switch(self, node: str, records: Sequence[Record], pace: Pace = iter) -> Rules:
        """All our rules for one switch, given the connections that cross it.

        `pace` goes through the records, and may let other threads run meanwhile.
        """
        rules, legs = Rules(), self._legs(node)
        traits = legs.traits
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
        with_backups = {link for record in records for link in backup_links(record, self.topology)}
        for record in pace(records):
            self._add(rules, record, legs, with_backups)
            for end in record.contract.order.ports:
                ending_at[end].append(record)
        for edge in self.topology.ports_at(node):
            self.add_shared(rules, edge, Peers.of(edge, ending_at[edge.id]))
        return rules

    def by_switch(
        self,
        records: Iterable[Record],
        limits_only: Container[int] = (),
        with_backups: Container[int] = (),
    ) -> defaultdict[str, Rules]:
        """These connections' own rules on each switch that they cross.

        Connections in `limits_only` get only their queues and meters: a throttle changes no flow.
        `with_backups` are the links that carry a backup.
        """
        found, legs = defaultdict[str, Rules](Rules), cache(self._legs)
        for record in records:
            for node in switches_of(record, self.topology):
                self._add(
                    found[node], record, legs(node), with_backups, record.id not in limits_only
                )
        return found

    def add_shared(self, rules: Rules, port: Port, peers: Peers) -> None:
        """Add the rules that a port has for all its IP connections together."""
        legs = self._legs(port.node)
        traits = legs.traits
        edge = arriving(traits.number(port.number), None)
        meter_id = self.meter_ids[port.node].shared_by(port)
        meter_id += CONTROL_METERS if traits.control_meters else 0
        for version in filter(port.networks, (4, 6)):
            actions: list[Action] = []
            for record in peers.with_ip_version(version, self.topology):
                sides = legs.working(record)
                assert sides
                leaves = sides[record.contract.source == port.id]
                actions += send(False, leaves, traits.control_meters)
                actions += [] if leaves.customer else [("pop_vlan", 0)]
            if actions and (traits.control_meters or not self.has_queues):
                rules.meters[meter_id] = limits.control_limit(0)
                actions.insert(0, ("meter", meter_id))
            for key in ip_rules.for_all_peers(edge, port, version) if actions else ():
                rules.flows[key] = Flow(COOKIE, tuple(actions), peers.end_s)

    def limits_at(self, record: Record, node: str) -> Iterator[tuple[int, LimitKey | None]]:
        """The ports by which a connection may leave a switch, each with a queue or meter."""
        legs = self._legs(node)
        for arrives, leaves in permutations(legs.working(record) or (), 2):
            if leaves.queue:
                yield leaves.port, QueueKey(leaves.port, leaves.queue)
            else:
                yield (
                    leaves.port,
                    self._meter_id(node, arrives, leaves) if arrives.customer else None,
                )
        for side in legs.backup(record):
            yield side.port, QueueKey(side.port, side.queue) if side.queue else None

    def _legs(self, node: str) -> Legs:
        return Legs(self.topology, node, self._traits(node), self.meter_ids[node], self.has_queues)

    def _add(
        self,
        rules: Rules,
        record: Record,
        legs: Legs,
        with_backups: Container[int],
        flows: bool = True,
    ) -> None:
        is_prepared = bool(record.booking)
        if is_prepared:  # It gets only its queues, at the rate that it has if there is room.
            record = record._replace(rate_bps=record.contract.requested_bps)
        sides, traits = legs.working(record), legs.traits
        if legs.has_backup(record):
            backup = legs.backup(record)
            for side in filter(attrgetter("queue"), backup):
                rules.queues[QueueKey(side.port, side.queue)] = self._backup_limit(record, side)
            if flows and not is_prepared:
                _add_failover(rules, record, sides, backup)
        if not sides:
            return
        back, onward = sides
        for arrives, leaves, forward in ((back, onward, True), (onward, back, False)):
            if leaves.queue:
                limit = self._queue_limit(record, leaves, forward, leaves.link in with_backups)
                rules.queues[QueueKey(leaves.port, leaves.queue)] = limit
            if is_prepared:
                continue
            meter: Actions = ()
            if _is_metered(arrives, leaves, traits):
                meter_id = self._meter_id(legs.node, arrives, leaves)
                rules.meters[meter_id] = self._meter_limit(record, arrives, traits)
                meter = (("meter", meter_id),)
            if not flows:
                continue
            if not arrives.customer:
                rules.flows.update(_from_link(record, arrives, leaves))
                continue
            if record.contract.order.vlans:
                entry = _circuit_entry(record, arrives, leaves, meter)
            else:
                entry = self._ip_entry(rules, record, arrives, leaves, forward, meter, traits)
            for key, actions in entry:
                rules.flows[key] = Flow(COOKIE | record.id, actions, record.flows_end_s)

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

    def _meter_id(self, node: str, arrives: Side, leaves: Side) -> int:
        if arrives.link is not None:
            return self.meter_ids[node].of(arrives.link, arrives.label, inward=True)
        assert leaves.link is not None, "a default port leads to some link"
        return self.meter_ids[node].of(leaves.link, leaves.label)

    def _queue_limit(self, record: Record, leaves: Side, forward: bool, gives_way: bool) -> Limit:
        """A queue that `gives_way` is on a link that carries a backup."""
        contract, frames = record.contract, _tags(record, leaves)
        if leaves.customer and not frames:
            far = self.topology.ports[contract.source if forward else contract.destination]
            frames = ip_rules.describe_packets(far, contract.match, forward)
        rate_bps = self._scaled(record.rate_bps)
        if gives_way and record.rate_bps > contract.min_bps:
            # It is lent nothing. A queue has one priority for all that it borrows, so it could take
            # from the booked rates of others, which they borrow too.
            return limits.queue_limit(record.id, self._scaled(contract.min_bps), rate_bps, frames)
        ceiling_bps = self._ceiling_on(leaves, record) if self._lend_idle else 0
        return limits.queue_limit(record.id, rate_bps, ceiling_bps, frames, borrows_last=gives_way)

    def _backup_limit(self, record: Record, leaves: Side) -> Limit:
        """Beyond its minimum, a connection that has failed over takes nothing from the others."""
        rates = self._scaled(record.contract.min_bps), self._ceiling_on(leaves, record)
        frames = _tags(record, leaves)
        return limits.queue_limit(record.id, *rates, frames, borrows_last=True)

    def _ceiling_on(self, leaves: Side, record: Record) -> int:
        assert leaves.link is not None
        capacity_bps = self.topology.ledger_links[leaves.link].capacity_bps
        return self._scaled(min(capacity_bps, self._ceiling_bps(record)))

    def _meter_limit(self, record: Record, arrives: Side, traits: Traits) -> Limit:
        assert arrives.customer
        rate_bps = self._ceiling_bps(record) * self.rate_scale
        return limits.meter_limit(record.id, rate_bps, traits.mtu(arrives.customer.number))

    def _ceiling_bps(self, record: Record) -> int:
        return record.contract.requested_bps if self._lend_idle else record.rate_bps

    def _scaled(self, rate_bps: int) -> int:
        return max(limits.MIN_QUEUE_BPS, round(rate_bps * self.rate_scale))


def _add_failover(rules: Rules, record: Record, sides: Sides | None, backup: list[Side]) -> None:
    """Add a protected connection's groups, and the flows for what has met a failure."""
    if sides is None:
        for arrives, leaves in permutations(backup):
            rules.flows.update(_from_link(record, arrives, leaves))
        return
    is_ip = not record.contract.order.vlans
    for near, far in permutations(sides):
        instead = failover.detour(near, backup)
        # What comes by the backup has arrived. What has turned back goes on back, or to the backup.
        onward = near if near.customer else failover.detour(far, backup)
        rules.flows.update(_from_link(record, instead, onward))
        if far.group:
            rules.groups.update(failover.groups(record.id, far, instead, not near.customer, is_ip))


def _from_link(record: Record, arrives: Side, leaves: Side) -> Iterator[tuple[FlowKey, Flow]]:
    """The flows for frames that come from another switch."""
    cookie, tagged = COOKIE | record.id, arriving(arrives.port, arrives.frames)
    for match, actions in forwarding(tagged, arrives, leaves):
        yield flow_key(_TAG, **match), Flow(cookie, actions)
    if leaves.queue and not record.contract.order.vlans:
        marked = flow_key(_TAG + 1, **tagged, vlan_pcp=CONTROL_PCP)
        yield marked, Flow(cookie, send(True, leaves, control=True))


def _tags(record: Record, leaves: Side) -> str:
    """What the classifier must be told of a queue's tags, beyond the queue's own number."""
    words = [f"vlan={leaves.frames}"] if record.contract.order.vlans else []
    return " ".join([*words, f"return={leaves.return_label}"] if leaves.return_label else words)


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
