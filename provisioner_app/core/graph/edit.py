"""What an edit of a topology has kept: the same switches, cables and customers' ports."""

from collections.abc import Iterable, Mapping

from provisioner_app.core.graph.port import Port
from provisioner_app.core.graph.topology import Link, Node, Path, Topology

GONE = -1  # In a renumbered path, the index of a link that the edit has removed.

PortNumbers = Mapping[int, Mapping[str, int]]
"""By datapath id, the numbers that a connected switch gives its interfaces."""


def plugged_into(node: Node, number: int, interface: str | None, known: PortNumbers) -> int | str:
    """A switch's port in a form that can be compared: its number if that is known, or its name."""
    return known.get(node.dpid, {}).get(interface, interface) if interface else number


class TopologyEdit:
    """Compares two topologies. A thing is *kept* if it has the same id and is wired the same.

    `links` has the new index of each link and access link that is kept, by its old index.
    `lost_ports` are the ids of the customers' ports that are gone, or are now another cable.
    """

    def __init__(self, old: Topology, new: Topology, known: PortNumbers | None = None) -> None:
        self.old, self.new, self._known = old, new, known or {}
        self.lost_ports = {key for key, port in old.ports.items() if not self._keeps_port(port)}
        by_id = {link.id: link for link in new.ledger_links}
        self.links = {
            link.index: by_id[link.id].index
            for link in old.links
            if link.id in by_id and self._cable(old, link) == self._cable(new, by_id[link.id])
        }
        for port in old.named_ports:
            if port.link is not None and port.id not in self.lost_ports:
                self.links[port.link] = by_id[port.id].index

    def renumbered(self, links: Iterable[int]) -> frozenset[int]:
        """The new indices of those of these links that are kept."""
        return frozenset(self.links[link] for link in links if link in self.links)

    def path(self, old: Path) -> Path:
        links = tuple([self.links.get(link, GONE) for link in old.links])
        return old if links == old.links else Path(old.nodes, links)

    def new_links(self) -> list[Link]:
        """The links and access links that were not there before."""
        kept = set(self.links.values())
        return [link for link in self.new.ledger_links if link.index not in kept]

    def _keeps_port(self, port: Port) -> bool:
        now = self.new.ports.get(port.id)
        if now is None or (now.node, now.name) != (port.node, port.name):
            return False
        was, node = self.old.nodes[port.node], self.new.nodes[port.node]
        is_closed = node.transit > was.transit or node.ports_only > was.ports_only
        same = self._end(was, port.number, port.interface) == self._end(
            node, now.number, now.interface
        )
        return same and not (is_closed and not port.name)

    def _cable(self, topology: Topology, link: Link) -> object:
        ends = (x for x in (link.source, link.target) if x in topology.nodes)
        wiring = {
            x: self._end(topology.nodes[x], link.port_at(x), link.interface_at(x)) for x in ends
        }
        return link.rank, wiring

    def _end(self, node: Node, number: int, interface: str | None) -> tuple[int, int | str]:
        return node.dpid, plugged_into(node, number, interface, self._known)
