"""Which customers' ports are down."""

from collections.abc import Mapping

from provisioner_app.core.graph.topology import Topology
from provisioner_app.switches.fleet.switch import Switch


class PortMonitor:
    """A port goes down at once, and comes up only after `hold_s` without another fault.

    Each change is stored and told to every connection on the port, so without that wait a customer
    could keep the writer busy by pulling its cable.
    """

    def __init__(self, topology: Topology, switches: Mapping[str, Switch], hold_s: float) -> None:
        self._topology, self._switches, self._hold_s = topology, switches, hold_s
        self._faulty: set[str] = set()
        self._up_at: dict[str, float] = {}
        self._seen: set[str] = set()  # The switches that have told of their ports.

    def down(self, now: float, stored: frozenset[str]) -> frozenset[str]:
        """By id. Until its switch has connected, a port is as it was `stored`."""
        self._up_at = {port: at for port, at in self._up_at.items() if at > now}
        unseen = (port for port in stored if self._topology.ports[port].node not in self._seen)
        return frozenset((*self._faulty, *self._up_at, *unseen))

    def look_at(self, node: str, now: float) -> None:
        """Take note of a change in what a switch says of its ports."""
        switch = self._switches[node]
        if switch.session is None:
            return
        self._seen.add(node)
        for port in self._topology.ports_at(node):
            if switch.is_down(port.number) or switch.is_detached(port.number):
                self._faulty.add(port.id)
            elif port.id in self._faulty:
                self._faulty.remove(port.id)
                self._up_at[port.id] = now + self._hold_s
