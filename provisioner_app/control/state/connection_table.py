"""The connections' records, and the ledger and indexes that are kept in sync with them."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from sortedcontainers import SortedDict

from provisioner_app.control.model.dataplane import LinkReport
from provisioner_app.control.model.maintenance import MaintenancePlan
from provisioner_app.control.model.record import Record
from provisioner_app.control.state.matches import Matches
from provisioner_app.control.state.vlans import Vlans
from provisioner_app.core.graph.edit import TopologyEdit
from provisioner_app.core.graph.topology import Topology
from provisioner_app.core.ledger.calendar import NOTHING_BOOKED
from provisioner_app.core.ledger.network import Network

Records = Mapping[int, Record | None]  # By id. None ends a connection.


class ConnectionTable:
    """The base of `State` and of the writer's `Draft`, which is at most one batch ahead of it."""

    def __init__(self, topology: Topology, vlans: tuple[int, int]) -> None:
        self.topology = topology
        self.network = Network(topology, connections_per_link=vlans[1] - vlans[0] + 1)
        self.records: SortedDict[int, Record] = SortedDict()
        self.matches = Matches(topology)
        self.vlans = Vlans(topology, *vlans)
        self.link_states = LinkReport()
        self.drained: frozenset[int] = frozenset()
        self.plan = MaintenancePlan()
        self.next_id = 1
        self.next_sequence = 1
        self._ids_of: defaultdict[str | None, set[int]] = defaultdict(set)  # By tenant.
        self._prepared: set[int] = set()

    def records_at(self, node: str) -> list[Record]:
        """The running connections and prepared bookings whose path or backup crosses a switch."""
        links = [link for _, link in self.topology.neighbours[node]]
        prepared = (key for key in self._prepared if node in self.records[key].route.nodes)
        backups = (key for key in self.network.backups.ids_on(links) if self.records[key].vlans)
        ids = self.network.capacity.ids_on(links).union(prepared, backups)
        return [self.records[key] for key in sorted(ids)]

    def records_of(self, tenant: str) -> list[Record]:
        return [self.records[key] for key in self._ids_of[tenant]]

    def set_links(self, report: LinkReport, drained: frozenset[int]) -> None:
        if (report, drained) != (self.link_states, self.drained):
            self.link_states, self.drained = report, drained
            of_links = {name: x for name, x in report._asdict().items() if name != "ports_down"}
            self.network.set_link_states(drained=drained, **of_links)

    def set_plan(self, plan: MaintenancePlan, now: float) -> None:
        """Set the maintenance windows, each in the phase that it has now."""
        if plan != self.plan or self.is_behind_plan(now):
            self.plan, windows = plan, plan.still_to_end(now).windows
            self.network.set_windows(each.window(self.topology, now) for each in windows)

    def is_behind_plan(self, now: float) -> bool:
        """Whether a window has come near, begun or ended since `set_plan`."""
        return self.plan.phases(now) != {x.id: x.phase for x in self.network.links.windows}

    def uses(self) -> dict[str, int]:
        """By id, how many connections, bookings and backups use each link. -1 if it is drained."""
        network, uses = self.network, {}
        for link in self.topology.links:
            booked = network.calendar.on_link.get(link.index, NOTHING_BOOKED).ids
            users = len(network.capacity.on_link[link.index]) + len(booked)
            users += len(network.backups.on_link.get(link.index, ()))
            uses[link.id] = -1 if link.index in self.drained else users
        return uses

    def carry_on_from(
        self, old: "ConnectionTable", edit: TopologyEdit, report: LinkReport, now: float
    ) -> None:
        """Take over all but the records from the table of the topology before an edit."""
        self.next_id, self.next_sequence = old.next_id, old.next_sequence
        self.vlans.carry_on_from(old.vlans, edit.links)
        self.set_links(report, edit.renumbered(old.drained))
        self.set_plan(old.plan.on(edit.new), now)

    def adopt(self, table: "ConnectionTable") -> None:
        """Become another table, topology and all, in one step. `table` must not be used again."""
        vars(self).update(vars(table))

    def update(self, records: Records) -> None:
        """Add, replace and remove connections. If they do not fit, nothing changes."""
        self._update_ledger(records)
        self._update_records(records)

    def _update_ledger(self, records: Records) -> None:
        present: Iterable[Record] = filter(None, records.values())
        self.network.put_all(
            (record.connection(self.network.links.unreachable) for record in present),
            remove=[key for key, record in records.items() if record is None],
        )

    def _update_records(self, records: Records) -> None:
        for key in records:
            if old := self.records.pop(key, None):
                self.matches.remove(old)
                self._ids_of[old.tenant].remove(key)
                self.vlans.remove(old)
                self._prepared.discard(key)
        for record in filter(None, records.values()):
            self.records[record.id] = record
            self.matches.add(record)
            self._ids_of[record.tenant].add(record.id)
            self.vlans.add(record)
            if record.booking and record.vlans:
                self._prepared.add(record.id)
