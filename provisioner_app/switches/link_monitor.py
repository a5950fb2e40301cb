"""Which links work: from port states, and from LLDP frames that check the cabling."""

import struct
from collections.abc import Iterator, Mapping

from provisioner_app.control.views import Problem
from provisioner_app.core.topology import Link, Topology
from provisioner_app.switches.rules import LLDP
from provisioner_app.switches.switch import Switch

End = tuple[int, int]  # A datapath id and a port.

_SILENT_AFTER_PROBES = 3

# Chassis id and port id, both "locally assigned"; time to live; end. The mark in the chassis id
# tells our frames from those of the switches themselves and of other controllers.
_FRAME = struct.Struct("!6s6sH HB12sQ HBI HH H")
_NEAREST_BRIDGE, _SENDER = bytes.fromhex("0180c200000e"), bytes.fromhex("025052000000")
_MARK, _LOCAL = b"provisioner:", 7


def probe_frame(dpid: int, port: int) -> bytes:
    chassis, port_id = (1 << 9 | 21, _LOCAL, _MARK, dpid), (2 << 9 | 5, _LOCAL, port)
    frame = _FRAME.pack(_NEAREST_BRIDGE, _SENDER, LLDP, *chassis, *port_id, 3 << 9 | 2, 120, 0)
    return frame.ljust(60, b"\0")


def probe_origin(frame: bytes) -> End | None:
    """Where one of our probes was sent from; None for any other frame."""
    if len(frame) < _FRAME.size:
        return None
    _, _, kind, _, _, mark, dpid, _, _, port, *_ = _FRAME.unpack_from(frame)
    return (dpid, port) if (kind, mark) == (LLDP, _MARK) else None


class LinkMonitor:
    """A link goes down at once, and comes up only after `hold_s` without another fault.

    A switch that is away says nothing of its ports, so its links stay as its neighbours see them.
    """

    def __init__(self, topology: Topology, switches: Mapping[str, Switch], hold_s: float) -> None:
        self._topology, self._switches, self._hold_s = topology, switches, hold_s
        self._node_of = {node.dpid: node.id for node in topology.nodes.values()}
        self._link_at = {end: link for link in topology.links for end in self._ends(link)}
        self._faulty: set[int] = set()
        self._up_at: dict[int, float] = {}
        self._miswired: dict[End, End] = {}  # Per port, the wrong port that it hears.
        self._unanswered = dict.fromkeys(range(len(topology.links)), 0)

    def down(self, now: float) -> frozenset[int]:
        self._up_at = {link: at for link, at in self._up_at.items() if at > now}
        return frozenset(self._faulty | self._up_at.keys())

    def look_at(self, node: str, now: float) -> None:
        """Take note of a change in what a switch says of its ports."""
        for _, index in self._topology.neighbours[node]:
            link = self._topology.links[index]
            if not self._ports_up(link):
                for end in self._ends(link):  # The cable may be about to be put right.
                    self._miswired.pop(end, None)
                self._faulty.add(index)
            elif any(end in self._miswired for end in self._ends(link)):
                self._faulty.add(index)
            elif index in self._faulty:
                self._faulty.remove(index)
                self._up_at[index] = now + self._hold_s

    def probed(self, link: Link) -> None:
        self._unanswered[link.index] += 1

    def heard(self, at: End, origin: End, now: float) -> bool:
        """A probe arrived. Returns whether that changes what is known of the cabling."""
        link = self._link_at.get(at)
        if link is None:
            return False
        before = self._miswired.pop(at, None)
        self._unanswered[link.index] = 0
        if {at, origin} != set(self._ends(link)):
            self._miswired[at] = origin
        self.look_at(self._node_of[at[0]], now)
        return before != self._miswired.get(at)

    def problems(self) -> Iterator[Problem]:
        for at, origin in self._miswired.items():
            link = self._link_at[at]
            expected = next(end for end in self._ends(link) if end != at)
            detail = (
                f"{self._name(at)} is cabled to {self._name(origin)}, "
                f"but the topology says {self._name(expected)}"
            )
            yield Problem(kind="miswired", subject=link.id, detail=detail)
        for index, unanswered in self._unanswered.items():
            if unanswered > _SILENT_AFTER_PROBES and index not in self._faulty:
                detail = "its ports are up, but no LLDP frame crosses it"
                link_id = self._topology.links[index].id
                yield Problem(kind="silent_link", subject=link_id, detail=detail)

    def _ports_up(self, link: Link) -> bool:
        sessions = {node: self._switches[node].session for node in (link.source, link.target)}
        return all(
            session.ports_up.get(link.port_at(node), False)
            for node, session in sessions.items()
            if session
        )

    def _ends(self, link: Link) -> tuple[End, End]:
        nodes = self._topology.nodes
        return (nodes[link.source].dpid, link.source_port), (
            nodes[link.target].dpid,
            link.target_port,
        )

    def _name(self, end: End) -> str:
        dpid, port = end
        return f"port {port} of {self._node_of.get(dpid) or f'datapath {dpid:016x}'}"
