"""What each single failure would do now, worst first."""

from collections import deque
from contextlib import suppress
from math import fsum
from operator import is_
from typing import Literal, NamedTuple

from eventlet import tpool
from eventlet.semaphore import Semaphore
from pydantic import Field

from provisioner_app.control.model.affected import Affected
from provisioner_app.control.reports.pace import OutOfTimeError, Pace
from provisioner_app.control.state.state import State
from provisioner_app.control.writer.background import BackgroundTasks
from provisioner_app.control.writer.writer import Writer
from provisioner_app.core.decide.plan import Policy
from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.failures import Failure
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.what_if import Damage, damage_of, has_failed_over
from provisioner_app.formats.values.fields import Model

FailureKind = Literal["link", "node", "risk_group"]

_FRESH_S = (
    10.0  # While nothing changes, a survey serves for this long. Transfers move on meanwhile.
)
_RESUMABLE_S = 1800.0
_LISTS = Damage._fields[1:]


class RiskQuery(Model):
    kind: FailureKind | None = None
    name: str | None = Field(None, max_length=500, description="Only this link, node or group.")
    limit: int = Field(1000, ge=1, le=10_000, description="At most this many failures.")
    listed: int = Field(100, ge=0, le=1000, description="At most this many in each list.")
    wait_s: float = Field(3.0, gt=0, le=20, description="Work on it for at most this long.")
    resume: bool = Field(
        False, description="Go on with the last answer's network, even if it has changed since."
    )


class Rerouted(Affected):
    """A connection or a booking, on the path that it would get."""

    by: Literal["failover", "reroute"] = Field(description="The switches fail over by themselves.")


class DamageCounts(Model):
    moved: int
    failed_over: int = Field(description="How many of the moved would take their backup.")
    throttled: int
    dropped: int
    at_risk: int
    unprotected: int


class FailureRisk(Model):
    """One failure, and how things would stand once the controller has dealt with it."""

    kind: FailureKind
    name: str
    links: list[str]
    connections: int = Field(description="How many connections cross it now.")
    revenue_per_s: float = Field(description="What those earn now.")
    assessed: bool = Field(description="If false, time ran out, and what follows is not known.")
    loss_per_s: float | None = Field(None, description="By how much the revenue would fall.")
    counts: DamageCounts | None = None
    moved: list[Rerouted] = []
    throttled: list[Affected] = []
    dropped: list[Affected] = Field([], description="They would have no path, and wait for one.")
    at_risk: list[Affected] = Field([], description="They might miss a start or a deadline.")
    unprotected: list[Affected] = Field([], description="They would run on with no backup.")


class RiskReport(Model):
    """The failures, worst first. Those that are not assessed come last."""

    as_of: float = Field(description="When the ledger was copied.")
    total: int = Field(description="How many failures pass the filters.")
    assessed: int
    complete: bool = Field(description="If false, `resume` to go on, or ask for one by name.")
    risks: list[FailureRisk]


class _Exposure(NamedTuple):
    revenue_per_s: float
    connections: int


