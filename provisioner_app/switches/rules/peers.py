"""A port's peers: the ports that receive its address announcements."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from provisioner_app.control.model.record import Record
from provisioner_app.core.graph.port import Port
from provisioner_app.core.graph.topology import Topology

MAX_PEERS = 800  # One flow sends to them all, and an OpenFlow message ends at 64 KiB.


class Peers(NamedTuple):
    """The ports that one port has IP connections to, each with the oldest of those connections.

    `end_s` is when the last of all the port's IP connections ends.
    """

    connections: dict[str, Record]
    end_s: float | None

    @classmethod
    def of(cls, port: Port, records: Iterable[Record]) -> "Peers":
        oldest: dict[str, Record] = {}
        ends_s = []
        for record in sorted(records, key=lambda each: each.id):
            contract = record.contract
            ends = contract.source, contract.destination
            if port.id in ends and record.path.links and not contract.order.vlans:
                ends_s.append(record.flows_end_s)
                if len(oldest) < MAX_PEERS:
                    oldest.setdefault(ends[ends[0] == port.id], record)
        return cls(oldest, None if None in ends_s else max(filter(None, ends_s), default=None))

    def with_ip_version(self, version: int, topology: Topology) -> Iterator[Record]:
        ports = topology.ports
        return (each for peer, each in self.connections.items() if ports[peer].networks(version))

    def gives_same_rules(self, other: "Peers") -> bool:

        def routes(peers: Peers) -> object:
            connections = peers.connections.values()
            return [(each.path, each.vlans, bool(each.backup_vlans)) for each in connections]

        return self.end_s == other.end_s and routes(self) == routes(other)
