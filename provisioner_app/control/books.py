"""What the store holds, in memory: the state that readers see and the switches are held to."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

from sortedcontainers import SortedDict, SortedList

from provisioner_app.control.matches import Matches
from provisioner_app.control.record import Record, StoredConnection, from_stored
from provisioner_app.control.views import DecisionEntry, Earnings
from provisioner_app.control.vlans import Vlans, labels
from provisioner_app.core.errors import InputError
from provisioner_app.core.network import Network, OverbookedError
from provisioner_app.core.topology import Topology
from provisioner_app.formats.fields import validate
from provisioner_app.store.base import Snapshot, StoreError
from provisioner_app.store.json_table import Documents


class Books:
    """Only confirmed and recorded changes reach the books, each in one step that never yields."""

    def __init__(self, topology: Topology, vlans: tuple[int, int]) -> None:
        self.topology = topology
        self.network = Network(topology)
        self.records: SortedDict[int, Record] = SortedDict()
        self.matches = Matches()
        self.vlans = Vlans(topology, *vlans)
        self.decisions: dict[str, DecisionEntry] = {}  # By store key, oldest first.
        self.answers = Documents()  # By idempotency key, oldest first.
        self.drained: frozenset[int] = frozenset()
        self.next_id = 1
        self.next_sequence = 1
        self.earnings = Earnings()
        self.closing_at: float | None = None  # While a change is being recorded, its time.
        self._ends: SortedList[tuple[float, int]] = SortedList()

    def records_at(self, node: str) -> list[Record]:
        """The connections that cross a switch."""
        links = (link for _, link in self.topology.neighbours[node])
        return [self.records[each.id] for each in self.network.crossing(links)]

    def records_of(self, tenant: str) -> list[Record]:
        return [record for record in self.records.values() if record.tenant == tenant]

    def next_end(self) -> float | None:
        return self._ends[0][0] if self._ends else None

    def ended_by(self, now: float) -> list[int]:
        return [key for _, key in self._ends.irange(maximum=(now, self.next_id))]

    def earnings_at(self, now: float) -> Earnings:
        """The totals so far. A connection earns up to its end, however late it is removed."""
        earned, network = self.earnings, self.network
        now = max(earned.as_of, min(now, self.closing_at or now))  # Totals never fall.
        revenue = network.revenue_per_s * (now - earned.as_of)
        given_up = network.given_up_per_s * (now - earned.as_of)
        for key in self.ended_by(now):
            contract, rate = self.records[key].contract, self.records[key].rate_bps
            if rate:
                late_s = now - max(contract.start_s + contract.term_s, earned.as_of)
                revenue -= contract.revenue.at(rate) * late_s
                shortfall = contract.revenue.at(contract.requested_bps) - contract.revenue.at(rate)
                given_up -= shortfall * late_s
        return earned.model_copy(
            update={
                "as_of": now,
                "revenue": earned.revenue + max(0.0, revenue),
                "given_up": earned.given_up + max(0.0, given_up),
            }
        )

    def update(self, records: Mapping[int, Record | None]) -> None:
        """Add, replace and (for None) remove connections. If they do not fit, nothing changes."""
        copy_into(self.network, records)
        for key in records:
            if old := self.records.pop(key, None):
                self.matches.remove(old)
                self.vlans.in_use -= labels(old)
                if (end := old.contract.end_s) is not None:
                    self._ends.remove((end, key))
        for record in filter(None, records.values()):
            self.records[record.id] = record
            self.matches.add(record)
            self.vlans.in_use |= labels(record)
            if (end := record.contract.end_s) is not None:
                self._ends.add((end, record.id))

    def load(self, snapshot: Snapshot, previous: Snapshot | None = None) -> None:
        """Take on a store's content, skipping documents that the `previous` snapshot had."""
        known = previous["connections"] if previous else Documents()
        stored = snapshot["connections"]
        records: dict[int, Record | None] = {k: None for k in self.records if str(k) not in stored}
        for key in stored.changed_since(known):
            with _parsing(f"connection {key}"):
                connection = validate(StoredConnection, stored[key])
                if str(connection.id) != key:
                    raise InputError("it differs from the key", "id")
            with _fitting(f"connection {key}"):
                records[connection.id] = from_stored(connection, self.topology)
        with _fitting("set of connections"):
            self.update(records)
        with _parsing("history"):
            self._load_history(snapshot)

    def _load_history(self, snapshot: Snapshot) -> None:
        decisions, answers = snapshot["decisions"], snapshot["idempotency"]
        self.decisions = {
            key: self.decisions.get(key) or DecisionEntry.model_validate(decisions[key])
            for key in sorted(decisions)
        }
        # A standby does this often, so only the new answers are parsed. They are also the newest.
        new = {key: answers[key]["sequence"] for key in answers.changed_since(self.answers)}
        kept = [key for key in self.answers if key in answers and key not in new]
        in_order = kept + sorted(new, key=new.__getitem__)
        self.answers.texts = {key: answers.texts[key] for key in in_order}
        totals = snapshot["meta"].get("totals", {})
        self.earnings = Earnings.model_validate(totals.get("earnings", {}))
        self.next_id = totals.get("next_id", 1)
        self.next_sequence = totals.get("next_sequence", 1)
        drained = map(self.topology.link, totals.get("drained", ()))
        self.drained = frozenset(link.index for link in drained if link)


def copy_into(network: Network, records: Mapping[int, Record | None]) -> None:
    """Make these connections in a network what their records say."""
    present: Iterable[Record] = filter(None, records.values())
    network.put_all(
        (record.connection(network.unreachable) for record in present),
        remove=[key for key, record in records.items() if record is None],
    )


@contextmanager
def _fitting(what: str) -> Iterator[None]:
    try:
        yield
    except (InputError, OverbookedError) as error:
        raise StoreError(
            f"the stored {what} does not fit the topology: {error}. The store is unchanged. Start "
            "with the earlier topology, and release or drain what is in the way"
        ) from None


@contextmanager
def _parsing(what: str) -> Iterator[None]:
    try:
        yield
    except (KeyError, TypeError, ValueError) as error:
        cause = error if isinstance(error, InputError) else repr(error)
        raise StoreError(f"the stored {what} is damaged: {cause}") from None