class _Survey:
    """The failures of one copy of the ledger, as far as they have been assessed."""

    def __init__(self, network: Network, policy: Policy) -> None:
        self.network, self._policy = network, policy
        for key in network.agenda.ends_by(network.now):
            network.remove(key)
        earns = {key: each.revenue_per_s for key, each in network.connections.items()}
        self._exposure: dict[Failure, _Exposure] = {}
        for failure in network.routes.failures.all:
            if not failure.links <= network.links.down:
                ids = network.capacity.ids_on(failure.links)
                self._exposure[failure] = _Exposure(fsum(map(earns.__getitem__, ids)), len(ids))
        # What carries most can do most harm, so it is assessed first.
        self._to_do = deque(sorted(self._exposure, key=self._exposure.__getitem__, reverse=True))
        self._damage: dict[Failure, Damage] = {}

    def report(self, query: RiskQuery, pace: Pace) -> RiskReport:
        def is_wanted(failure: Failure) -> bool:
            return query.kind in (None, failure.kind) and query.name in (None, failure.name)

        self._assess(list(filter(is_wanted, self._to_do)), pace)
        failures = sorted(filter(is_wanted, self._exposure), key=self._harm, reverse=True)
        assessed = sum(each in self._damage for each in failures)
        return RiskReport(
            as_of=self.network.now,
            total=len(failures),
            assessed=assessed,
            complete=assessed == len(failures),
            risks=[self._shown(each, query.listed) for each in failures[: query.limit]],
        )

    def _assess(self, failures: list[Failure], pace: Pace) -> None:
        with suppress(OutOfTimeError):
            for failure in failures:
                self._damage[failure] = damage_of(self.network, self._policy, failure, pace.step)
                self._to_do.remove(failure)
        if failures and failures[0] not in self._damage:  # It must not hold up the rest next time.
            self._to_do.remove(failures[0])
            self._to_do.append(failures[0])

    def _harm(self, failure: Failure) -> tuple[float, ...]:
        if (damage := self._damage.get(failure)) is None:
            return 0, *self._exposure[failure]
        hurt = damage.dropped, damage.at_risk, damage.throttled, damage.unprotected, damage.moved
        return 1, damage.loss_per_s, *map(len, hurt)

    def _shown(self, failure: Failure, listed: int) -> FailureRisk:
        topology, damage = self.network.topology, self._damage.get(failure)
        risk = FailureRisk(
            kind=failure.kind,
            name=failure.name,
            links=[topology.links[link].id for link in sorted(failure.links)],
            assessed=damage is not None,
            **self._exposure[failure]._asdict(),
        )
        if damage is None:
            return risk
        changes = {name: getattr(damage, name) for name in _LISTS}
        lists = {
            name: [Affected.of(old, new, topology) for old, new in each[:listed]]
            for name, each in changes.items()
        }
        by_backup = [has_failed_over(*each) for each in damage.moved]
        lists["moved"] = [
            Rerouted(**dict(each), by="failover" if is_failover else "reroute")
            for each, is_failover in zip(lists["moved"], by_backup, strict=False)
        ]
        counts = {name: len(each) for name, each in changes.items()}
        figures = {
            "loss_per_s": damage.loss_per_s,
            "counts": DamageCounts(failed_over=sum(by_backup), **counts),
        }
        return risk.model_copy(update=figures | lists)


class FailureRisks:
    """It has a worker thread to itself, since the metrics must not wait for seconds."""

    def __init__(self, state: State, writer: Writer, background: BackgroundTasks) -> None:
        self._state, self._writer, self._background = state, writer, background
        self._one_at_a_time = Semaphore()
        self._last: tuple[tuple[object, ...], _Survey] | None = None

    def report(self, query: RiskQuery) -> RiskReport:
        """Only the leader knows which links are down. Waiting for another report counts as time."""
        self._writer.require_lead()
        query, pace = self._checked(query), Pace(query.wait_s, self._writer.lock.locked)
        with self._one_at_a_time:
            self._background.catch_up()
            survey = self._survey(query.resume)
            report: RiskReport = tpool.execute(survey.report, query, pace)
        return report

    def _checked(self, query: RiskQuery) -> RiskQuery:
        """The query, with a link's ends in the order of its id."""
        if query.name is None:
            return query
        link, failures = self._state.topology.link(query.name), self._state.network.routes.failures
        names = {x.name for x in failures.all if query.kind in (None, x.kind)}
        for name in (query.name, link and link.id):
            if name in names:
                return query.model_copy(update={"name": name})
        what = (query.kind or "link, node or risk_group").replace("_", " ")
        raise InputError(f"there is no {what} {query.name!r}", "name")

    def _survey(self, resume: bool) -> _Survey:
        state, now = self._state, self._state.clock()
        # Every commit replaces the earnings.
        version = state.earnings, state.network.links, state.topology
        if self._last and (resume or all(map(is_, self._last[0], version))):
            survey = self._last[1]
            if now - survey.network.now < (_RESUMABLE_S if resume else _FRESH_S):
                return survey
        network = state.network.copy()
        network.now, network.calendar.starts_left = now, 0
        network.demand = self._writer.draft.network.demand.copy()  # Only the draft keeps it.
        self._last = version, tpool.execute(_Survey, network, self._background.policy)
        return self._last[1]
