"""One node's switch: its OpenFlow and OVSDB sessions, and whether it is in sync with the state."""

import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import TypeVar

import eventlet

from provisioner_app.core.graph.topology import Node
from provisioner_app.switches.errors import SwitchError
from provisioner_app.switches.fleet.capabilities import UNTESTED, Capabilities
from provisioner_app.switches.fleet.guards import WITHOUT_OVSDB
from provisioner_app.switches.fleet.shortage import Shortage, count
from provisioner_app.switches.openflow.messages import Datapath, Resource
from provisioner_app.switches.openflow.session import OpenFlowSession, Port
from provisioner_app.switches.ovsdb.inventory import Bridge, Interface, Inventory
from provisioner_app.switches.ovsdb.queues import QueueTable
from provisioner_app.switches.ovsdb.session import OvsdbSession
from provisioner_app.switches.rules.entries import FlowKey, Traits

T = TypeVar("T")

_ITEMS_AT_A_STRETCH = 200
_NO_SUCH_PORT = 0xF000  # Open vSwitch never assigns port numbers from here up by itself.


@dataclass(eq=False)
class Switch:
    """In the methods, a `port` is the topology's number for a port, and a `number` the switch's.

    The two differ only for the ports that the topology gives by interface name.
    """

    node: Node
    ovsdb: OvsdbSession | None  # None where meters enforce the rates.
    queues: QueueTable
    interfaces: dict[int, str]  # The interface name of each port that the topology gives by name.
    inventory: Inventory | None
    session: OpenFlowSession | None = None
    claimed: OpenFlowSession | None = None  # The session on which this controller may write.
    in_sync: bool = False
    last_error: str = ""
    failures: int = 0  # Failures in a row.
    epoch: int = 0  # Counts losses of sync, so that a repair can tell if one happened meanwhile.
    check_at: float = 0.0  # The monotonic time of the next repair; 0 or less is urgent.
    bridge: Bridge | None = None
    capabilities: Capabilities = UNTESTED
    # The switch's number for each port in `interfaces`.
    numbers: dict[int, int] = field(default_factory=dict)
    ports_missing_queues: frozenset[int] = frozenset()  # Despite their Queue rows.
    guards: frozenset[FlowKey] = WITHOUT_OVSDB
    shortages: dict[Resource, Shortage] = field(default_factory=dict)
    # Each port number's interface, as it was when first seen.
    first_seen: dict[int, Interface] = field(default_factory=dict)

    @property
    def connected(self) -> bool:
        """Whether OpenFlow is up and, where queues are used, OVSDB has reported the set-up."""
        has_rows = self.ovsdb is None or (self.ovsdb.connected and self.ovsdb.inventory.is_loaded)
        return self.session is not None and has_rows

    @property
    def is_unchecked(self) -> bool:
        """Whether the switch is connected, has not failed, and only awaits its first repair."""
        return self.connected and not (self.in_sync or self.failures)

    @property
    def datapath(self) -> Datapath:
        return self.session.datapath if self.session else None

    @property
    def bridge_name(self) -> str:
        return self.session.bridge_name if self.session else ""

    def number(self, port: int) -> int:
        """The switch's own number for a port of the topology."""
        return self.numbers.get(port, _NO_SUCH_PORT + port) if port in self.interfaces else port

    def openflow_port(self, port: int) -> Port | None:
        """OpenFlow's description of a port."""
        return self.session.ports.get(self.number(port)) if self.session else None

    def interface(self, port: int) -> Interface | None:
        return self.bridge.interfaces.get(self.number(port)) if self.bridge else None

    def is_dummy(self, number: int) -> bool:
        """Dummy ports are for scale tests. They shape no traffic, and report no queues."""
        found = self.bridge.interfaces.get(number) if self.bridge else None
        return found is not None and found.kind == "dummy"

    def traits(self) -> Traits:
        capabilities, userspace = self.capabilities, bool(self.bridge and self.bridge.userspace)
        features = capabilities.control_meters, capabilities.conntrack, capabilities.resubmit
        return Traits(self.number, self.mtu, *features, capabilities.groups, userspace, self.guards)

    def note_interfaces(self) -> None:
        """Record new interfaces. Call this only in sync, or OVSDB may still show the last boot."""
        for number, interface in self.bridge.interfaces.items() if self.bridge else ():
            known = self.first_seen.get(number)
            if interface.ifindex and not (known and known.uuid == interface.uuid):
                self.first_seen[number] = interface

    def is_down(self, port: int) -> bool:
        """Whether a port is down, missing, or dead by BFD or CFM. False while disconnected."""
        session, number = self.session, self.number(port)
        return session is not None and (not session.is_up(number) or session.is_dead(number))

    def is_detached(self, port: int) -> bool:
        """Whether a port's interface was deleted, or deleted and made again.

        The userspace datapath stays bound to the deleted interface, and ignores the new one.
        """
        now, then = self.interface(port), self.first_seen.get(self.number(port))
        if not (now and then and self.bridge and self.bridge.userspace):
            return False
        return now.kind == "system" and now.uuid == then.uuid and now.ifindex != then.ifindex

    def measure_shortages(self) -> None:
        for resource, shortage in list(self.shortages.items()):
            held = count(self.channel(), resource)
            shortage.limit = max(shortage.limit, held)
            shortage.free = shortage.limit - held
            if shortage.is_over:
                self.shortages.pop(resource, None)

    def mtu(self, port: int) -> int | None:
        interface = self.interface(port)
        return interface.mtu if interface else None

    def edge_ports(self) -> list[int]:
        default = [] if self.node.ports_only else [self.node.edge_port]
        return [*map(self.number, default + [port.number for port in self.node.ports])]

    def find_bridge(self) -> bool:
        """Look the bridge up in the inventory again, and return whether it has changed."""
        before = self.bridge
        if self.inventory:
            self.bridge = self.inventory.bridge(self.node.dpid, self.bridge_name)
        if before and self.bridge and before.flow_limit != self.bridge.flow_limit:
            self.shortages.pop("flows", None)
        if _for_rules(self.bridge) != _for_rules(before):
            self.check_at = 0.0
        return self.bridge != before

    def find_named_ports(self) -> None:
        """Look up the numbers of the ports given by name. A change puts the switch out of sync."""
        if session := self.session:
            found = {port: session.number_of(name) for port, name in self.interfaces.items()}
            numbers = {port: number for port, number in found.items() if number}
            if numbers != self.numbers:
                self.numbers = numbers
                self.mark_out_of_sync()

    def mark_out_of_sync(self) -> None:
        self.in_sync, self.check_at = False, 0.0
        self.epoch += 1

    def channel(self) -> OpenFlowSession:
        """The OpenFlow session, provided that this controller has claimed it for writing."""
        if self.session is None or self.session is not self.claimed:
            raise SwitchError("it is not connected over OpenFlow")
        return self.session


