"""The rule builder: what a switch should hold. It sends nothing, and serves install and repair.

At its first switch a connection's packets get a VLAN tag. Each later switch matches on port and
tag alone, swaps the tag for the next link's, and picks the queue with that same number.

ARP and ICMP errors serve every connection between two nodes, so they must not wait in a full queue.
They are metered at the first switch, marked, and share a control queue on each link.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache
from ipaddress import IPv4Network
from math import ceil
from typing import Literal, NamedTuple

from provisioner_app.control.record import Record
from provisioner_app.core.topology import Topology
from provisioner_app.switches import fragments

COOKIE = 0x5052 << 48  # "PR"; the low bits hold the connection's id, or 0 for the LLDP rules.
COOKIE_MASK = 0xFFFF << 48
MIN_QUEUE_BPS = 12_000  # The lowest rate that Linux HTB queues keep in Open vSwitch.
METERS_PER_PORT = 4096
DEFAULT_QUEUE = 0  # For the switch's own LLDP and BFD.
CONTROL_QUEUE = 4095  # For ARP and ICMP errors.
CONTROL_METERS = 0x5052 << 16  # The first of their ids.
CONTROL_PCP = 7
TO_CONTROLLER = 0xFFFFFFFD

TAGGED, UNTAGGED = 0x1000, 0
_IPV4, _ARP, LLDP = 0x0800, 0x0806, 0x88CC
_CONTROL_BPS = 64_000  # For each direction between two nodes: about 130 ARP frames a second.
_LOWEST_FLOOR_BPS, _HIGHEST_FLOOR_BPS = 256_000, 10_000_000
_ICMP_ERRORS = (3, 11)  # Unreachable, which "fragmentation needed" is a kind of; time exceeded.
_JUMBO_MTU, _FRAMING_BYTES = 9216, 22
_METER_BURST_S = 0.25  # A policer drops rather than delays, and TCP needs this much slack.
_IP_PROTOCOLS = {"icmp": 1, "tcp": 6, "udp": 17}

# Priorities: the more specific match wins. Rules that all connections between two
# nodes share, such as ARP's, take one each, from theirs upward.
_ANY_IP, _PROTOCOL, _REPLY_PORT, _PORT, _TAG, _LLDP, _SHARED = 100, 200, 300, 400, 500, 600, 1000
_FRAGMENT = 20_000  # Above the last of those.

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
    """The rate of a queue or a meter, as the switch should keep it.

    A queue with a `ceiling_bps` may go up to that while its link has room. Meters have a burst.
    """

    connection_id: int
    rate_bps: int
    ceiling_bps: int = 0
    burst_kbit: int = 0


class Traits(NamedTuple):
    """What one switch's rules depend on, beside the books. `number` gives a port's own number."""

    number: Callable[[int], int] = int
    edge_mtu: int | None = None
    control_meters: bool = True
    conntrack: bool = True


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
    traits: Callable[[str], Traits] = lambda _: Traits()

    def whole_switch(self, node: str, records: Iterable[Record]) -> Rules:
        """Everything of ours that belongs on a switch which these connections cross."""
        rules, traits = Rules(), self.traits(node)
        for _, index in self.topology.neighbours[node]:
            link = self.topology.links[index]
            port = traits.number(link.port_at(node))
            key = _key(_LLDP, in_port=port, vlan_vid=UNTAGGED, eth_type=LLDP)
            rules.flows[key] = Flow(COOKIE, (("output", TO_CONTROLLER),))
            if self.enforcement == "queues":
                capacity = rules.capacities[port] = self._scaled(link.capacity_bps)
                floor = Limit(0, floor_bps(capacity), ceiling_bps=capacity)
                for queue in (DEFAULT_QUEUE, CONTROL_QUEUE):
                    rules.queues[QueueKey(port, queue)] = floor
        for record in records:
            self._add(rules, record, record.path.nodes.index(node), traits)
        return rules

    def by_switch(self, records: Iterable[Record]) -> dict[str, Rules]:
        """These connections' rules on each switch that they cross."""
        rules: dict[str, Rules] = {}
        for record in records:
            for position, node in enumerate(record.path.nodes):
                self._add(rules.setdefault(node, Rules()), record, position, self.traits(node))
        return rules

    def meter_id(self, node: str, link: int, vlan: int) -> int:
        rank = [index for _, index in self.topology.neighbours[node]].index(link)
        return (rank + 1) * METERS_PER_PORT + vlan

    def owns_meter(self, node: str, meter_id: int) -> bool:
        """Meters have no cookie, so two ranges of ids are ours, with a block for each link."""
        if meter_id >= CONTROL_METERS:
            meter_id -= CONTROL_METERS
        elif self.enforcement != "meters":
            return False
        return 1 <= meter_id // METERS_PER_PORT <= len(self.topology.neighbours[node])

    def _add(self, rules: Rules, record: Record, position: int, traits: Traits) -> None:
        node, cookie = record.path.nodes[position], COOKIE | record.id
        back, onward = (self._hop(record, node, hop, traits) for hop in (position - 1, position))
        has_queues = self.enforcement == "queues"
        for arrives, leaves, forward in ((back, onward, True), (onward, back, False)):
            if leaves and has_queues:
                limit = Limit(record.id, self._scaled(record.rate_bps))
                rules.queues[QueueKey(leaves.port, leaves.vlan)] = limit
            if arrives:
                tagged = {"in_port": arrives.port, "vlan_vid": TAGGED | arrives.vlan}
                actions = self._send_on(leaves) if leaves else self._deliver(record, node, traits)
                rules.flows[_key(_TAG, **tagged)] = Flow(cookie, actions)
                if leaves and has_queues and not record.contract.match.vlan:
                    marked = _key(_TAG + 1, **tagged, vlan_pcp=CONTROL_PCP)
                    rules.flows[marked] = Flow(cookie, self._send_on(leaves, CONTROL_QUEUE))
            elif leaves:
                for key, actions in self._ingress(rules, record, leaves, forward, traits):
                    rules.flows[key] = Flow(cookie, actions, record.contract.end_s)

    def _ingress(
        self, rules: Rules, record: Record, hop: _Hop, forward: bool, traits: Traits
    ) -> Iterator[tuple[FlowKey, tuple[Action, ...]]]:
        """The flows that let packets in at one end. Their meters are added to `rules`."""
        ends = record.path.nodes[0], record.path.nodes[-1]
        here, there = map(self.topology.nodes.__getitem__, ends if forward else ends[::-1])
        match, edge_port = record.contract.match, traits.number(here.edge_port)
        meter_id = self.meter_id(here.id, hop.link, hop.vlan)
        carry = self._send_on(hop) if match.vlan else (("push_vlan", 0), *self._send_on(hop))
        if self.enforcement == "meters":
            rate_bps = self._scaled(record.rate_bps)
            rules.meters[meter_id] = Limit(record.id, rate_bps, 0, _burst_kbit(rate_bps, traits))
            carry = (("meter", meter_id), *carry)
        if match.vlan:
            yield _key(_TAG, in_port=edge_port, vlan_vid=TAGGED | match.vlan), carry
            return

        control = carry
        if traits.control_meters:
            meter_id += CONTROL_METERS
            rules.meters[meter_id] = Limit(record.id, _CONTROL_BPS, 0, _CONTROL_BPS // 1000)
            marked = ("meter", meter_id), ("push_vlan", 0), ("set_pcp", CONTROL_PCP)
            control = (*marked, *self._send_on(hop, CONTROL_QUEUE))
        edge, shared = {"in_port": edge_port, "vlan_vid": UNTAGGED}, _SHARED + record.slot
        near, far = _masked(here.prefix), _masked(there.prefix)
        # ARP follows the connection, so hosts keep finding each other while no controller runs.
        yield _key(shared, **edge, eth_type=_ARP, arp_spa=near, arp_tpa=far), control
        outward = {**edge, "eth_type": _IPV4, "ipv4_dst": far}
        for kind in _ICMP_ERRORS:  # From any address, since a router sends them from its own.
            yield _key(shared, **outward, ip_proto=_IP_PROTOCOLS["icmp"], icmpv4_type=kind), control

        priority, fields = _ANY_IP, outward | {"ipv4_src": near}
        if match.protocol:
            priority, fields["ip_proto"] = _PROTOCOL, _IP_PROTOCOLS[match.protocol]
        if not match.port:
            yield _key(priority, **fields), carry
            return
        priority, side = (_PORT, "dst") if forward else (_REPLY_PORT, "src")
        yield _key(priority, **fields, **{f"{match.protocol}_{side}": match.port}), carry
        if match.protocol == "udp" and traits.conntrack:
            for stage, actions in fragments.reassembly():
                yield _key(shared, **fields, **stage), actions
            stage, actions = fragments.marking(side, match.port, mark := record.slot + 1)
            yield _key(_FRAGMENT + priority, **fields, **stage), actions
            yield _key(_FRAGMENT, **fields, **fragments.marked(mark)), carry

    def _send_on(self, hop: _Hop, queue: int | None = None) -> tuple[Action, ...]:
        queued = (("queue", queue or hop.vlan),) if self.enforcement == "queues" else ()
        return (("set_vlan", hop.vlan), *queued, ("output", hop.port))

    def _deliver(self, record: Record, node: str, traits: Traits) -> tuple[Action, ...]:
        own_tag = record.contract.match.vlan
        untag = ("set_vlan", own_tag) if own_tag else ("pop_vlan", 0)
        return untag, ("output", traits.number(self.topology.nodes[node].edge_port))

    def _hop(self, record: Record, node: str, number: int, traits: Traits) -> _Hop | None:
        if not 0 <= number < len(record.vlans):
            return None
        link = record.path.links[number]
        port = traits.number(self.topology.links[link].port_at(node))
        return _Hop(link, port, record.vlans[number])

    def _scaled(self, rate_bps: int) -> int:
        scaled = round(rate_bps * self.rate_scale)
        if self.enforcement == "meters":  # Meters count in kbit/s.
            return max(1, round(scaled / 1000)) * 1000
        return max(MIN_QUEUE_BPS, scaled)


def trial_of_conntrack() -> tuple[FlowKey, Flow]:
    """A flow that only a switch which can follow fragments would accept."""
    stage, actions = fragments.marking("dst", 1, 1)
    return _key(0, eth_type=_IPV4, ip_proto=_IP_PROTOCOLS["udp"], **stage), Flow(COOKIE, actions)


def floor_bps(capacity_bps: int) -> int:
    """What the default and the control queue are each sure of. Seldom used, it is not booked."""
    return min(
        capacity_bps // 2, max(_LOWEST_FLOOR_BPS, min(_HIGHEST_FLOOR_BPS, capacity_bps // 100))
    )


def _burst_kbit(rate_bps: int, traits: Traits) -> int:
    two_frames_bits = 2 * 8 * ((traits.edge_mtu or _JUMBO_MTU) + _FRAMING_BYTES)
    return ceil(max(32_000, two_frames_bits, rate_bps * _METER_BURST_S) / 1000)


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
