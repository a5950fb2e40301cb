"""The controller's operations on connections and links, and the parts that do the others."""

from collections.abc import Callable, Iterable, Mapping

from provisioner_app.control.admission import permissions
from provisioner_app.control.admission.judge import Judge, charge
from provisioner_app.control.admission.port_grants import with_free_vlans
from provisioner_app.control.admission.readiness import require_switches
from provisioner_app.control.maintenance.desk import MaintenanceDesk
from provisioner_app.control.model.callers import ANYONE, Caller
from provisioner_app.control.model.connection_view import (
    Availability,
    Outcome,
    Role,
    problem_of,
    protection_problem,
)
from provisioner_app.control.model.dataplane import Dataplane, LinkReport
from provisioner_app.control.model.exceptions import (
    ForbiddenError,
    NotFoundError,
)
from provisioner_app.control.model.idempotency import IdempotencyKey
from provisioner_app.control.model.problems import Problem
from provisioner_app.control.model.record import Record
from provisioner_app.control.reload.files import read_classes
from provisioner_app.control.reload.own_files import OwnFiles
from provisioner_app.control.reload.reloader import Reloader
from provisioner_app.control.reports.summaries import Reports
from provisioner_app.control.reports.usage import UsageRecords
from provisioner_app.control.state.change import Change
from provisioner_app.control.state.state import State
from provisioner_app.control.writer.background import BackgroundTasks
from provisioner_app.control.writer.policy_faults import PolicyFaults
from provisioner_app.control.writer.previews import Previews
from provisioner_app.control.writer.writer import Writer
from provisioner_app.core import amendment
from provisioner_app.core.errors import InputError, PolicyError
from provisioner_app.core.graph.topology import UNLIMITED_BPS
from provisioner_app.core.ledger.connection import Connection
from provisioner_app.core.schedule.forecast import available_bps
from provisioner_app.core.terms.contract import Contract
from provisioner_app.core.terms.tariff import Tariff
from provisioner_app.custom.loading import load_policy
from provisioner_app.formats.decision import Decision
from provisioner_app.formats.request import ConnectionPatch, ConnectionRequest
from provisioner_app.settings import Settings
from provisioner_app.store.base import LeaderTerm, Snapshot, Store


