"""The store's contents in memory. REST reads this state, and switches are repaired to match it."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from provisioner_app.clock import Clock
from provisioner_app.control.model.applied_network import AppliedNetwork
from provisioner_app.control.model.decisions import DecisionEntry
from provisioner_app.control.model.earnings import Earnings
from provisioner_app.control.model.events import Events
from provisioner_app.control.model.history import History
from provisioner_app.control.model.maintenance import MaintenancePlan
from provisioner_app.control.model.record import Record
from provisioner_app.control.model.refusals import Refusal
from provisioner_app.control.model.stored import StoredConnection, from_stored
from provisioner_app.control.state.connection_table import ConnectionTable
from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.topology import Topology
from provisioner_app.core.ledger.network import OverbookedError
from provisioner_app.core.schedule.bookings import check_capacity
from provisioner_app.core.terms.service_class import PAPER_CLASSES
from provisioner_app.formats.values.fields import validate
from provisioner_app.store.base import Snapshot, StoreError, Table
from provisioner_app.store.format import empty
from provisioner_app.store.json_table import Document, Documents


class State(ConnectionTable):
    """A batch enters only once it is confirmed and stored, in one step that never yields.

    The switches' `link_states` are not stored, and take effect here as soon as a batch opens.
    """

    def __init__(
        self, topology: Topology, vlans: tuple[int, int], clock: Clock | None = None
    ) -> None:
        super().__init__(topology, vlans)
        self.clock = clock or Clock()
        self.applied = AppliedNetwork(topology, PAPER_CLASSES)
        self.on_new_topology: Callable[[], None] = lambda: None  # Set by the dataplane.
        self._loaded_network: str | None = None  # The text of the document that `load` last read.
        self.decisions = History(DecisionEntry.model_validate_json)
        self.answers = History(str)  # By idempotency key. Most are never read, so they stay text.
        self.refusals = History(Refusal.model_validate_json)
        self.events = Events()
        self.histories: dict[Table, History[Any]] = {
            "decisions": self.decisions,
            "idempotency": self.answers,
            "refusals": self.refusals,
            "events": self.events,
        }
        self.earnings = Earnings()
        self.usage_from = 0.0  # The store has all usage from this time on.
        self.ports_down: frozenset[str] = frozenset()  # As last reported in events.
        # By window, the connections that will find no room elsewhere. It is replaced as a whole.
        self.foreseen: Mapping[int, set[int]] = {}
        self.committing_at: float | None = None  # The time of the batch being stored, if any.

    def set_network(self, network: AppliedNetwork, table: ConnectionTable) -> None:
        """Move to another network. `table` has the connections on its topology."""
        self.adopt(table)
        self.applied, self._loaded_network = network, None
        self.ports_down = self.ports_down.intersection(network.topology.ports)
        self.on_new_topology()

    def ports_down_of(self, record: Record) -> list[str]:
        return [port for port in record.contract.order.ports if port in self.ports_down]

    def billed_up_to(self, now: float) -> float:
        """`now`, or `committing_at` while a batch is being stored, so that totals never fall."""
        return max(self.earnings.as_of, min(now, self.committing_at or now))

    def earnings_at(self, now: float) -> Earnings:
        """The totals so far. A connection earns only up to its end, even if it is removed later."""
        earned, network = self.earnings, self.network
        now = self.billed_up_to(now)
        revenue = network.revenue_per_s * (now - earned.as_of)
        given_up = network.given_up_per_s * (now - earned.as_of)
        for connection in map(network.connections.__getitem__, network.agenda.ends_by(now)):
            late_s = now - max(connection.contract.expected_end_s, earned.as_of)
            revenue -= connection.revenue_per_s * late_s
            given_up -= network.given_up_by(connection) * late_s
        return earned.model_copy(
            update={
                "as_of": now,
                "revenue": earned.revenue + max(0.0, revenue),
                "given_up": earned.given_up + max(0.0, given_up),
            }
        )

    def load(self, snapshot: Snapshot, previous: Snapshot | None = None) -> None:
        """Load a store's contents, skipping the documents that the `previous` snapshot had."""
        known = previous or empty()
        if self._load_network(snapshot["meta"]):
            known = known | {"connections": Documents()}
        stored = snapshot["connections"]
        records: dict[int, Record | None] = {k: None for k in self.records if str(k) not in stored}
        for key in stored.changed_since(known["connections"]):
            with _must_parse(f"connection {key}"):
                connection = validate(StoredConnection, stored[key])
                if str(connection.id) != key:
                    raise InputError("it differs from the key", "id")
            with _must_fit_topology(f"connection {key}"):
                records[connection.id] = from_stored(connection, self.topology)
        with _must_fit_topology("set of connections"):
            self.update(records)
        for record in filter(None, records.values()) if self.topology.named_ports else ():
            with _must_fit_topology(f"connection {record.id}"):
                if not record.contract.order.vlans and (
                    conflict := next(self.matches.ambiguities(record.contract), None)
                ):
                    raise InputError(f"beside connection {conflict.other.id}, {conflict.detail}")
        with _must_parse("history"):
            for table, history in self.histories.items():
                history.load(snapshot[table], known[table])
            self.set_totals(snapshot["meta"].get("totals", {}))
        with _must_parse("maintenance"):
            plan = validate(MaintenancePlan, snapshot["meta"].get("maintenance", {}))
            self.set_plan(plan, max(self.clock(), self.earnings.as_of))
        if previous is None:
            with _must_fit_topology("set of bookings"):
                check_capacity(self.network, self.earnings.as_of)
        self.clock.not_before(self.earnings.as_of)

    def _load_network(self, meta: Documents) -> bool:
        """Move to the store's network, with no connections. False if that is not a new one."""
        text = meta.texts.get("network")
        if text is None:  # The store is new, or an earlier release made it.
            self.applied, self._loaded_network = self.applied._replace(digests=()), None
        if text in (None, self._loaded_network):
            return False
        with _must_parse("network"):
            network = AppliedNetwork.from_document(meta["network"])
            self.set_network(network, ConnectionTable(network.topology, self.vlans.range))
        self._loaded_network = text
        return True

    def set_totals(self, totals: Document) -> None:
        self.usage_from = totals.get("usage_from", 0.0)
        self.earnings = Earnings.model_validate(totals.get("earnings", {}))
        self.next_id = totals.get("next_id", 1)
        self.next_sequence = totals.get("next_sequence", 1)
        self.ports_down = frozenset(self.topology.ports.keys() & totals.get("ports_down", ()))
        drained = map(self.topology.link, totals.get("drained", ()))
        self.set_links(self.link_states, frozenset(link.index for link in drained if link))


@contextmanager
def _must_fit_topology(what: str) -> Iterator[None]:
    try:
        yield
    except (InputError, OverbookedError) as error:
        raise StoreError(
            f"the stored {what} does not fit the topology: {error}. The store is unchanged. Start "
            "with the earlier topology, and release or drain what is in the way"
        ) from None


@contextmanager
def _must_parse(what: str) -> Iterator[None]:
    try:
        yield
    except (KeyError, TypeError, ValueError) as error:
        cause = error if isinstance(error, InputError) else repr(error)
        raise StoreError(f"the stored {what} is damaged: {cause}") from None
