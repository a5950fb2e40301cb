"""Turns a decided batch into one transaction of the store, and then applies it to the state."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Any, NamedTuple

from provisioner_app.control.model.applied_network import AppliedNetwork
from provisioner_app.control.model.connection_view import state_of
from provisioner_app.control.model.earnings import Earnings
from provisioner_app.control.model.events import (
    Event,
    EventType,
    event_types,
    key_of,
    last_sequence,
)
from provisioner_app.control.model.history import Changed
from provisioner_app.control.model.record import Record
from provisioner_app.control.model.refusals import MAX_REFUSALS
from provisioner_app.control.model.spans import ends_span, instant_span, open_span
from provisioner_app.control.model.stored import to_document
from provisioner_app.control.state.carried import Carried
from provisioner_app.control.state.change import Change
from provisioner_app.control.state.draft import Draft
from provisioner_app.control.state.state import State
from provisioner_app.core.terms.transfer import PROMPT_S, Transfer
from provisioner_app.store.base import Changes, Table
from provisioner_app.store.json_table import Document


class Limits(NamedTuple):
    """How many decisions and events (`history`), and idempotency keys, each tenant keeps."""

    history: int
    answers: int


class _RecordEvent(NamedTuple):
    """A record before and after an event. `fields` are its own, such as how it ended."""

    kind: EventType
    old: Record | None
    new: Record | None
    fields: Mapping[str, Any] = {}


class Commit:
    """Call `documents`, store them, and then call `apply_to_state`.

    `records` has only the batch's net effect, whereas the events report every change in turn.
    """

    def __init__(self, state: State, draft: Draft, limits: Limits) -> None:
        self._state, self._draft, self._limits = state, draft, limits
        self._former: Mapping[int, Record] = state.records
        self._last_change = {key: change for change in draft.changes for key in change.records}
        self.records = {key: draft.records.get(key) for key in sorted(self._last_change)}
        self._entries = [entry for change in draft.changes for entry in change.entries]
        old_usage = (key for change in draft.changes for key in change.old_usage)
        self._usage: dict[str, Document | None] = dict.fromkeys(old_usage)
        self._charges: defaultdict[int, float] = defaultdict(float)
        for change in draft.changes:
            for key, charge in change.charges.items():
                self._charges[key] += charge
        self._ports_down = draft.link_states.ports_down

    def is_empty(self) -> bool:
        state = self._state
        decided = self._draft.drained, self._ports_down, self._draft.plan
        links_unchanged = decided == (state.drained, state.ports_down, state.plan)
        return links_unchanged and not (self.records or self._entries or self._usage)

    def documents(self, now: float) -> Changes:
        """Earnings and usage are both counted up to `now`, so that their sums agree."""
        state, draft, limits = self._state, self._draft, self._limits
        self._now = state.billed_up_to(now)
        confirmed = {key: self._as_confirmed(key, new) for key, new in self.records.items()}
        self._restated = {key: new for key, new in confirmed.items() if new != self.records[key]}
        self.records = {key: self._with_spans(key, new) for key, new in confirmed.items()}
        decisions = {key_of(each.sequence): each.model_dump(mode="json") for each in self._entries}
        answers = {key: each for change in draft.changes for key, each in change.answers.items()}
        self._histories: dict[Table, Changed] = {
            "decisions": state.decisions.with_evictions(limits.history, decisions),
            "events": state.events.with_evictions(limits.history, self._events()),
            "idempotency": state.answers.with_evictions(limits.answers, answers),
            "refusals": state.refusals.with_evictions(MAX_REFUSALS, draft.new_refusals()),
        }
        self._totals = {
            "earnings": self._earnings().model_dump(),
            "next_id": draft.next_id,
            "next_sequence": draft.next_sequence,
            "drained": sorted(draft.topology.links[link].id for link in draft.drained),
            "ports_down": sorted(self._ports_down),
            "usage_from": max(state.usage_from, *(each.usage_from for each in draft.changes)),
        }
        connections = {
            str(key): record and to_document(record, draft.topology)
            for key, record in self.records.items()
        }
        tables: dict[Table, Changed] = {
            "connections": connections,
            **self._histories,
            "usage": self._usage,
            "meta": self._meta(),
        }
        return {(name, key): each for name, table in tables.items() for key, each in table.items()}

    def _meta(self) -> Changed:
        plan = self._draft.plan
        maintenance = (
            {} if plan == self._state.plan else {"maintenance": plan.model_dump(mode="json")}
        )
        return {"totals": self._totals, **maintenance}

    def apply_to_state(self) -> None:
        state = self._state
        state.set_plan(self._draft.plan, self._draft.now)
        state.update(self.records)
        self._draft.restate(self._restated)
        for change in self._draft.changes:
            state.vlans.move_past(change.picked_vlans)
        state.set_totals(self._totals)
        for table, changed in self._histories.items():
            state.histories[table].update(changed)

    def _as_confirmed(self, key: int, new: Record | None) -> Record | None:
        """The record with what depends on when the switches confirmed it, which is now.

        A transfer's progress is counted like its bill, so it moves nothing before it has a queue.
        """
        old = self._former.get(key)
        if new is None or new.booking:
            return new
        if old and old.booking and (late_s := self._now - new.contract.term.start_s) > PROMPT_S:
            new = new._replace(late_s=late_s)
        if transfer := new.contract.transfer:
            before = (old and old.contract.transfer) or Transfer(*[transfer.volume_bits] * 2)
            moved_bits = before.volume_bits - before.at(self._now, 0).left_bits
            left_bits = max(0, transfer.volume_bits - moved_bits)
            transfer = Transfer(transfer.volume_bits, left_bits, self._now, new.rate_bps)
            new = new._replace(contract=new.contract._replace(transfer=transfer))
        return new

    def _with_spans(self, key: int, new: Record | None) -> Record | None:
        """The record to store. If its billing changes, close its span and open the next."""
        old, now, charge = self._former.get(key), self._now, self._charges[key]
        if old is None:
            return new and new._replace(span=0, since_s=now)
        if new and not (old.booking or charge or ends_span(old, new, now)):
            return new._replace(span=old.span, since_s=old.since_s)
        ending = {} if new else _ending(self._last_change[key], old)
        spans = []
        if not old.booking:
            spans.append(open_span(old, now, self._state.usage_from).model_copy(update=ending))
        elif ending.get("missed"):
            spans.append(instant_span(old, min(now, old.contract.term.end_s), **ending))
        if charge:
            spans.append(instant_span(old, now, **ending | {"charge": charge}))
        for number, span in enumerate(spans, old.span):
            span = span.model_copy(update={"number": number})
            self._usage[span.key] = span.model_dump(by_alias=True, exclude_defaults=True)
        return new and new._replace(span=old.span + len(spans), since_s=now)

    def _events(self) -> Changed:
        known = self._state.events
        # Ids follow the clock, so that a new or restored store does not reuse an old id.
        sequence = max(known.latest(None), int(self._now * 1000))
        previous: dict[str | None, int] = {}
        events = {}
        for kind, old, new, fields in chain(self._port_events(), self._change_events()):
            record = new or old
            assert record
            contract, tenant = record.contract, record.tenant
            sequence += 1
            stored = self.records.get(record.id) or record
            late = {"missed": "start", "late_s": stored.late_s} if stored.late_s else {}
            events[key_of(sequence)] = Event(
                sequence=sequence,
                previous=previous.get(tenant) or last_sequence(known.of(tenant)),
                type=kind,
                time=self._now if new else min(self._now, contract.expected_end_s),
                connection_id=record.id,
                name=contract.name,
                tenant=tenant,
                state=state_of(new) if new else None,
                path=list(self._draft.topology.between_switches(new.route).nodes) if new else [],
                bandwidth_bps=new.rate_bps if new else 0,
                previous_bps=old.rate_bps if old else 0,
                requested_bps=contract.requested_bps,
                starts_at=contract.term.start_s if new and new.booking else None,
                expires_at=stored.contract.expires_at if new else None,
                **{**late, **self._protection(new), **fields},
                ports_down=[port for port in contract.order.ports if port in self._ports_down],
            ).model_dump(exclude_defaults=True)
            previous[tenant] = sequence
        return events

    def _protection(self, record: Record | None) -> dict[str, Any]:
        if not (record and (state := record.connection().protection)):
            return {}
        backup = self._draft.topology.between_switches(record.backup_path).nodes
        return {"protection": state, "backup_path": [*backup] if state == "ready" else None}

    def _port_events(self) -> Iterator[_RecordEvent]:
        """An event for each started connection with a port that has gone down or come up."""
        changed = self._ports_down ^ self._state.ports_down
        for record in self._former.values() if changed else ():
            own = changed.intersection(record.contract.order.ports)
            if own and not record.booking:
                kind: EventType = "port_down" if own & self._ports_down else "port_up"
                yield _RecordEvent(kind, record, record)

    def _change_events(self) -> Iterator[_RecordEvent]:
        """The events of each change, in the order of the batch."""
        latest = {key: self._former.get(key) for key in self.records}
        for change in self._draft.changes:
            for kind, record, window in change.notices:
                yield _RecordEvent(kind, record, record, {"maintenance": window})
            for key, decided in change.records.items():
                is_last = change is self._last_change[key]
                new = self._restated.get(key, decided) if is_last else decided
                old, latest[key] = latest[key], new
                ending = _ending(change, old) if old and not new else {}
                yield from (_RecordEvent(kind, old, new, ending) for kind in event_types(old, new))

    def _earnings(self) -> Earnings:
        earned = self._state.earnings_at(self._now)
        decided = [entry.decision for entry in self._entries if entry.counts_as_request]
        return earned.model_copy(
            update={
                "revenue": earned.revenue + sum(self._charges.values()),
                "penalties": earned.penalties + sum(each.penalty for each in decided),
                "requests": earned.requests + len(decided),
                "crunched": earned.crunched + sum(each.crunched for each in decided),
                "blocked": earned.blocked + sum(each.outcome == "blocked" for each in decided),
            }
        )


class NetworkCommit(Commit):
    """A reload: the draft is on another topology, which is stored with it."""

    def __init__(
        self, state: State, draft: Draft, limits: Limits, carried: Carried, network: AppliedNetwork
    ) -> None:
        super().__init__(state, draft, limits)
        self._former, self._table, self._network = carried.former, carried.for_state, network

    def _meta(self) -> Changed:
        return {**super()._meta(), "network": self._network.document()}

    def apply_to_state(self) -> None:
        self._state.set_network(self._network, self._table)
        super().apply_to_state()
        self._state.network.capacity.resize_to(self._network.topology)


def _ending(change: Change, old: Record) -> dict[str, Any]:
    """The fields of a span or an event that say how a connection ended."""
    contract, end_s = old.contract, old.contract.expected_end_s
    if end_s > change.now:
        how = "dropped" if old.id in change.dropped else "released"
        return {"ended": how, "ended_by": change.caller_name}
    if contract.transfer and contract.transfer.is_done_by(end_s):
        return {"ended": "completed"}
    missed = {"missed": "start", "late_s": contract.term.length_s} if old.booking else {}
    return {"ended": "expired"} | missed | ({"missed": "deadline"} if contract.transfer else {})
