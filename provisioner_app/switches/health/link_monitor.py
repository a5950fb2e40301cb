"""Which links work: from port states, BFD and CFM, and from LLDP frames that check the cabling."""

from collections import Counter
from collections.abc import Iterator, Mapping

from provisioner_app.control.model.problems import Problem
from provisioner_app.core.graph.edit import TopologyEdit
from provisioner_app.core.graph.topology import End, Link, Topology
from provisioner_app.switches.fleet.switch import Switch
from provisioner_app.switches.health.hold_down import HoldDown
from provisioner_app.switches.health.liveness import is_one_sided
from provisioner_app.switches.openflow.session import OpenFlowSession

_SILENT_AFTER_PROBES = 3


class LinkMonitor:
    """A link goes down at once, and comes up only after `hold_s` without another fault.

    A disconnected switch reports nothing, so its links are judged by their other ends alone.
    """

    def __init__(self, topology: Topology, switches: Mapping[str, Switch], hold_s: float) -> None:
        self._topology, self._switches = topology, switches
        self._node_of = {node.dpid: node.id for node in topology.nodes.values()}
        self._links = HoldDown[int](hold_s)
        self._miswired: dict[End, End] = {}  # For each port, the wrong port whose probes it gets.
        # Probes lost in a row, by link and receiving node.
        self._lost_probes = Counter[tuple[int, str]]()

    def adopt(self, edit: TopologyEdit) -> None:
        """Keep what is known of the links that an edit has kept."""
        self._topology, kept = edit.new, edit.links
        self._node_of = {node.dpid: node.id for node in edit.new.nodes.values()}
        self._links.rename(kept)
        lost = self._lost_probes.items()
        self._lost_probes = Counter({(kept[x], node): n for (x, node), n in lost if x in kept})
        self._miswired = {
            at: origin
            for at, origin in self._miswired.items()
            if at[0] in self._node_of
            and (link := self._link_at(at))
            and link.index in kept.values()
        }

    def down(self, now: float) -> frozenset[int]:
        return self._links.down(now)

    def update(self, node: str, now: float) -> None:
        """Judge a node's links again, after its switch has reported a change."""
        for link in self._topology.links_at(node):
            index = link.index
            if not self._ports_up(link):
                for end in self._ends(link):  # Someone may be moving the cable to the right port.
                    self._miswired.pop(end, None)
                self._links.faulty.add(index)
                del self._lost_probes[index, link.source], self._lost_probes[index, link.target]
            elif any(end in self._miswired for end in self._ends(link)) or self._dead_end(link):
                self._links.faulty.add(index)
            else:
                self._links.clear_fault(index, now)

    def probe_sent(self, link: Link, toward: str) -> None:
        self._lost_probes[link.index, toward] += 1

    def probe_received(self, at: End, origin: End, now: float) -> bool:
        """Note a probe from `origin`. Returns whether a miswiring appeared, changed or ended."""
        link = self._link_at(at)
        if link is None:
            return False
        before = self._miswired.pop(at, None)
        del self._lost_probes[link.index, self._node_of[at[0]]]
        if {at, origin} != set(self._ends(link)):
            self._miswired[at] = origin
        self.update(self._node_of[at[0]], now)
        return before != self._miswired.get(at)

    def problems(self) -> Iterator[Problem]:
        for at, origin in self._miswired.items():
            if (link := self._link_at(at)) is None:
                continue  # Its ports have been renumbered.
            expected = next(end for end in self._ends(link) if end != at)
            detail = (
                f"{self._name(at)} is cabled to {self._name(origin)}, "
                f"but the topology says {self._name(expected)}"
            )
            yield Problem(kind="miswired", subject=link.id, detail=detail)
        for link in map(self._topology.links.__getitem__, sorted(self._links.faulty)):
            if end := self._dead_end(link):
                detail = (
                    f"{self._name(end)} is up, but BFD or CFM hears nothing: `ovs-appctl bfd/show`"
                )
                yield Problem(kind="dead_link", subject=link.id, detail=detail)
        silent = {key for key, probes in self._lost_probes.items() if probes > _SILENT_AFTER_PROBES}
        for index in sorted({index for index, _ in silent} - self._links.faulty):
            link = self._topology.links[index]
            silent_end = link.source if (index, link.source) in silent else link.target
            other = link.target if silent_end == link.source else link.source
            # The two ends are probed at different moments, so one may be a probe behind.
            if self._lost_probes[index, other] >= _SILENT_AFTER_PROBES:
                detail = (
                    "its ports are up, but no LLDP frame crosses it. If one of their interfaces "
                    "was made again, remove that port from its bridge and add it again"
                )
                yield Problem(kind="silent_link", subject=link.id, detail=detail)
            else:
                detail = (
                    f"LLDP crosses it from {silent_end} to {other}, but not from {other} to "
                    f"{silent_end}: check its cable and optics, and drain it meanwhile"
                )
                yield Problem(kind="one_way_link", subject=link.id, detail=detail)

    def _ports_up(self, link: Link) -> bool:
        return all(session.is_up(port) for session, (_, port) in self._sessions(link))

    def _dead_end(self, link: Link) -> End | None:
        if is_one_sided(link, self._switches) or not self._ports_up(link):
            return None
        return next((end for session, end in self._sessions(link) if session.is_dead(end[1])), None)

    def _sessions(self, link: Link) -> Iterator[tuple[OpenFlowSession, End]]:
        for node, end in zip((link.source, link.target), self._ends(link), strict=True):
            if session := self._switches[node].session:
                yield session, end

    def _ends(self, link: Link) -> list[End]:
        ends = map(self._switches.__getitem__, (link.source, link.target))
        return [(each.node.dpid, each.number(link.port_at(each.node.id))) for each in ends]

    def _link_at(self, end: End) -> Link | None:
        links = self._topology.links_at(self._node_of[end[0]])
        return next((link for link in links if end in self._ends(link)), None)

    def _name(self, end: End) -> str:
        dpid, port = end
        return f"port {port} of {self._node_of.get(dpid) or f'datapath {dpid:016x}'}"
