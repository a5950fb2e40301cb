"""Usage for bills: closed spans from the store and open spans from the state, added up."""

import logging
from collections.abc import Iterable, Iterator
from functools import partial
from heapq import merge
from itertools import groupby, islice
from math import inf
from operator import attrgetter
from typing import Any, Literal, NoReturn

import eventlet
from pydantic import Field, ValidationError

from provisioner_app.control.model.exceptions import UnavailableError
from provisioner_app.control.model.spans import Missed, Period, Span, key_prefix, open_span
from provisioner_app.control.state.change import Change
from provisioner_app.control.state.state import State
from provisioner_app.control.writer.writer import Writer
from provisioner_app.core.terms.revenue import GBIT
from provisioner_app.store.base import Store, StoreError, UsageScan

log = logging.getLogger(__name__)

_DAY_S = 86_400
_FIRST_SWEEP_S = 60  # Soon, or a controller that is restarted daily would never delete any.
_DELETED_AT_ONCE = 500
_PARSED_AT_ONCE = 500  # Then yield, so that the switches are answered.
_SUMS = ("booked_gbit", "revenue", "throttled_s", "waiting_s")


class Usage(Period):
    """What one connection used in exactly the period that was asked for."""

    booked_gbit: float = Field(description="Its allocated rate over time, whatever it sent.")
    revenue: float
    throttled_s: float = Field(description="How long it ran below its requested rate.")
    waiting_s: float = Field(description="How long it had no path.")
    kind: Literal["usage", "cancellation"] = Field(
        "usage", description="A `cancellation` row has only the charges for booked time given back."
    )
    missed: Missed | None = Field(None, description="The promise that was not kept, if any.")
    late_s: float = Field(0.0, description="By how long a booking started late.")


class UsageRecords:
    """Reads do not queue at the writer, and keep one page of the store in memory at a time."""

    def __init__(self, state: State, store: Store, writer: Writer, kept_days: float) -> None:
        self._state, self._store, self._writer = state, store, writer
        self._kept_s = kept_days * _DAY_S

    def spans(
        self, ids: range, from_s: float = -inf, to_s: float = inf, tenant: str | None = None
    ) -> Iterator[Span]:
        """These connections' spans that overlap a period, by id and then by time, as of now."""
        state = self._state
        now, usage_from = state.billed_up_to(state.clock()), state.usage_from
        ids = range(ids.start, min(ids.stop, state.next_id))
        live = {key: state.records[key] for key in state.records.irange(ids.start, ids.stop - 1)}
        scan = UsageScan(key_prefix(ids.start), key_prefix(ids.stop), from_s, to_s, tenant)
        # Skip spans that close during the read, because `still_open` has them.
        closed = (
            span
            for span in (self._stored(scan) if ids else ())
            if span.connection_id not in live or span.number < live[span.connection_id].span
        )
        own = (each for each in live.values() if tenant in (None, each.tenant) and not each.booking)
        still_open = (open_span(record, now, usage_from) for record in own)
        overlapping = (span for span in still_open if span.to_s > from_s and span.from_s < to_s)
        return merge(closed, overlapping, key=attrgetter("connection_id", "number"))

    def has_any_of(self, tenant: str) -> bool:
        """Whether a tenant has a connection, a booking or any usage on record."""
        state = self._state
        if any(each.tenant == tenant for each in state.records.values()):
            return True
        return any(self.spans(range(state.next_id), tenant=tenant))

    def run(self) -> NoReturn:
        """Delete old records: once a day, or more often if they are kept for only days."""
        interval_s = min(_DAY_S, self._kept_s / 10)
        pause_s = min(_FIRST_SWEEP_S, interval_s)
        while True:
            eventlet.sleep(pause_s)
            pause_s = min(_FIRST_SWEEP_S, interval_s)
            try:
                if self._writer.leads:
                    self.delete_old()
                    pause_s = interval_s
            except (UnavailableError, StoreError) as error:
                log.warning("old usage records stay for now: %s", error)

    def delete_old(self) -> None:
        cutoff = self._state.clock() - self._kept_s
        scan = UsageScan("", key_prefix(self._state.next_id), -inf, cutoff)
        old = (span.key for span in self._stored(scan) if span.to_s <= cutoff)
        while keys := list(islice(old, _DELETED_AT_ONCE)):
            self._writer.write(partial(_delete, keys, cutoff), None)

    def _stored(self, scan: UsageScan | None) -> Iterator[Span]:
        while scan:
            page = self._writer.call_store(partial(self._store.usage, scan))
            for count, text in enumerate(page.texts, 1):
                try:
                    yield Span.model_validate_json(text)
                except ValidationError:
                    raise StoreError(f"a stored usage record is damaged: {text[:80]}") from None
                if count % _PARSED_AT_ONCE == 0:
                    eventlet.sleep(0)
            scan = page.rest


def _delete(keys: list[str], cutoff: float, change: Change) -> None:
    change.old_usage, change.usage_from = keys, cutoff


def rows_by_connection(
    spans: Iterable[Span], from_s: float = -inf, to_s: float = inf
) -> Iterator[list[Usage]]:
    """Each connection's row of usage, and then its row of cancellation charges, if it has them."""
    for _, own in groupby(spans, attrgetter("connection_id")):
        rows: dict[str, dict[str, Any]] = {}
        for span in own:
            kind = "cancellation" if span.charge else "usage"
            start_s, end_s = max(span.from_s, from_s), min(span.to_s, to_s)
            row = rows.setdefault(
                kind, {"kind": kind, "from_s": start_s, **dict.fromkeys(_SUMS, 0.0)}
            )
            # The name is the last that it had in the period.
            row.update(
                connection_id=span.connection_id, name=span.name, tenant=span.tenant, to_s=end_s
            )
            if span.charge:
                row["revenue"] += span.charge
            else:
                _add(row, span, end_s - start_s)
        yield [Usage(**rows[kind]) for kind in ("usage", "cancellation") if kind in rows]


def _add(row: dict[str, Any], span: Span, seconds: float) -> None:
    row["booked_gbit"] += span.bandwidth_bps / GBIT * seconds
    row["revenue"] += span.revenue_per_s * seconds
    if not span.bandwidth_bps:
        row["waiting_s"] += seconds
    elif span.bandwidth_bps < span.requested_bps:
        row["throttled_s"] += seconds
    if span.missed:
        row.update(missed=span.missed, late_s=span.late_s)
