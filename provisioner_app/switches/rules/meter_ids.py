"""Assigns meter ids. Meters have no cookie, so we recognise ours by the range of their ids.

A switch has a block of ids for what leaves by each link, access links included, and then one for
what comes in at each named port, in the order of `Topology.meter_order`. Within a block, a
connection has its VLAN id on that link. No connection has VLAN 0, so a block's first id is free for
what a port sends to all its peers.
"""

from provisioner_app.core.graph.port import Port
from provisioner_app.core.graph.topology import Topology

CONTROL_METERS = 0x5052 << 16  # Added to an id, it gives the matching control meter's id.

FIRST_METER = _BLOCK = 4096


class MeterIds:
    """The meter ids of one switch."""

    def __init__(self, topology: Topology, node: str) -> None:
        order = {way: block for block, way in enumerate(topology.meter_order(node), 1)}
        self._blocks = {(x.index, False): order[f"link {x.id}"] for x in topology.links_at(node)}
        for port in topology.nodes[node].ports:
            assert port.link is not None
            self._blocks[port.link, False] = order[f"to {port.id}"]
            self._blocks[port.link, True] = order[f"from {port.id}"]
        self._of_links = {block for way, block in order.items() if way.startswith("link ")}
        self._count = len(order)
        self.highest = (self._count + 1) * _BLOCK - 2

    def of(self, link: int, vlan: int, inward: bool = False) -> int:
        return self._blocks[link, inward] * _BLOCK + vlan

    def shared_by(self, port: Port) -> int:
        return FIRST_METER if port.link is None else self.of(port.link, 0, inward=True)

    def owns(self, meter_id: int, has_queues: bool) -> bool:
        """Whether a meter is ours. With queues, the links' low blocks are left to others."""
        if meter_id >= CONTROL_METERS:
            return 1 <= (meter_id - CONTROL_METERS) // _BLOCK <= self._count
        block = meter_id // _BLOCK
        return 1 <= block <= self._count and not (has_queues and block in self._of_links)
