"""The flows that let an IP connection's packets in at one of its ports."""

from collections.abc import Iterator
from functools import cache, lru_cache
from ipaddress import IPv6Network
from itertools import product
from typing import NamedTuple

from provisioner_app.core.graph.port import Port, Prefix
from provisioner_app.core.terms.match import PacketMatch
from provisioner_app.switches.rules import fragments
from provisioner_app.switches.rules.entries import (
    COOKIE,
    TAGGED,
    TO_TABLE,
    Actions,
    Fields,
    Flow,
    FlowKey,
    Match,
    flow_key,
)
from provisioner_app.switches.rules.protocol_numbers import (
    ADVERTISEMENT,
    ARP_TYPE,
    ICMP_ERRORS,
    IP_TYPES,
    PROTOCOLS,
    SOLICITATION,
)

# Flow priorities: the more specific match wins. Some matches, such as ARP's, are the same for all
# connections between two ports. Each connection has its own copy, at _SHARED plus its slot.
_ANY_IP, _PROTOCOL, _REPLY_PORT, _PORT, _SHARED = 100, 200, 300, 400, 1000
_TO_ALL_PEERS, _FRAGMENT = 18_000, 20_000  # These are above every slot.
_PRIORITY_TAG, _ANNOUNCEMENT = 50, 700  # These get only the frames that no connection matches.

_ICMPV6: Match = {"eth_type": IP_TYPES[6], "ip_proto": PROTOCOLS[6]["icmp"]}
_SOLICITED = _ICMPV6 | {"icmpv6_type": SOLICITATION}
_ADVERTISED = _ICMPV6 | {"icmpv6_type": ADVERTISEMENT}
_LINK_LOCAL = IPv6Network("fe80::/10")
_ALL_NODES, _BROADCAST = "ff02::1", "ff:ff:ff:ff:ff:ff"
_PAIRS_KEPT = 1024  # All the connections between two ports share these matches.


class Ingress(NamedTuple):
    """One direction of a connection. `edge` matches the untagged frames of the `near` port."""

    edge: Match
    near: Port
    far: Port
    match: PacketMatch
    forward: bool
    slot: int

    def control(self) -> Iterator[FlowKey]:
        """The matches for ARP, neighbour discovery and ICMP errors.

        These packets take the connection's path, so hosts find each other even with no controller.
        """
        for match in _control_matches_at(frozenset(self.edge.items()), self.near, self.far):
            yield FlowKey(_SHARED + self.slot, match)

    def data(self, carry: Actions, conntrack: bool) -> Iterator[tuple[FlowKey, Actions]]:
        protocol, port = self.match.protocol, self.match.port
        side = "dst" if self.forward else "src"
        for version, addresses in _address_matches(self.near, self.far):
            priority, own = _ANY_IP, dict[str, object]()
            if protocol:
                priority, own["ip_proto"] = _PROTOCOL, PROTOCOLS[version][protocol]
            if port:
                priority, own[f"{protocol}_{side}"] = _PORT if self.forward else _REPLY_PORT, port
            pair = self.edge | addresses
            yield flow_key(priority, **pair, **own), carry
            # Later fragments have no port, and in IPv6 a switch sees no protocol either.
            if conntrack and protocol == "udp" and (port or version == 6):
                pair |= {"ip_proto": own["ip_proto"]} if version == 4 else {}
                yield from self._fragments(pair, priority, side, carry)

    def _fragments(
        self, pair: Match, priority: int, side: str, carry: Actions
    ) -> Iterator[tuple[FlowKey, Actions]]:
        for stage, actions in fragments.reassembly():
            yield flow_key(_SHARED + self.slot, **pair, **stage), actions
        stage, actions = fragments.marking(side, self.match.port, mark := self.slot + 1)
        yield flow_key(_FRAGMENT + priority, **pair, **stage), actions
        yield flow_key(_FRAGMENT, **pair, **fragments.marked(mark)), carry


