"""What happened to connections, kept so that an event stream can resume where it stopped."""

from collections.abc import Callable, Iterable, Iterator
from itertools import takewhile
from typing import Literal

from pydantic import Field

from provisioner_app.control.model.connection_view import ConnectionState, state_of
from provisioner_app.control.model.history import Changed, History
from provisioner_app.control.model.maintenance import Maintenance
from provisioner_app.control.model.record import Record
from provisioner_app.control.model.spans import Ending, Missed
from provisioner_app.core.ledger.connection import Protection
from provisioner_app.formats.values.fields import Model
from provisioner_app.store.json_table import Documents

EventType = Literal[
    "served",
    "throttled",
    "restored",
    "moved",
    "waiting",
    "ended",
    "scheduled",
    "at_risk",
    "port_down",
    "port_up",
    "changed",
    "maintenance",
    "maintenance_cancelled",
    "protection_ready",
    "protection_in_use",
    "protection_lost",
]
_PROTECTION_EVENTS: dict[Protection, EventType] = {
    "ready": "protection_ready",
    "in_use": "protection_in_use",
    "lost": "protection_lost",
}


class Event(Model):
    """One thing that happened to a connection, and the connection's state afterwards."""

    sequence: int = Field(description="The event's id. It rises, but not by one.")
    previous: int = Field(description="The id of the same tenant's previous event, or 0.")
    type: EventType
    time: float
    connection_id: int
    name: str | None
    tenant: str | None
    state: ConnectionState | None = Field(description="Null once it has ended.")
    path: list[str]
    bandwidth_bps: int
    previous_bps: int
    requested_bps: int
    starts_at: float | None = Field(None, description="While it is scheduled.")
    expires_at: float | None = None
    missed: Missed | None = Field(None, description="The promise that was not kept, if any.")
    late_s: float = Field(0.0, description="By how long a booking started late.")
    ended: Ending | None = None
    ended_by: str | None = None
    ports_down: list[str] = Field([], description="Which of its two ports are down.")
    protection: Protection | None = None
    backup_path: list[str] | None = None
    maintenance: Maintenance | None = Field(None, description="The window that the event is about.")


def event_types(old: Record | None, new: Record | None) -> list[EventType]:
    """The events for one change of a record. A new rate is `throttled` or, if full, `restored`."""
    types = list(_changes_of_state(old, new))
    was_amended = old and new and _agreed(old) != _agreed(new)
    return ["changed", *types] if was_amended and not {"served", "scheduled"} & {*types} else types


def _agreed(record: Record) -> object:
    return record.contract.order, record.contract.revenue


def _changes_of_state(old: Record | None, new: Record | None) -> Iterator[EventType]:
    if new is None:
        yield "ended"
        return
    if new.booking:
        if not new.booking.at_risk and not (old and _booked_terms(old) == _booked_terms(new)):
            yield "scheduled"
    elif not new.rate_bps:
        if old and old.rate_bps:
            yield "waiting"
    elif old is None or old.booking or old.contract.requested_bps != new.contract.requested_bps:
        yield "served"
    else:
        if old.rate_bps and old.path != new.path:
            yield "moved"
        if old.rate_bps != new.rate_bps:
            yield "throttled" if state_of(new) == "throttled" else "restored"
    if new.connection().at_risk and not (old and old.connection().at_risk):
        yield "at_risk"
    if old and (state := new.connection().protection):
        has_other_backup = state == "ready" and old.backup_path != new.backup_path
        if has_other_backup or state != old.connection().protection:
            yield _PROTECTION_EVENTS[state]


def _booked_terms(record: Record) -> object:
    contract = record.contract
    return record.booking, contract.term.start_s, contract.expected_end_s, contract.requested_bps


class Events(History[Event]):
    """Listeners read at their own pace from here, so the writer never waits for one.

    Where a method takes a `tenant`, None stands for every tenant and the operators.
    """

    def __init__(self) -> None:
        super().__init__(Event.model_validate_json)
        self.on_new_events: Callable[[], None] = lambda: None

    def latest(self, tenant: str | None) -> int:
        return last_sequence(self._shown_to(tenant))

    def after(self, sequence: int, tenant: str | None) -> list[Event]:
        newest_first = reversed(self._shown_to(tenant).values())
        return [*takewhile(lambda event: event.sequence > sequence, newest_first)][::-1]

    def has_all_after(self, sequence: int, tenant: str | None) -> bool:
        """False if a later event has been dropped, or if this store never gave out the id."""
        histories: Iterable[dict[str, Event]]
        histories = [self.of(tenant)] if tenant else self.by_tenant.values()
        dropped = [next(iter(each.values())).previous for each in histories if each]
        is_known = key_of(sequence) in self._shown_to(tenant) or sequence in (0, *dropped)
        return is_known and max(dropped, default=0) <= sequence

    def update(self, changed: Changed) -> None:
        super().update(changed)
        if changed:
            self.on_new_events()

    def load(self, stored: Documents, known: Documents) -> None:
        super().load(stored, known)
        self.on_new_events()

    def _shown_to(self, tenant: str | None) -> dict[str, Event]:
        return self.of(tenant) if tenant else self.entries


def last_sequence(events: dict[str, Event]) -> int:
    return next(reversed(events.values())).sequence if events else 0


def key_of(sequence: int) -> str:
    return f"{sequence:016d}"
