"""How much of their quotas tenants use."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from math import inf

from pydantic import Field

from provisioner_app.control.admission.quotas import count_over_time, requested_over_time
from provisioner_app.control.model.callers import Caller
from provisioner_app.control.model.record import Record
from provisioner_app.formats.values.fields import Model


class QuotaUse(Model):
    """A tenant's limits, and what counts toward them. A limit is null if there is none."""

    tenant: str
    max_bandwidth: int | None
    max_connections: int | None
    requested_bps: int = Field(description="The sum of its requested rates now.")
    connections: int = Field(description="How many it has now, without bookings for later.")
    peak_requested_bps: int = Field(description="The most at one time from now on, with bookings.")
    peak_connections: int
    bookings: int


def quota_use(tenant: Caller, own: Collection[Record], now: float) -> QuotaUse:
    contracts = [each.contract for each in own]
    requested, count = requested_over_time(contracts), count_over_time(contracts)
    return QuotaUse(
        tenant=tenant.name or "",
        max_bandwidth=tenant.max_bandwidth,
        max_connections=tenant.max_connections,
        requested_bps=requested.at(now),
        connections=count.at(now),
        peak_requested_bps=requested.peak(now, inf),
        peak_connections=count.peak(now, inf),
        bookings=sum(bool(each.booking) for each in own),
    )


def of_all(tenants: Iterable[Caller], records: Iterable[Record], now: float) -> list[QuotaUse]:
    """By name. A tenant that has connections but no token is there too, with no limits."""
    own = defaultdict[str | None, list[Record]](list)
    for record in records:
        own[record.tenant].append(record)
    callers = {name: Caller(name=name, role="tenant") for name in own if name}
    callers |= {each.name: each for each in tenants if each.name}
    return [quota_use(callers[name], own[name], now) for name in sorted(callers)]