def for_all_peers(edge: Match, port: Port, version: int) -> Iterator[FlowKey]:
    """The matches for a port's address announcements, which go to all its peers.

    An announcement is a gratuitous ARP or an unsolicited neighbour advertisement, by which an
    address moves. A flow cannot compare two fields, so ARP requests among the port's own addresses
    match too. So does the reply to a neighbour that asked from a link-local address, as routers do.
    """
    for own in port.networks(version):
        if version == 4:
            arp = {"eth_type": ARP_TYPE, "eth_dst": _BROADCAST, **_within("arp_spa", own)}
            yield flow_key(_ANNOUNCEMENT, **edge, **arp, **_within("arp_tpa", own))
        else:
            advertised = edge | _ADVERTISED | _within("ipv6_nd_target", own)
            yield flow_key(_ANNOUNCEMENT, **advertised, ipv6_dst=_ALL_NODES)
            yield flow_key(_TO_ALL_PEERS, **advertised, **_within("ipv6_dst", _LINK_LOCAL))


def without_priority_tag() -> tuple[FlowKey, Flow]:
    """The flow that strips a tag with VLAN 0, so that no other flow needs a second match for it."""
    return flow_key(_PRIORITY_TAG, vlan_vid=TAGGED), Flow(
        COOKIE, (("pop_vlan", 0), ("output", TO_TABLE))
    )


def resubmit_test_flow() -> tuple[FlowKey, Flow]:
    key, flow = without_priority_tag()
    return key._replace(priority=0), flow


def describe_packets(far: Port, match: PacketMatch, forward: bool) -> str:
    """Describe the packets that leave toward a customer, in the form that the classifier parses."""
    words = [f"from={','.join(far.prefixes)}"]
    words += [f"protocol={match.protocol}"] if match.protocol else []
    words += [f"{'dport' if forward else 'sport'}={match.port}"] if match.port else []
    return " ".join(words)


def conntrack_test_flow() -> tuple[FlowKey, Flow]:
    """A flow that only a switch which can follow fragments would accept."""
    stage, actions = fragments.marking("dst", 1, 1)
    key = flow_key(0, eth_type=IP_TYPES[4], ip_proto=PROTOCOLS[4]["udp"], **stage)
    return key, Flow(COOKIE, actions)


@lru_cache(_PAIRS_KEPT)
def _control_matches_at(edge: Fields, near: Port, far: Port) -> tuple[Fields, ...]:
    return tuple(edge.union(fields.items()) for fields in _control_matches(near, far))


def _control_matches(near: Port, far: Port) -> Iterator[Match]:
    """Senders are held to their own prefixes, or one could answer for another's address."""
    for ours, theirs in product(near.networks(4), far.networks(4)):
        yield {"eth_type": ARP_TYPE, **_within("arp_spa", ours), **_within("arp_tpa", theirs)}
    for ours, theirs in product(near.networks(6), far.networks(6)):
        for asker in (ours, _LINK_LOCAL):
            yield _SOLICITED | _within("ipv6_src", asker) | _within("ipv6_nd_target", theirs)
        yield _ADVERTISED | _within("ipv6_nd_target", ours) | _within("ipv6_dst", theirs)
    for version in filter(near.networks, (4, 6)):
        icmp = {"eth_type": IP_TYPES[version], "ip_proto": PROTOCOLS[version]["icmp"]}
        # From any address, since a router sends them from its own.
        for theirs, kind in product(far.networks(version), ICMP_ERRORS[version]):
            yield {**icmp, f"icmpv{version}_type": kind, **_within(f"ipv{version}_dst", theirs)}


@lru_cache(_PAIRS_KEPT)
def _address_matches(near: Port, far: Port) -> tuple[tuple[int, Match], ...]:
    """The match for each pair of the two ports' prefixes, with its IP version."""
    return tuple(
        (version, _packets(version, ours, theirs))
        for version in (4, 6)
        for ours, theirs in product(near.networks(version), far.networks(version))
    )


def _packets(version: int, source: Prefix, destination: Prefix) -> Match:
    ends = _within(f"ipv{version}_src", source) | _within(f"ipv{version}_dst", destination)
    return {"eth_type": IP_TYPES[version], **ends}


@cache
def _within(field: str, prefix: Prefix) -> Match:
    """A match on a prefix, in the form in which switches report it."""
    address = str(prefix.network_address)
    if prefix.prefixlen == prefix.max_prefixlen:
        return {field: address}
    return {field: (address, str(prefix.netmask))} if prefix.prefixlen else {}
