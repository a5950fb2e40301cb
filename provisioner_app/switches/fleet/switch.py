"""One node's switch: its two channels, and whether it is known to match the books."""

import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TypeVar

import eventlet

from provisioner_app.core.graph.topology import Node
from provisioner_app.switches.errors import SwitchError
from provisioner_app.switches.fleet.capabilities import UNTESTED, Abilities
from provisioner_app.switches.fleet.guards import WITHOUT_OVSDB
from provisioner_app.switches.fleet.shortage import Shortage, count
from provisioner_app.switches.openflow.messages import Datapath, Resource
from provisioner_app.switches.openflow.session import OpenFlowSession, Port
from provisioner_app.switches.ovsdb.inventory import Bridge, Interface, Inventory
from provisioner_app.switches.ovsdb.queues import QueueTable
from provisioner_app.switches.ovsdb.session import OvsdbSession
from provisioner_app.switches.rules.entries import FlowKey, Traits

T = TypeVar("T")

_NO_SUCH_PORT = 0xF000  # Open vSwitch hands out no number from here on by itself.


@dataclass(eq=False)
class Switch:
    node: Node
    ovsdb: OvsdbSession | None  # None where meters enforce the rates.
    queues: QueueTable
    interfaces: dict[int, str]  # The topology's ports that go by name.
    inventory: Inventory | None
    session: OpenFlowSession | None = None
    claimed: OpenFlowSession | None = None  # The session on which this controller may write.
    in_step: bool = False
    trouble: str = ""
    failures: int = 0  # In a row.
    epoch: int = 0  # Counts losses of step, so that a repair can tell if one overtook it.
    check_at: float = 0.0  # When to compare it with the books next, by the monotonic clock.
    bridge: Bridge | None = None
    abilities: Abilities = UNTESTED
    numbers: dict[int, int] = field(default_factory=dict)  # Those of the ports that go by name.
    queueless: frozenset[int] = frozenset()  # Ports that lack queues which they were given.
    guards: frozenset[FlowKey] = WITHOUT_OVSDB
    shortages: dict[Resource, Shortage] = field(default_factory=dict)
    attached: dict[int, Interface] = field(default_factory=dict)  # By number, as first seen.

    @property
    def connected(self) -> bool:
        """With queues, also to an OVSDB server that has said how the switch is set up."""
        has_rows = self.ovsdb is None or (self.ovsdb.connected and self.ovsdb.inventory.is_loaded)
        return self.session is not None and has_rows

    @property
    def is_unchecked(self) -> bool:
        """Nothing is known against it, and it only waits to be compared with the books."""
        return self.connected and not (self.in_step or self.failures)

    @property
    def datapath(self) -> Datapath:
        return self.session.datapath if self.session else None

    @property
    def own_name(self) -> str:
        return self.session.bridge_name if self.session else ""

    def number(self, port: int) -> int:
        """The switch's own number for a port of the topology."""
        return self.numbers.get(port, _NO_SUCH_PORT + port) if port in self.interfaces else port

    def described(self, port: int) -> Port | None:
        """A port of the topology as OpenFlow tells of it."""
        return self.session.ports.get(self.number(port)) if self.session else None

    def interface(self, port: int) -> Interface | None:
        return self.bridge.interfaces.get(self.number(port)) if self.bridge else None

    def is_dummy(self, number: int) -> bool:
        """Such a port is for trials of scale. It shapes nothing, and reports no queues."""
        found = self.bridge.interfaces.get(number) if self.bridge else None
        return found is not None and found.kind == "dummy"

    def traits(self) -> Traits:
        able, userspace = self.abilities, bool(self.bridge and self.bridge.userspace)
        features = able.control_meters, able.conntrack, able.resubmit
        return Traits(self.number, self.mtu, *features, userspace, self.guards)

    def note_attached(self) -> None:
        """Once it is in step. Before that, OVSDB may still tell of the machine's last boot."""
        for number, interface in self.bridge.interfaces.items() if self.bridge else ():
            known = self.attached.get(number)
            if interface.ifindex and not (known and known.uuid == interface.uuid):
                self.attached[number] = interface

    def is_down(self, port: int) -> bool:
        """Or missing, or found dead by BFD or CFM. False while the switch is away."""
        session, number = self.session, self.number(port)
        return session is not None and (not session.is_up(number) or session.is_dead(number))

    def is_detached(self, port: int) -> bool:
        """The userspace datapath keeps to a deleted interface, even once there is a new one."""
        now, then = self.interface(port), self.attached.get(self.number(port))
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
        """Look it up in the inventory again, and say whether it has changed."""
        before = self.bridge
        if self.inventory:
            self.bridge = self.inventory.bridge(self.node.dpid, self.own_name)
        if before and self.bridge and before.flow_limit != self.bridge.flow_limit:
            self.shortages.pop("flows", None)
        if _for_rules(self.bridge) != _for_rules(before):
            self.check_at = 0.0
        return self.bridge != before

    def find_named_ports(self) -> None:
        """Look their numbers up again. If one has changed, every rule must be looked at."""
        if session := self.session:
            found = {port: session.number_of(name) for port, name in self.interfaces.items()}
            numbers = {port: number for port, number in found.items() if number}
            if numbers != self.numbers:
                self.numbers = numbers
                self.lose_step()

    def lose_step(self) -> None:
        self.in_step, self.check_at = False, 0.0
        self.epoch += 1

    def channel(self) -> OpenFlowSession:
        if self.session is None or self.session is not self.claimed:
            raise SwitchError("it is not connected over OpenFlow")
        return self.session


def _for_rules(bridge: Bridge | None) -> Bridge | None:
    """All of it that calls for a comparison when it changes. The size of its table does not."""
    return bridge and bridge._replace(flow_limit=None, evicts_flows=False)


Failures = dict[Switch, SwitchError]


def in_parallel(
    items: Iterable[T], work: Callable[[T], object], at_most: int = sys.maxsize
) -> dict[T, SwitchError]:
    """Do the work for all items, or `at_most` so many, at once. Returns the failures."""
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


def by_database(switches: Iterable[Switch]) -> dict[OvsdbSession, list[Switch]]:
    groups: dict[OvsdbSession, list[Switch]] = {}
    for switch in switches:
        if switch.ovsdb:
            groups.setdefault(switch.ovsdb, []).append(switch)
    return groups
