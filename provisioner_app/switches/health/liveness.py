"""Checks that BFD or CFM is set up alike at both ends of a link, and keeps the guards current."""

from collections.abc import Iterator, Mapping
from itertools import permutations
from shlex import quote
from typing import NamedTuple

from provisioner_app.core.graph.topology import Link, Topology
from provisioner_app.switches.fleet.guards import bfd_listens_to, bfd_sends_to, guards_for
from provisioner_app.switches.fleet.switch import Switch
from provisioner_app.switches.ovsdb.inventory import Interface


class LinkEnd(NamedTuple):
    switch: Switch
    port: int
    interface: Interface


def known_ends(link: Link, switches: Mapping[str, Switch]) -> list[LinkEnd]:
    """The ends of a link whose interfaces OVSDB has reported."""
    ends = ((switches.get(node), link.port_at(node)) for node in (link.source, link.target))
    found = ((switch, port, switch.interface(port)) for switch, port in ends if switch)
    return [LinkEnd(switch, port, interface) for switch, port, interface in found if interface]


def update_guards(changed: Switch, topology: Topology, switches: Mapping[str, Switch]) -> None:
    """Recompute the guards of a switch and of its neighbours.

    A switch guards the far ends of its links. It also guards its own ends, because they are
    normally set up alike, and are known even while the far switch is disconnected.
    """
    neighbours = (switches.get(node) for node, _ in topology.neighbours[changed.node.id])
    for switch in filter(None, {changed, *neighbours}):
        links = topology.links_at(switch.node.id)
        ends = (end for link in links for end in known_ends(link, switches))
        guards = {key for end in ends for key in guards_for(end.interface, end.switch.bridge)}
        if switch.bridge and guards != switch.guards:
            switch.guards, switch.check_at = frozenset(guards), 0.0


def is_one_sided(link: Link, switches: Mapping[str, Switch]) -> bool:
    """Whether the ends differ in their use of BFD or CFM, which makes its verdict meaningless."""
    return len({end.interface.liveness for end in known_ends(link, switches)}) > 1


def liveness_risks(link: Link, switches: Mapping[str, Switch]) -> Iterator[tuple[LinkEnd, str]]:
    """Each mistake in a link's BFD or CFM: the end to change, and the text to follow its name."""
    for near, far in permutations(known_ends(link, switches), 2):
        own, theirs = near.interface, far.interface
        fix = f"`ovs-vsctl set Interface {quote(own.name)}"
        listens_to, sent = bfd_listens_to(own), bfd_sends_to(theirs)
        if theirs.liveness == "BFD" and own.liveness != "BFD":
            sends = bfd_listens_to(theirs) or sent
            addresses = f"bfd:bfd_local_dst_mac={sends} bfd:bfd_remote_dst_mac={sent}"
            yield near, f"lacks the BFD of its far end: {fix} bfd:enable=true {addresses}`"
        elif theirs.liveness == "CFM" and not own.liveness:
            yield near, f"lacks the CFM of its far end: {fix} cfm_mpid=ID`"
        elif own.liveness == theirs.liveness == "BFD" and listens_to != sent:
            risk = f"listens for BFD at {listens_to}, but its far end sends to {sent}"
            if listens_to is None:
                risk = "takes all BFD for its own, so its customers' BFD is dropped"
            yield near, f"{risk}: {fix} bfd:bfd_remote_dst_mac={sent}`"
