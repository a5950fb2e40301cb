"""The rule builder: what a switch should hold. It sends nothing, and serves install and repair.

At its first switch a connection's packets get a VLAN tag. Each later switch matches on port and
tag alone, swaps the tag for the next link's, and picks the queue with that same number.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache
from ipaddress import IPv4Network
from typing import Literal, NamedTuple

from provisioner_app.control.record import Record
from provisioner_app.core.match import PacketMatch
from provisioner_app.core.topology import Topology

COOKIE = 0x5052 << 48  # "PR"; the low bits hold the connection's id, or 0 for the LLDP rules.
COOKIE_MASK = 0xFFFF << 48
MIN_QUEUE_BPS = 12_000  # The lowest rate that Linux HTB queues keep in Open vSwitch.
METERS_PER_PORT = 4096
TO_CONTROLLER = 0xFFFFFFFD

TAGGED, UNTAGGED = 0x1000, 0
_IPV4, _ARP, LLDP = 0x0800, 0x0806, 0x88CC
_IP_PROTOCOLS = {"icmp": 1, "tcp": 6, "udp": 17}

# Priorities: the more specific match wins. ARP rules take one each, from theirs upward.
_ANY_IP, _PROTOCOL, _REPLY_PORT, _PORT, _TAG, _LLDP, _FIRST_ARP = 100, 200, 300, 400, 500, 600, 1000

Fields = frozenset[tuple[str, object]]
Action = tuple[str, int]


class FlowKey(NamedTuple):
    priority: int
    match: Fields


class Flow(NamedTuple):
    """`end_s` becomes a hard timeout, so that a connection ends even while no controller runs."""

    cookie: int
    actions: tuple[Action, ...]
    end_s: float | None = None


class QueueKey(NamedTuple):
    port: int
    queue: int


class Limit(NamedTuple):
    """The rate of a queue or a meter, as the switch should keep it."""

    connection_id: int
    rate_bps: int


@dataclass
class Rules:
    """For one switch. `capacities` is by port, and only in the rules of a whole switch."""

    flows: dict[FlowKey, Flow] = field(default_factory=dict)
    queues: dict[QueueKey, Limit] = field(default_factory=dict)
    meters: dict[int, Limit] = field(default_factory=dict)
    capacities: dict[int, int] = field(default_factory=dict)


class _Hop(NamedTuple):
    link: int
    port: int
    vlan: int


@dataclass(frozen=True)
class RuleBuilder:
    topology: Topology
    enforcement: Literal["queues", "meters"] = "queues"
    rate_scale: float = 1.0

    def whole_switch(self, node: str, records: Iterable[Record]) -> Rules:
        """Everything of ours that belongs on a switch which these connections cross."""
        rules = Rules()
        for _, index in self.topology.neighbours[node]:
            link = self.topology.links[index]
            port = link.port_at(node)
            key = _key(_LLDP, in_port=port, vlan_vid=UNTAGGED, eth_type=LLDP)
            rules.flows[key] = Flow(COOKIE, (("output", TO_CONTROLLER),))
            if self.enforcement == "queues":
                rules.capacities[port] = self._scaled(link.capacity_bps)
        for record in records:
            self._add(rules, record, record.path.nodes.index(node))
        return rules

    def by_switch(self, records: Iterable[Record]) -> dict[str, Rules]:
        """These connections' rules on each switch that they cross."""
        rules: dict[str, Rules] = {}
        for record in records:
            for position, node in enumerate(record.path.nodes):
                self._add(rules.setdefault(node, Rules()), record, position)
        return rules

    def meter_id(self, node: str, link: int, vlan: int) -> int:
        rank = [index for _, index in self.topology.neighbours[node]].index(link)
        return (rank + 1) * METERS_PER_PORT + vlan

    def owns_meter(self, node: str, meter_id: int) -> bool:
        """Meters have no cookie, so a range of ids is ours: a block for each link."""
        return 1 <= meter_id // METERS_PER_PORT <= len(self.topology.neighbours[node])

    def _add(self, rules: Rules, record: Record, position: int) -> None:
        node = record.path.nodes[position]
        back, onward = self._hop(record, node, position - 1), self._hop(record, node, position)
        limit = Limit(record.id, self._scaled(record.rate_bps))
        for arrives, leaves, forward in ((back, onward, True), (onward, back, False)):
            if leaves and self.enforcement == "queues":
                rules.queues[QueueKey(leaves.port, leaves.vlan)] = limit
            if arrives:
                key = _key(_TAG, in_port=arrives.port, vlan_vid=TAGGED | arrives.vlan)
                actions = self._send_on(leaves) if leaves else self._deliver(record, node)
                rules.flows[key] = Flow(COOKIE | record.id, actions)
            elif leaves:
                self._add_ingress(rules, record, leaves, forward, limit)

    def _add_ingress(
        self, rules: Rules, record: Record, hop: _Hop, forward: bool, limit: Limit
    ) -> None:
        ends = record.path.nodes[0], record.path.nodes[-1]
        here, there = ends if forward else ends[::-1]
        match = record.contract.match
        actions = self._send_on(hop)
        if not match.vlan:
            actions = (("push_vlan", 0), *actions)
        if self.enforcement == "meters":
            meter_id = self.meter_id(here, hop.link, hop.vlan)
            rules.meters[meter_id] = limit
            actions = (("meter", meter_id), *actions)
        for key in self._ingress_keys(here, there, match, forward, record.slot):
            rules.flows[key] = Flow(COOKIE | record.id, actions, record.contract.end_s)

    def _ingress_keys(
        self, here: str, there: str, match: PacketMatch, forward: bool, slot: int
    ) -> Iterator[FlowKey]:
        node = self.topology.nodes[here]
        if match.vlan:
            yield _key(_TAG, in_port=node.edge_port, vlan_vid=TAGGED | match.vlan)
            return
        near, far = _masked(node.prefix), _masked(self.topology.nodes[there].prefix)
        edge = {"in_port": node.edge_port, "vlan_vid": UNTAGGED}
        # ARP rides the connection, so hosts keep finding each other while no controller runs.
        yield _key(_FIRST_ARP + slot, **edge, eth_type=_ARP, arp_spa=near, arp_tpa=far)
        priority = _ANY_IP
        fields = {"eth_type": _IPV4, "ipv4_src": near, "ipv4_dst": far}
        if match.protocol:
            priority, fields["ip_proto"] = _PROTOCOL, _IP_PROTOCOLS[match.protocol]
        if match.port:
            priority, side = (_PORT, "dst") if forward else (_REPLY_PORT, "src")
            fields[f"{match.protocol}_{side}"] = match.port
        yield _key(priority, **edge, **fields)

    def _send_on(self, hop: _Hop) -> tuple[Action, ...]:
        queue = (("queue", hop.vlan),) if self.enforcement == "queues" else ()
        return (("set_vlan", hop.vlan), *queue, ("output", hop.port))

    def _deliver(self, record: Record, node: str) -> tuple[Action, ...]:
        own_tag = record.contract.match.vlan
        untag = ("set_vlan", own_tag) if own_tag else ("pop_vlan", 0)
        return untag, ("output", self.topology.nodes[node].edge_port)

    def _hop(self, record: Record, node: str, number: int) -> _Hop | None:
        if not 0 <= number < len(record.vlans):
            return None
        link = record.path.links[number]
        return _Hop(link, self.topology.links[link].port_at(node), record.vlans[number])

    def _scaled(self, rate_bps: int) -> int:
        scaled = round(rate_bps * self.rate_scale)
        if self.enforcement == "meters":  # Meters count in kbit/s.
            return max(1, round(scaled / 1000)) * 1000
        return max(MIN_QUEUE_BPS, scaled)


def connection_of(cookie: int) -> int:
    return cookie & ~COOKIE_MASK


def _key(priority: int, **fields: object) -> FlowKey:
    return FlowKey(priority, frozenset(fields.items()))


@cache
def _masked(prefix: str) -> object:
    """A prefix in the form in which switches report it."""
    network = IPv4Network(prefix)
    address = str(network.network_address)
    return address if network.prefixlen == 32 else (address, str(network.netmask))
