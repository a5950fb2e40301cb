"""Where a connection comes into a switch or leaves it, and how its frames are tagged there."""

from collections.abc import Iterator
from typing import NamedTuple

from provisioner_app.core.graph.port import DOT1AD, Port, Vlan
from provisioner_app.switches.rules.entries import TAGGED, UNTAGGED, Actions, Match
from provisioner_app.switches.rules.protocol_numbers import CONTROL_PCP, CONTROL_QUEUE


class Side(NamedTuple):
    """One of the two ports that a connection uses on a switch.

    `frames` is the connection's VLAN on the wire there, or None for untagged IP. `label` is its
    VLAN id on the `link`, which is None at a default port. `queue` is 0 where the port has no
    queues. `customer` is set at the connection's ends. `group` is set where frames leave through a
    fast-failover group, which then picks their VLAN id, queue and port. `return_label` is the id
    on that link of a protected connection's frames that have turned back.
    """

    port: int
    frames: Vlan | None
    link: int | None = None
    label: int = 0
    queue: int = 0
    customer: Port | None = None
    group: int = 0
    return_label: int = 0

    @property
    def tpid(self) -> int | None:
        return self.customer.tpid if self.customer else None


def arriving(port: int, frames: Vlan | None) -> Match:
    if frames == "all":
        return {"in_port": port}
    return {"in_port": port, "vlan_vid": TAGGED | frames if isinstance(frames, int) else UNTAGGED}


def forwarding(match: Match, arrives: Side, leaves: Side) -> Iterator[tuple[Match, Actions]]:
    """The flows that take matching frames from one side to the other.

    A tag keeps its type unless a port on this switch states one. It must then be replaced, and
    Open vSwitch gives a new tag no priority, so that takes a flow for each priority.
    """
    is_tagged = match.get("vlan_vid", UNTAGGED) != UNTAGGED
    if not (is_tagged and isinstance(leaves.frames, int) and (arrives.tpid or leaves.tpid)):
        yield match, send(is_tagged, leaves)
        return
    push, *onward = send(False, leaves)
    for priority in range(8):
        yield (
            match | {"vlan_pcp": priority},
            (("pop_vlan", 0), push, ("set_pcp", priority), *onward),
        )


def send(is_tagged: bool, leaves: Side, control: bool = False) -> Actions:
    """Retag a frame for the side that it leaves by. On a whole port, a tag is only payload."""
    actions: Actions = ()
    if isinstance(leaves.frames, int):
        if not is_tagged:
            actions = (("push_vlan", DOT1AD if leaves.tpid == DOT1AD else 0),)
            actions += (("set_pcp", CONTROL_PCP),) if control else ()
        if leaves.group:
            return (*actions, ("group", leaves.group + control))
        actions += (("set_vlan", leaves.frames),)
    elif is_tagged:
        actions = (("pop_vlan", 0),)
    if leaves.queue:
        actions += (("queue", CONTROL_QUEUE if control else leaves.queue),)
    return (*actions, ("output", leaves.port))
