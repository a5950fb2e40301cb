"""Usage records. A span is a stretch of a connection's life at one rate, on one set of terms."""

from math import inf, nextafter
from typing import Any, Literal

from pydantic import ConfigDict, Field

from provisioner_app.control.model.record import Record
from provisioner_app.formats.values.fields import Model

Ending = Literal["released", "expired", "completed", "dropped"]
Missed = Literal["start", "deadline"]  # The promise that the operator did not keep.


class Period(Model):
    """Part of one connection's life. Times are seconds since 1970, UTC."""

    model_config = ConfigDict(populate_by_name=True)

    connection_id: int
    name: str | None
    tenant: str | None
    from_s: float = Field(alias="from")
    to_s: float = Field(alias="to")


class Span(Period):
    """A stretch at one rate. A connection's spans follow each other with no gap."""

    number: int
    bandwidth_bps: int = Field(description="0 while it waited for a path.")
    requested_bps: int
    revenue_per_s: float
    ended: Ending | None = Field(None, description="On the last span, how the connection ended.")
    ended_by: str | None = Field(
        None, description="The name of the token that released or dropped it."
    )
    missed: Missed | None = None
    late_s: float = Field(0.0, description="How much of its booked time it did not get.")
    charge: float = Field(0.0, description="If not 0, this is no stretch, but a cancellation.")

    @property
    def key(self) -> str:
        return f"{key_prefix(self.connection_id)}/{self.number:012d}"


def key_prefix(connection_id: int) -> str:
    """Keys sort by connection, and then by time."""
    return f"{connection_id:019d}"


def open_span(record: Record, now: float, usage_from: float) -> Span:
    """A connection's current span, up to now or to its end, whichever comes first."""
    contract, since_s = record.contract, record.since_s or usage_from
    return Span(
        connection_id=record.id,
        name=contract.name,
        tenant=contract.tenant,
        from_s=since_s,
        to_s=max(since_s, min(now, contract.expected_end_s)),
        number=record.span,
        bandwidth_bps=record.rate_bps,
        requested_bps=contract.requested_bps,
        revenue_per_s=record.revenue_per_s,
        missed="start" if record.late_s else None,
        late_s=record.late_s,
    )


def instant_span(record: Record, time_s: float, **fields: Any) -> Span:
    """A span for a moment. It lasts as briefly as can be, so exactly one period has it."""
    moment = {"from_s": time_s, "to_s": nextafter(time_s, inf)}
    unused = {"bandwidth_bps": 0, "revenue_per_s": 0.0}
    return open_span(record, time_s, time_s).model_copy(update=moment | unused | fields)


def ends_span(old: Record, new: Record, now: float) -> bool:
    """Whether a change alters a billed field, or comes after the connection's old end."""

    def billed(record: Record) -> tuple[object, ...]:
        contract = record.contract
        return record.rate_bps, record.revenue_per_s, contract.requested_bps, contract.name

    return billed(old) != billed(new) or old.contract.expected_end_s < now
