"""The interface to the switches. `switches/dataplane.py` implements it for OpenFlow."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from provisioner_app.control.model.problems import Problem
from provisioner_app.control.model.record import Record
from provisioner_app.core.graph.edit import PortNumbers, TopologyEdit
from provisioner_app.core.graph.topology import Topology
from provisioner_app.store.base import LeaderTerm


class LinkReport(NamedTuple):
    """What the switches report: the fields of the ledger's `LinkStates`, and ports by their ids."""

    down: frozenset[int] = frozenset()
    unreachable: frozenset[int] = frozenset()
    misconfigured: frozenset[int] = frozenset()
    mtu_too_small: Mapping[str, frozenset[int]] = {}
    ports_down: frozenset[str] = frozenset()
    no_failover: frozenset[int] = frozenset()
    groups_full: frozenset[int] = frozenset()

    def renumbered(self, edit: TopologyEdit) -> "LinkReport":
        """The same report for an edited topology. It says nothing of what is new."""
        down, unreachable, misconfigured = map(edit.renumbered, self[:3])
        too_small = {port: edit.renumbered(links) for port, links in self.mtu_too_small.items()}
        ports_down = self.ports_down.intersection(edit.new.ports)
        groups = map(edit.renumbered, (self.no_failover, self.groups_full))
        return LinkReport(down, unreachable, misconfigured, too_small, ports_down, *groups)


class SwitchState(NamedTuple):
    """`ovsdb` is None if it is not used. A switch gets new paths only while in sync (`in_step`)."""

    openflow: bool
    ovsdb: bool | None
    in_step: bool


class Dataplane:
    """This base class is `DATAPLANE=none`: it confirms every change, and no link ever fails."""

    def __init__(self) -> None:
        self.on_change: Callable[[], None] = lambda: None  # Wakes the background tasks.
        self.repairs: Counter[tuple[str, str]] = Counter()  # By (flow|queue|qos|meter, action).
        self.connection_bps: dict[int, int] = {}  # Measured, in the ledger's scale.
        self.link_bps: dict[int, int] = {}  # Measured in the busier direction, by link index.
        self.enforced: dict[int, bool] = {}  # By id, once a connection's traffic has shown it.
        self.is_reloading = False

    def start_leading(self, term: LeaderTerm | None) -> None:
        """Start programming the switches, fenced by this term if there is one."""

    def stop_leading(self) -> None:
        """Stop programming the switches, and leave them as they are."""

    def ready(self) -> bool:
        """Whether every switch has been compared with the state, or the wait for it is over."""
        return True

    def can_route(self) -> bool:
        """Whether the switches have connected, or had time to, so that paths can be chosen."""
        return True

    def link_states(self) -> LinkReport:
        return LinkReport()

    def switch_states(self) -> dict[str, SwitchState]:
        return {}

    def problems(self) -> list[Problem]:
        return []

    def port_fault(self, port: str, later: bool = False) -> str | None:
        """Why a new connection to this port would not work. By `later`, it may have come up."""
        return None

    def pair_fault(self, one: str, other: str) -> str | None:
        """Why a connection between these two ports would not work, though neither has a fault."""
        return None

    def protection_fault(self) -> str | None:
        """Why no connection can be protected with these settings."""
        return None

    def link_fault(self, link: int) -> str | None:
        """Why this link is misconfigured, or its MTU too small."""
        return None

    def port_number(self, node: str, port: int) -> int:
        """The number that a switch gives a port of the topology; 0 if it is not known."""
        return port

    def port_numbers(self) -> PortNumbers:
        return {}

    def check(self, topology: Topology) -> None:
        """Raise `InputError` if these switches could never be programmed."""

    def link_states_after(self, edit: TopologyEdit) -> LinkReport:
        """The links' states as far as they are known before the edit is applied."""
        return self.link_states().renumbered(edit)

    def finish_edit(self, nodes: Collection[str]) -> list[str]:
        """Repair these switches together, and clear those that the state's last edit removed.

        Returns the nodes that have not confirmed their part.
        """
        return []

    @contextmanager
    def without_routine_repairs(self) -> Iterator[None]:
        """For a reload, whose own work already delays requests. Urgent repairs go on."""
        self.is_reloading = True
        try:
            yield
        finally:
            self.is_reloading = False

    def due_for_repair(self) -> list[str]:
        """The switches to compare with the state next: few enough not to delay requests."""
        return []

    def repair(self, nodes: Sequence[str]) -> None:
        """Make these switches match the state, changing only what differs."""

    @contextmanager
    def changing(
        self, before: Sequence[Record], after: Sequence[Record], busy: bool
    ) -> Iterator[None]:
        """Make before break. The caller stores the batch inside the block.

        On entry, throttles and new paths are confirmed, or `NotInstalledError` is raised. On exit,
        old paths go and rates rise, which a `busy` writer does not wait for. After an error the
        switches are rolled back to the state, at once if possible and otherwise by repair.
        """
        yield
