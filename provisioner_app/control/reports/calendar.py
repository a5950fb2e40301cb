"""What is guaranteed on the links over time. A tenant sees only its own part."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from math import inf

from pydantic import Field

from provisioner_app.control.model.connection_view import Risk
from provisioner_app.control.state.risks import ids_at_risk, risk_of
from provisioner_app.control.state.state import State
from provisioner_app.core.graph.topology import Link
from provisioner_app.core.ledger.backups import Claim, over_time
from provisioner_app.core.ledger.calendar import NOTHING_BOOKED
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.ledger.profile import Interval, Profile
from provisioner_app.formats.values.fields import Model


class CalendarStep(Model):
    time: float
    live_bps: int = Field(description="The minimums of connections that have started.")
    booked_bps: int = Field(description="The minimums of bookings.")
    backup_bps: int = Field(description="What backups claim: the most that one failure would add.")


class CalendarRow(Model):
    """One link. Each list has an entry for each period."""

    id: str
    capacity_bps: int
    guaranteed_bps: list[int] = Field(description="The peak of all the minimums and claims.")
    booked_bps: list[int] = Field(description="The peak of the minimums of bookings alone.")
    backup_bps: list[int] = Field(description="The peak of the claims of backups alone.")
    in_maintenance: list[bool]
    at_risk: list[int] = Field(description="How many connections on it are at risk.")


def steps(network: Network, link: int, tenant: str | None, now: float) -> Iterator[CalendarStep]:
    sums = [*map(Profile, _minimums(network, link, tenant))]
    for time_s in sorted({now}.union(*(each.changes_after(now) for each in sums))):
        live, booked, backup = (each.at(time_s) for each in sums)
        yield CalendarStep(time=time_s, live_bps=live, booked_bps=booked, backup_bps=backup)


def row(
    network: Network,
    link: Link,
    tenant: str | None,
    times: Sequence[float],
    risks: Mapping[int, Risk],
) -> CalendarRow:
    """A link in the periods between these times."""
    live, coming, claimed = _minimums(network, link.index, tenant)
    booked = network.calendar.on_link.get(link.index, NOTHING_BOOKED).ids
    risky = [risks[key] for key in (*booked, *network.capacity.on_link[link.index]) if key in risks]
    windows = [(x.start_s, x.end_s, 1) for x in network.links.windows if link.index in x.links]

    def peaks(intervals: Iterable[Interval]) -> list[int]:
        profile = Profile(intervals)
        return [profile.peak(*period) for period in pairwise(times)]

    return CalendarRow(
        id=link.id,
        capacity_bps=link.capacity_bps,
        guaranteed_bps=peaks(live + coming + claimed),
        booked_bps=peaks(coming),
        backup_bps=peaks(claimed),
        in_maintenance=[*map(bool, peaks(windows))],
        at_risk=peaks((each.starts_at, each.ends_at or inf, 1) for each in risky),
    )


def claims_on(network: Network, link: int, tenant: str | None) -> list[Claim]:
    """The claims of the backups on a link, without those that are lost."""
    claims, live = network.backups.on_link.get(link, {}), network.connections
    return [
        x for key, x in claims.items() if x.min_bps and tenant in (None, live[key].contract.tenant)
    ]


def _minimums(network: Network, link: int, tenant: str | None) -> tuple[list[Interval], ...]:
    """Those of the running connections, those of the bookings, and what backups claim."""

    def of(ids: Iterable[int]) -> list[Interval]:
        every = map(network.connections.__getitem__, ids)
        own = (each for each in every if tenant in (None, each.contract.tenant))
        return [(x.contract.term.start_s, x.holds_until_s, x.contract.min_bps) for x in own]

    booked = network.calendar.on_link.get(link, NOTHING_BOOKED).ids
    claimed = over_time(claims_on(network, link, tenant))
    return of(network.capacity.on_link[link]), of(booked), claimed


def risks_before(state: State, end_s: float, tenant: str | None) -> dict[int, Risk]:
    """By connection id, the risks that begin before a time, the earliest first."""
    records = map(state.records.__getitem__, sorted(ids_at_risk(state)))
    found = {x.id: risk_of(state, x) for x in records if tenant in (None, x.tenant)}
    risks = {key: risk for key, risk in found.items() if risk and risk.starts_at < end_s}
    return dict(sorted(risks.items(), key=lambda each: each[1].starts_at))
