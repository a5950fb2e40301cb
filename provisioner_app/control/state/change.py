"""One change while it is being decided: a request, a release, or the opening of a batch."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from typing import TypeVar

from eventlet import tpool

from provisioner_app.control.model.decisions import DecisionEntry, Trigger
from provisioner_app.control.model.events import EventType
from provisioner_app.control.model.history import Changed
from provisioner_app.control.model.maintenance import Maintenance
from provisioner_app.control.model.record import Record
from provisioner_app.control.model.refusals import Refusal
from provisioner_app.control.state.connection_table import ConnectionTable, Records
from provisioner_app.control.state.matches import NextSlots
from provisioner_app.control.state.vlans import Label, labels
from provisioner_app.core.decide.plan import Placements
from provisioner_app.core.graph.topology import NO_PATH
from provisioner_app.core.ledger.connection import Connection
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.contract import Contract
from provisioner_app.formats.decision import Decision, describe
from provisioner_app.store.json_table import Document

T = TypeVar("T")
Notice = tuple[EventType, Record, Maintenance]


@dataclass
class Change:
    """A `decide` function edits the ledger, `network`, and adds here whatever is stored with it.

    `before.records` are the records before this change. `records` works out those that differ.
    """

    before: ConnectionTable
    network: Network
    now: float
    refusals_of: Callable[[str | None], Mapping[str, Refusal]]
    may_place: bool = True  # False in a batch's last try, when `settle` must give no new paths.
    caller_name: str | None = None  # Who is releasing a connection.
    entries: list[DecisionEntry] = field(default_factory=list)
    answers: dict[str, Document] = field(default_factory=dict)  # By idempotency key.
    refusals: Changed = field(default_factory=dict)
    usage_from: float = 0.0
    old_usage: list[str] = field(default_factory=list)  # The keys of spans to delete.
    picked_vlans: list[Label] = field(default_factory=list)  # In the order of picking.
    next_slots: NextSlots = field(default_factory=dict)
    charges: dict[int, float] = field(default_factory=dict)  # For cancelling, by connection id.
    dropped: Mapping[int, str] = field(default_factory=dict)  # By id, why a reload ends it.
    notices: list[Notice] = field(default_factory=list)
    decide_s: float = 0.0
    cpu_s: float = 0.0  # Unlike `decide_s`, this leaves out the time that other threads took.

    def __post_init__(self) -> None:
        self.touched = self.network.touched = set[int]()
        self.network.now = self.now
        self._to_prepare: set[int] = set()

    def prepare(self, bookings: Iterable[int]) -> None:
        """Give these bookings their VLAN ids, and so their queues, ahead of their start."""
        self._to_prepare.update(bookings)
        self.touched |= self._to_prepare

    def notify(self, kind: EventType, maintenance: Maintenance, also: Iterable[int] = ()) -> None:
        """Add an event for each connection that is in the way of a window, and for some others."""
        window, records = maintenance.window(self.network.topology, self.now), self.before.records
        ids = self.network.in_window(window).union(filter(records.__contains__, also))
        self.notices += [(kind, records[key], maintenance) for key in sorted(ids)]

    @property
    def next_sequence(self) -> int:
        return self.before.next_sequence + len(self.entries)

    def in_worker(self, work: Callable[[], T]) -> T:
        """Run `work` in a worker thread, so that switches and REST are answered meanwhile.

        It may edit `network`, but must not log, use eventlet, or read the `State`.
        """

        def timed() -> T:
            started, cpu_started = time.perf_counter(), time.thread_time()
            try:
                return work()
            finally:
                self.decide_s += time.perf_counter() - started
                self.cpu_s += time.thread_time() - cpu_started

        result: T = tpool.execute(timed)
        return result

    def add_decision(
        self, trigger: Trigger, connection_id: int | None, request: Contract, decision: Decision
    ) -> DecisionEntry:
        order = request.order
        entry = DecisionEntry(
            sequence=self.next_sequence,
            time=self.now,
            trigger=trigger,
            connection_id=connection_id,
            name=request.name,
            tenant=request.tenant,
            source=order.source,
            destination=order.destination,
            source_port=order.source_port,
            destination_port=order.destination_port,
            service_class=request.service_class,
            requested_bps=request.requested_bps,
            decision=decision,
        )
        self.entries.append(entry)
        return entry

    def add_placements(self, placements: Placements) -> None:
        for key, plan in placements:
            request = self.network.connections[key].contract.remainder(self.now)
            decision = describe(self.network, request, plan)
            old = self.before.records.get(key)
            starts = old and old.booking and plan.start_s is None
            self.add_decision("start" if starts else "recovery", key, request, decision)

    @cached_property
    def records(self) -> Records:
        """The changed records, with VLAN ids picked. This is cached, so finish editing first."""
        ids = sorted(self.touched)
        given_up = {label for key in ids for label in self._given_up(key)}
        free_vlans = cache(partial(self.before.vlans.free, given_up=given_up))
        new = {key: self._record(key, free_vlans) for key in ids}
        changed = {key: new[key] for key in ids if new[key] != self.before.records.get(key)}
        return changed | dict.fromkeys(self.dropped)

    def _given_up(self, key: int) -> set[Label]:
        old, new = self.before.records.get(key), self.network.connections.get(key)
        if old is None or (new and not old.backup_vlans and _keeps_its_vlans(old, new)):
            return set()
        topology = self.network.topology
        kept = labels(self._with_kept_vlans(old, new), topology) if new else set()
        return labels(old, topology) - kept

    def _with_kept_vlans(self, old: Record, new: Connection) -> Record:
        """The record on its new paths, with those of its VLAN ids that it can go on using."""
        vlans, backup_vlans, return_vlans = old.vlans, old.backup_vlans, old.return_vlans
        if not _keeps_its_vlans(old, new):
            vlans = backup_vlans = return_vlans = ()
            if old.backup_vlans and new.path == old.backup_path and not _has_new_packets(old, new):
                # Its packets are on that path already, and must meet no new flow on the way.
                links = self.network.topology.between_switches(new.path).links
                by_link = old.vlans_by_link | dict(zip(links, old.backup_vlans, strict=True))
                vlans = tuple(map(by_link.__getitem__, new.path.links))
        elif new.backup_path != old.backup_path:
            backup_vlans = ()
            return_vlans = return_vlans if new.backup_path.links else ()
        return old._replace(
            path=new.path,
            booking=new.booking,
            backup=new.backup,
            vlans=vlans,
            backup_vlans=backup_vlans,
            return_vlans=return_vlans,
        )

    def _record(self, key: int, free_vlans: Callable[[int], Iterator[int]]) -> Record | None:
        connection = self.network.connections.get(key)
        if connection is None:
            return None

        def pick(links: Sequence[int]) -> tuple[int, ...]:
            vlans = tuple([next(free_vlans(link)) for link in links])
            self.picked_vlans += zip(links, vlans, strict=True)
            return vlans

        old, contract, rate = self.before.records.get(key), connection.contract, connection.rate_bps
        kept = self._with_kept_vlans(old or Record(key, contract, NO_PATH, 0, (), 0), connection)
        if not kept.vlans and (rate or key in self._to_prepare):
            kept = kept._replace(vlans=pick(kept.route.links))
        if kept.vlans and kept.backup_path.links:
            backup, own = map(
                self.network.topology.between_switches, (kept.backup_path, kept.route)
            )
            kept = kept._replace(
                backup_vlans=kept.backup_vlans or pick(backup.links),
                return_vlans=kept.return_vlans or pick(own.links),
            )
        slot = kept.slot
        if not connection.booking and (
            old is None or old.booking or _has_new_packets(old, connection)
        ):
            slot = self.before.matches.pick_slot(contract, self.next_slots)
        return kept._replace(
            slot=slot,
            clash_s=connection.clash_s,
            contract=contract,
            rate_bps=rate,
            displaced=connection.displaced,
        )


def _keeps_its_vlans(old: Record, new: Connection) -> bool:
    is_put_off = new.booking and new.contract.term.start_s != old.contract.term.start_s
    return old.route == new.route and not (is_put_off or _has_new_packets(old, new))


def _has_new_packets(old: Record, new: Connection) -> bool:
    """It then gets new VLAN ids, so that old and new flows never meet, and a new slot."""
    return not new.contract.has_packets_of(old.contract)
