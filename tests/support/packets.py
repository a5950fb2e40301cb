"""Traces a packet through the flow tables that the rule builder makes, as a switch would."""

from ipaddress import IPv4Address, IPv4Network
from typing import NamedTuple


class Packet(NamedTuple):
    source: str
    destination: str
    protocol: str = "icmp"
    port: int = 0
    source_port: int = 40000
    vlan: int = 0


def deliver(topology, tables, packet):
    """(the nodes that it crosses, the rates that limit it), or None if it is dropped."""
    near, far = (IPv4Network(topology.nodes[node].prefix)[0] for node in packet[:2])
    fields = {"vlan_vid": packet.vlan and 0x1000 | packet.vlan, "vlan_pcp": 0}
    if packet.protocol == "arp":
        fields |= {"eth_type": 0x806, "arp_spa": near, "arp_tpa": far}
    else:
        fields |= {"eth_type": 0x800, "ipv4_src": near, "ipv4_dst": far}
        fields["ip_proto"] = {"icmp": 1, "tcp": 6, "udp": 17}[packet.protocol]
        fields[f"{packet.protocol}_dst"] = packet.port
        fields[f"{packet.protocol}_src"] = packet.source_port
    sent, nodes, rates = dict(fields), [packet.source], set()
    port = topology.nodes[packet.source].edge_port
    while len(nodes) <= len(topology.nodes):
        rules = tables[nodes[-1]]
        hits = [key for key in rules.flows if _matches(key.match, fields | {"in_port": port})]
        if not hits:
            return None
        best = max(hits, key=lambda key: key.priority)
        assert [key.priority for key in hits].count(best.priority) == 1, "two flows tie"
        actions = dict(rules.flows[best].actions)
        assert not ("push_vlan" in actions and fields["vlan_vid"]), "a second tag"
        fields["vlan_vid"] = 0 if "pop_vlan" in actions else 0x1000 | actions["set_vlan"]
        fields["vlan_pcp"] = actions.get("set_pcp", fields["vlan_pcp"]) if fields["vlan_vid"] else 0
        if "queue" in actions:
            rates.add(rules.queues[actions["output"], actions["queue"]].rate_bps)
        if "meter" in actions:
            rates.add(rules.meters[actions["meter"]].rate_bps)
        if actions["output"] == topology.nodes[nodes[-1]].edge_port:
            assert fields == sent, "it arrived changed"
            return tuple(nodes), rates
        node, port = _far_end(topology, nodes[-1], actions["output"])
        nodes.append(node)
    raise AssertionError(f"it goes round in circles: {nodes}")


def _matches(match, fields):
    def fits(name, wanted):
        if name not in fields:
            return False
        if isinstance(wanted, tuple):
            return fields[name] in IPv4Network("/".join(wanted))
        return fields.get(name) == (IPv4Address(wanted) if isinstance(wanted, str) else wanted)

    return all(fits(name, wanted) for name, wanted in match)


def _far_end(topology, node, port):
    return next(
        (other, topology.links[link].port_at(other))
        for other, link in topology.neighbours[node]
        if topology.links[link].port_at(node) == port
    )
