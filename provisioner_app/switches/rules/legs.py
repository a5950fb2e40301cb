"""The ports and tags that a connection has on one switch, for its path and for its backup."""

from typing import NamedTuple

from provisioner_app.control.model.record import Record
from provisioner_app.core.graph.port import Vlan
from provisioner_app.core.graph.topology import UNLIMITED_BPS, Topology
from provisioner_app.switches.rules.entries import Traits
from provisioner_app.switches.rules.failover import group_id
from provisioner_app.switches.rules.meter_ids import MeterIds
from provisioner_app.switches.rules.sides import Side

Sides = tuple[Side, Side]  # Toward a connection's source, and toward its destination.


class Legs(NamedTuple):
    """Finds the sides of connections on one switch."""

    topology: Topology
    node: str
    traits: Traits
    meter_ids: MeterIds
    has_queues: bool

    def has_backup(self, record: Record) -> bool:
        """Meters cannot make room for a backup, so with them a stored one gets no rules."""
        return self.has_queues and bool(record.backup_vlans)

    def working(self, record: Record) -> Sides | None:
        """None on a switch that only its backup crosses."""
        if self.node not in record.route.nodes:
            return None
        at, vlans = record.route.nodes.index(self.node), record.contract.order.vlans or (None, None)
        return self._working(record, at - 1, vlans[0]), self._working(record, at, vlans[1])

    def backup(self, record: Record) -> list[Side]:
        """Its sides on the backup's links: one at each end, and two on a switch in between."""
        if not (self.has_backup(record) and self.node in record.backup_path.nodes):
            return []
        nodes, links = self.topology.between_switches(record.backup_path)
        at = nodes.index(self.node)
        hops = (hop for hop in (at - 1, at) if 0 <= hop < len(links))
        return [self._on_link(links[hop], record.backup_vlans[hop]) for hop in hops]

    def _working(self, record: Record, hop: int, frames: Vlan | None) -> Side:
        if not 0 <= hop < len(record.vlans):
            default = self.topology.ports[self.node]
            return Side(self.traits.number(default.number), frames, customer=default)
        link = self.topology.ledger_links[record.route.links[hop]]
        side = self._on_link(link.index, record.vlans[hop])
        if link.target not in self.topology.nodes:
            return side._replace(frames=frames, customer=self.topology.ports[link.target])
        if not self.has_backup(record):
            return side
        at = self.topology.between_switches(record.route).links.index(link.index)
        group = group_id(self.meter_ids, side) if self.traits.groups else 0
        return side._replace(group=group, return_label=record.return_vlans[at])

    def _on_link(self, index: int, label: int) -> Side:
        link = self.topology.ledger_links[index]
        queue = label if self.has_queues and link.capacity_bps < UNLIMITED_BPS else 0
        return Side(self.traits.number(link.port_at(self.node)), label, index, label, queue)


def switches_of(record: Record, topology: Topology) -> tuple[str, ...]:
    """The switches that hold rules for a connection."""
    own = topology.between_switches(record.route).nodes if record.vlans else ()
    backup = topology.between_switches(record.backup_path).nodes if record.backup_vlans else ()
    return own + backup[1:-1]


def backup_links(record: Record, topology: Topology) -> tuple[int, ...]:
    """The links on which its backup has queues. A booking's has none until it is prepared."""
    return topology.between_switches(record.backup_path).links if record.backup_vlans else ()
