"""Which customers' ports are down."""

from collections.abc import Mapping

from provisioner_app.core.graph.edit import TopologyEdit
from provisioner_app.core.graph.topology import Topology
from provisioner_app.switches.fleet.switch import Switch
from provisioner_app.switches.health.hold_down import HoldDown


class PortMonitor:
    """A port goes down at once, and comes up only after `hold_s` without another fault.

    Each change is stored, and announced for every connection on the port. Without the hold-down, a
    customer could keep the writer busy by flapping its port.
    """

    def __init__(self, topology: Topology, switches: Mapping[str, Switch], hold_s: float) -> None:
        self._topology, self._switches = topology, switches
        self._ports = HoldDown[str](hold_s)
        self._seen: set[str] = set()  # The nodes whose switches have reported their ports.

    def adopt(self, edit: TopologyEdit) -> None:
        self._topology = edit.new
        self._ports.rename({key: key for key in edit.old.ports.keys() - edit.lost_ports})
        self._seen.intersection_update(edit.new.nodes)

    def down(self, now: float, stored: frozenset[str]) -> frozenset[str]:
        """The ids of the ports that are down. Until its switch connects, a port is as `stored`."""
        unseen = (port for port in stored if self._topology.ports[port].node not in self._seen)
        return self._ports.down(now).union(unseen)

    def update(self, node: str, now: float) -> None:
        """Judge a node's ports again, after its switch has reported a change."""
        switch = self._switches[node]
        if switch.session is None:
            return
        self._seen.add(node)
        for port in self._topology.ports_at(node):
            if switch.is_down(port.number) or switch.is_detached(port.number):
                self._ports.faulty.add(port.id)
            else:
                self._ports.clear_fault(port.id, now)