class Controller:
    """Read `state` and `dataplane` at any time, but change things only through these methods.

    Each hands a `decide` function to the writer (or, for a dry run, to `previews`) and waits. A
    tenant reaches only its own connections. `model/exceptions.py` says what an error leaves behind.
    """

    def __init__(
        self, settings: Settings, state: State, store: Store, dataplane: Dataplane
    ) -> None:
        self.settings, self.state, self.dataplane = settings, state, dataplane
        self.clock = state.clock
        self.policy = load_policy(settings.policy, settings.free_link_weight, settings.solver)
        state.applied = state.applied._replace(classes=read_classes(settings))
        self.reports = Reports(state, dataplane, settings.lend_idle)
        self.writer = Writer(settings, state, store, dataplane)
        self.writer.observers.append(lambda decided: self.reports.recent.add(decided.entry))
        self.policy_faults = faults = PolicyFaults(self.clock)
        self.background = BackgroundTasks(state, self.writer, dataplane, self.policy, faults)
        self.previews = Previews(state, self.writer, self.background, settings.max_waiting)
        self.usage = UsageRecords(state, store, self.writer, settings.usage_days)
        self.maintenance = MaintenanceDesk(
            settings, state, self.writer, self.previews, self.background
        )
        self.reloader = Reloader(state, self.writer, dataplane, self.background.policy)
        self.files = OwnFiles(settings, state, self.reloader)
        self.problem_sources: list[Callable[[], Iterable[Problem]]] = [
            self.writer.problems,
            faults.problems,
            self.files.problems,
            self.maintenance.outlook.problems,
        ]
        self._followed: Snapshot | None = None  # The snapshot that a standby loaded last.
        # A standby's state has all that was stored by this `time.monotonic`.
        self.followed_up_to: float | None = None

    # Connections

    @property
    def tariff(self) -> Tariff:
        state, settings = self.state, self.settings
        terms_s = settings.horizon_s, settings.tenant_term_s, settings.max_advance_days * 86_400
        return Tariff(state.network.routes, state.applied.classes, *terms_s)

    @property
    def _judge(self) -> Judge:
        return Judge(self.policy, self.dataplane, self.settings.bookable_share)

    def record(self, connection_id: int, tenant: str | None = None) -> Record:
        record = self.state.records.get(connection_id)
        if record is None or tenant not in (None, record.tenant):
            raise NotFoundError(f"there is no connection {connection_id}")
        return record

    def request(
        self,
        asked: ConnectionRequest,
        caller: Caller = ANYONE,
        dry_run: bool = False,
        idempotency_key: str | None = None,
        for_tenant: Caller | None = None,
    ) -> Outcome:
        """Decide on a request. It returns once the result is on the switches and in the store.

        A request `for_tenant` is that tenant's, and is held to its nodes, ports and quota.
        """
        order, owner = asked.order(), for_tenant or caller
        if for_tenant:
            permissions.check_nodes(for_tenant, order._asdict(), "that tenant")
        retry_key = None
        if idempotency_key and not dry_run:
            retry_key = IdempotencyKey.of(idempotency_key, caller.tenant, asked)
        else:
            permissions.check_order(caller, order)

        def decide(change: Change) -> Outcome:
            if retry_key and (answer := self.writer.draft.answer_to(retry_key.key)):
                return retry_key.earlier_outcome(answer)
            connection_id, matches = change.before.next_id, change.before.matches
            # Only now, so that a retry is answered even if its class or its time has gone.
            permissions.check_order(caller, order)
            offer = self.tariff.contract(order, change.now, owner.tenant, bool(caller.tenant))
            permissions.check_transfer(caller, offer)
            offer = offer._replace(order=with_free_vlans(offer, owner.ports, matches) or order)
            decision = self._judge.request(change, owner, connection_id, offer)
            outcome = self._outcome(change, connection_id, decision)
            key = connection_id if outcome.connection else None
            entry = change.add_decision("request", key, offer, decision)
            if retry_key:
                change.answers[retry_key.key] = retry_key.answer(entry.sequence, outcome)
            return outcome

        return self._submit(decide, caller, dry_run)

    def _submit(
        self, decide: Callable[[Change], Outcome], caller: Caller, dry_run: bool
    ) -> Outcome:
        try:
            outcome = (self.previews.run if dry_run else self.writer.write)(decide, caller)
        except PolicyError as error:
            self.policy_faults.note(error)
            if caller.tenant:  # The cause may name other tenants' connections.
                raise PolicyError(self.policy.name, "it failed; the operator is told why") from None
            raise
        if (made := outcome.connection) and (made.expires_at or made.state == "scheduled"):
            self.background.wake()  # Its start or end may be the next thing due.
        return outcome

    def amend(
        self,
        connection_id: int,
        patch: ConnectionPatch,
        caller: Caller = ANYONE,
        dry_run: bool = False,
    ) -> Outcome:
        """Give a connection new terms. If they are refused, it keeps its old ones."""
        fields = patch.changes()
        permissions.check_fields(caller, {name: fields[name] for name in patch.model_fields_set})

        def decide(change: Change) -> Outcome:
            old = self._existing(change, connection_id, caller)
            new = self._amended(old, fields, caller, change.now)
            order = with_free_vlans(new, caller.ports, change.before.matches)
            new = new._replace(order=order or new.order)
            if not new.term.remaining_s(change.now):
                raise InputError("it counts from its start, and that has passed", "duration_s")
            decision = self._judge.change(change, caller, old, new)
            return self._outcome(change, old.id, decision)

        return self._submit(decide, caller, dry_run)

    def _existing(self, change: Change, connection_id: int, caller: Caller) -> Connection:
        """A connection that is stored, and that no earlier change in this batch has ended."""
        self.record(connection_id, caller.tenant)
        if connection_id not in change.network.connections:
            raise NotFoundError(f"there is no connection {connection_id}")
        return change.network.connections[connection_id]

    def _amended(
        self, old: Connection, fields: Mapping[str, object], caller: Caller, now: float
    ) -> Contract:
        new = self.tariff.amended(old.contract, fields, bool(caller.tenant), now, not old.booking)
        if caller.tenant:
            permissions.check_operator_terms(
                caller, old.contract, new, self.tariff.paid_hops(old.contract)
            )
            if new.requested_bps < old.contract.requested_bps:  # The guarantee falls with the rate.
                permissions.check_transfer(caller, new)
            if amendment.needs_admission(old, new):
                permissions.check_growth(caller, new)
                self.tariff.terms_of(new.service_class)  # Its class must still be on sale.
        return new

    def release(self, connection_id: int, caller: Caller = ANYONE) -> None:
        """End a connection, and give its capacity to the waiting and throttled connections."""

        def decide(change: Change) -> None:
            change.caller_name = caller.name
            charge(change, caller, self._existing(change, connection_id, caller), None)
            self.background.settle(change, [connection_id])

        self.writer.write(decide, caller, always_retry=True)

    def _outcome(self, change: Change, connection_id: int, decision: Decision) -> Outcome:
        if decision.outcome == "blocked":
            return Outcome(decision)
        record = change.records.get(connection_id) or change.before.records[connection_id]
        return Outcome(decision, self.reports.connection(record))

    def availability(self, asked: ConnectionRequest, caller: Caller = ANYONE) -> Availability:
        """The highest minimum rate that could be guaranteed for a request's ends and term."""
        order = asked.order()
        permissions.check_fields(caller, {"source": order.source, "destination": order.destination})
        for end, key in zip(("source_port", "destination_port"), order.ports, strict=True):
            if (port := self.state.topology.ports.get(key)) and not caller.sees(port):
                raise ForbiddenError(f"{key} is not among this tenant's ports", end)

        def look_up(change: Change) -> Availability:
            request = self.tariff.contract(order, change.now)
            require_switches(change.network, self.dataplane, request)
            share = self._judge.share_for(caller)
            rate_bps, path = change.in_worker(
                lambda: available_bps(change.network, self.policy, request, share)
            )
            return Availability(
                bandwidth_bps=rate_bps if rate_bps < UNLIMITED_BPS // 2 else None,
                path=list(self.state.topology.between_switches(path).nodes) if path else [],
                starts_at=request.term.start_s,
                expires_at=request.expires_at,
            )

        return self.previews.run(look_up, caller)

    # Links

    def drain(self, link_id: str, drained: bool, caller: Caller = ANYONE) -> None:
        """Move connections off a link and route no new ones over it, or put it back in use."""

        def decide(change: Change) -> None:
            draft = change.before
            if (link := draft.topology.link(link_id)) is None:
                raise NotFoundError(f"there is no link {link_id!r}")
            others = draft.drained - {link.index}
            draft.set_links(draft.link_states, others | {link.index} if drained else others)
            self.background.settle(change)

        self.writer.write(decide, caller, always_retry=True)

    # Health and role

    @property
    def role(self) -> Role:
        return "leader" if self.writer.leads else "standby"

    @property
    def ready(self) -> bool:
        """Whether requests are being decided."""
        return self.writer.leads and self.dataplane.ready()

    def problems(self) -> list[Problem]:
        own = [problem for source in self.problem_sources for problem in source()]
        own += [problem_of(self.state.records[key]) for key in sorted(self.state.network.at_risk())]
        unready = map(self.state.records.__getitem__, sorted(self.state.network.backups.unready))
        own += map(protection_problem, unready)
        if step := self.background.clock_step():
            own.append(Problem(kind="clock_step", subject="clock", detail=step))
        return own + self.dataplane.problems()

    def lead(self, term: LeaderTerm | None = None) -> None:
        """Load the store and start programming the switches. A `term` fences off older leaders."""
        followed, self._followed = self._followed, None
        self.writer.lead(term, followed)
        self.files.apply_at_start(is_replicated=term is not None)
        self.background.after_load()

    def step_down(self, leader_url: str | None) -> None:
        self.writer.step_down(leader_url)
        if leader_url:
            self.files.saw_another_leader()

    def follow(self, snapshot: Snapshot, leader_url: str | None) -> None:
        """As a standby, load what the leader has stored, so that reads can be answered."""
        self.writer.step_down(leader_url)
        with self.writer.lock:
            previous, self._followed = self._followed, None  # A load may fail half way.
            self.state.load(snapshot, previous)
            self.state.set_links(LinkReport(), self.state.drained)
            self._followed = snapshot