def _for_rules(bridge: Bridge | None) -> Bridge | None:
    """The part of a bridge whose change calls for a repair, which is all but its table's limits."""
    return bridge and bridge._replace(flow_limit=None, evicts_flows=False)


Failures = dict[Switch, SwitchError]


def in_parallel(
    items: Iterable[T], work: Callable[[T], object], at_most: int = sys.maxsize
) -> dict[T, SwitchError]:
    """Run `work` on each item in a green thread, `at_most` at a time. Returns the failures."""
    failures: dict[T, SwitchError] = {}

    def attempt(item: T) -> None:
        try:
            work(item)
        except SwitchError as error:
            failures[item] = error

    pool = eventlet.GreenPool(at_most)
    for thread in [pool.spawn(attempt, item) for item in items]:
        thread.wait()
    return failures


def giving_way(items: Iterable[T]) -> Iterator[T]:
    """Lets other green threads run now and then, so that long work does not hold them up."""
    for number, item in enumerate(items, 1):
        if number % _ITEMS_AT_A_STRETCH == 0:
            eventlet.sleep(0)
        yield item


def by_database(switches: Iterable[Switch]) -> dict[OvsdbSession, list[Switch]]:
    groups: dict[OvsdbSession, list[Switch]] = {}
    for switch in switches:
        if switch.ovsdb:
            groups.setdefault(switch.ovsdb, []).append(switch)
    return groups
