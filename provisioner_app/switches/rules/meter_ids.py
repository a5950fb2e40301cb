"""Assigns meter ids. Meters have no cookie, so we recognise ours by the range of their ids.

A switch has a block of ids for what leaves by each link, access links included, and then one for
what comes in at each named port. Within a block, a connection has its VLAN id on that link.
No connection has VLAN 0, so a block's first id is free for what a port sends to all its peers.
"""

from provisioner_app.core.graph.port import Port
from provisioner_app.core.graph.topology import Topology

CONTROL_METERS = 0x5052 << 16  # Added to an id, it gives the matching control meter's id.

FIRST_METER = _BLOCK = 4096


class MeterIds:
    """The meter ids of one switch."""

    def __init__(self, topology: Topology, node: str) -> None:
        outward = [(link, False) for _, link in topology.neighbours[node]]
        inward = [(port.link, True) for port in topology.nodes[node].ports]
        self._blocks = {way: block for block, way in enumerate([*outward, *inward], 1)}
        self._links = len(topology.links_at(node))
        self.highest = (len(self._blocks) + 1) * _BLOCK - 2

    def of(self, link: int, vlan: int, inward: bool = False) -> int:
        return self._blocks[link, inward] * _BLOCK + vlan

    def shared_by(self, port: Port) -> int:
        return FIRST_METER if port.link is None else self.of(port.link, 0, inward=True)

    def owns(self, meter_id: int, has_queues: bool) -> bool:
        """Whether a meter is ours. With queues, the links' low blocks are left to others."""
        if meter_id >= CONTROL_METERS:
            return 1 <= (meter_id - CONTROL_METERS) // _BLOCK <= len(self._blocks)
        return (self._links if has_queues else 0) < meter_id // _BLOCK <= len(self._blocks)
