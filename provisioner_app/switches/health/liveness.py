"""Whether the verdict of BFD or CFM on a link can be trusted: its set-up, and its guards."""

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
    """Those that OVSDB has told of."""
    ends = ((switches.get(node), link.port_at(node)) for node in (link.source, link.target))
    found = ((switch, port, switch.interface(port)) for switch, port in ends if switch)
    return [LinkEnd(switch, port, interface) for switch, port, interface in found if interface]


def update_guards(changed: Switch, topology: Topology, switches: Mapping[str, Switch]) -> None:
    """A switch guards the far ends of its links, so its neighbours are looked at too.

    It also guards its own ends. Those are set up alike, and known while a far end is away.
    """
    beside = (switches.get(node) for node, _ in topology.neighbours[changed.node.id])
    for switch in filter(None, {changed, *beside}):
        links = topology.links_at(switch.node.id)
        ends = (end for link in links for end in known_ends(link, switches))
        guards = {key for end in ends for key in guards_for(end.interface, end.switch.bridge)}
        if switch.bridge and guards != switch.guards:
            switch.guards, switch.check_at = frozenset(guards), 0.0


def is_one_sided(link: Link, switches: Mapping[str, Switch]) -> bool:
    """If so, what the one end says of the link means nothing."""
    return len({end.interface.liveness for end in known_ends(link, switches)}) > 1


def liveness_risks(link: Link, switches: Mapping[str, Switch]) -> Iterator[tuple[LinkEnd, str]]:
    """Each with the end to change, and words that follow that end's name."""
    for near, far in permutations(known_ends(link, switches), 2):
        own, theirs = near.interface, far.interface
        fix = f"`ovs-vsctl set Interface {quote(own.name)}"
        heard, sent = bfd_listens_to(own), bfd_sends_to(theirs)
        if theirs.liveness == "BFD" and own.liveness != "BFD":
            sends = bfd_listens_to(theirs) or sent
            addresses = f"bfd:bfd_local_dst_mac={sends} bfd:bfd_remote_dst_mac={sent}"
            yield near, f"lacks the BFD of its far end: {fix} bfd:enable=true {addresses}`"
        elif theirs.liveness == "CFM" and not own.liveness:
            yield near, f"lacks the CFM of its far end: {fix} cfm_mpid=ID`"
        elif own.liveness == theirs.liveness == "BFD" and heard != sent:
            risk = f"listens for BFD at {heard}, but its far end sends to {sent}"
            if heard is None:
                risk = "takes all BFD for its own, so its customers' BFD is dropped"
            yield near, f"{risk}: {fix} bfd:bfd_remote_dst_mac={sent}`"
