"""What can be asked of a running controller."""

import time
from collections.abc import Callable

from provisioner_app.control.books import Books
from provisioner_app.control.change import Change
from provisioner_app.control.crunch import CrunchWindow
from provisioner_app.control.dataplane import Dataplane
from provisioner_app.control.exceptions import NotFoundError, NotInstalledError
from provisioner_app.control.idempotency import IdempotencyKey
from provisioner_app.control.record import Record
from provisioner_app.control.upkeep import Upkeep
from provisioner_app.control.views import ConnectionView, Outcome, Problem, Role, view_of
from provisioner_app.control.writer import Writer
from provisioner_app.core import operations
from provisioner_app.core.contract import Contract
from provisioner_app.core.errors import InputError
from provisioner_app.core.service_class import PAPER_CLASSES
from provisioner_app.core.tariff import Tariff
from provisioner_app.core.topology import Path
from provisioner_app.formats.decision import Decision, describe
from provisioner_app.formats.request import ConnectionPatch, ConnectionRequest
from provisioner_app.formats.service_classes import load_service_classes
from provisioner_app.policies import policy_named
from provisioner_app.settings import Settings
from provisioner_app.store.base import Snapshot, Store, Term


class Controller:
    """Read from `books` and `dataplane` at any time; change things through the methods.

    A `tenant` limits a call to that tenant's connections. Methods raise `InputError`, `StoreError`
    and those in `control.exceptions`, and then nothing has changed.
    """

    def __init__(
        self,
        settings: Settings,
        books: Books,
        store: Store,
        dataplane: Dataplane,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self.settings, self.books, self.dataplane, self.clock = settings, books, dataplane, clock
        self.policy = policy_named(settings.policy, settings.free_link_weight)
        own_classes = settings.service_classes
        classes = load_service_classes(own_classes) if own_classes else PAPER_CLASSES
        self.tariff = Tariff(books.network.routes, classes, settings.horizon_s)
        self.crunch = CrunchWindow()
        self.writer = Writer(settings, books, store, dataplane, clock)
        self.writer.observers.append(lambda decided: self.crunch.add(decided.entry))
        self.upkeep = Upkeep(books, self.writer, dataplane, self.policy, clock)
        self._followed: Snapshot | None = None

    # Connections

    def record(self, connection_id: int, tenant: str | None = None) -> Record:
        record = self.books.records.get(connection_id)
        if record is None or tenant not in (None, record.tenant):
            raise NotFoundError(f"there is no connection {connection_id}")
        return record

    def view(self, record: Record) -> ConnectionView:
        measured = self.dataplane.connection_bps.get(record.id)
        return view_of(
            record, self.books.topology, measured, self.dataplane.enforced.get(record.id)
        )

    def request(
        self,
        asked: ConnectionRequest,
        tenant: str | None = None,
        dry_run: bool = False,
        idempotency_key: str | None = None,
    ) -> Outcome:
        """Decide on a request. When a served one returns, it is installed and stored."""
        request = self.tariff.contract(asked.order(), 0.0, tenant)
        retry_key = None
        if idempotency_key and not dry_run:
            retry_key = IdempotencyKey.of(idempotency_key, tenant, asked)
        with self.writer.turn():
            if retry_key and (earlier := retry_key.earlier_outcome(self.books.answers)):
                return earlier
            self.upkeep.catch_up()
            with self.writer.change(keep=not dry_run) as change:
                request = request._replace(start_s=change.now)
                outcome = self._admit(change, request, dry_run)
                key = outcome.connection.id if outcome.connection else None
                entry = change.note("request", key, request, outcome.decision)
                if retry_key:
                    change.answers[retry_key.key] = retry_key.answer(entry.sequence, outcome)
        self.upkeep.wake()  # It may be the next to expire.
        return outcome

    def _admit(self, change: Change, request: Contract, dry_run: bool) -> Outcome:
        if (rival := self.books.matches.rival(request)) is not None:
            return Outcome(
                _conflict(rival, request.tenant in (None, self.books.records[rival].tenant))
            )
        self._require_switches(request)
        draft, key = change.draft, self.books.next_id
        plan = self.writer.solve(
            change, lambda: operations.admit(draft, self.policy, key, request, remember=not dry_run)
        )
        return self._outcome(change, key, describe(draft, request, plan))

    def amend(
        self,
        connection_id: int,
        patch: ConnectionPatch,
        tenant: str | None = None,
        dry_run: bool = False,
    ) -> Outcome:
        """Give a connection new terms. If they are refused, it stays as it is."""
        with self.writer.turn():
            self.upkeep.catch_up()
            old = self.record(connection_id, tenant)
            order = old.contract.order._replace(**patch.changes())
            request = self.tariff.contract(order, old.contract.start_s, old.tenant)
            with self.writer.change(keep=not dry_run) as change:
                if not request.remaining_s(change.now):
                    raise InputError("it counts from admission, and that has passed", "duration_s")
                draft = change.draft
                plan, placements = self.writer.solve(
                    change, lambda: operations.amend(draft, self.policy, old.id, request)
                )
                decision = describe(draft, operations.remainder(request, change.now), plan)
                change.note("change", old.id, request, decision)
                change.note_placements(placements)
                if not plan.served and old.connection(draft.unreachable).held:
                    raise NotInstalledError("a switch on this connection's path is away")
                outcome = self._outcome(change, old.id, decision)
        self.upkeep.wake()
        return outcome

    def release(self, connection_id: int, tenant: str | None = None) -> None:
        """End a connection, and give its room to those that wait or are throttled."""
        with self.writer.turn():
            self.record(connection_id, tenant)
            self.upkeep.settle(lambda _: [connection_id])

    def _outcome(self, change: Change, connection_id: int, decision: Decision) -> Outcome:
        if decision.outcome == "blocked":
            return Outcome(decision)
        record = change.records().get(connection_id) or self.books.records[connection_id]
        return Outcome(decision, self.view(record))

    def _require_switches(self, request: Contract) -> None:
        """A request that only absent switches stand in the way of is not blocked, but put off."""
        network = self.writer.draft
        if not network.unreachable:
            return

        def has_path(barred: frozenset[int]) -> bool:
            ends, max_hops = (request.source, request.destination), request.constraints.max_hops
            return bool(network.routes.with_room(*ends, network.free_bps, 0, barred, max_hops))

        barred = network.barred(request)
        only_absent = {
            link
            for link in network.unreachable - network.down - network.drained
            if request.constraints.allow(Path((), (link,)))
        }
        if not self.dataplane.ready() or (not has_path(barred) and has_path(barred - only_absent)):
            states = self.dataplane.switch_states()
            away = [node for node, state in states.items() if not state.in_step]
            more = f" and {len(away) - 8} more" if len(away) > 8 else ""
            raise NotInstalledError(f"waiting for these switches: {', '.join(away[:8])}{more}")

    # Links

    def drain(self, link_id: str, drained: bool) -> None:
        """Move connections off a link and route no new ones over it, or put it back in use."""
        link = self.books.topology.link(link_id)
        if link is None:
            raise NotFoundError(f"there is no link {link_id!r}")

        def edit(change: Change) -> list[int]:
            others = change.drained - {link.index}
            change.drained = others | {link.index} if drained else others
            return []

        with self.writer.turn():
            self.upkeep.settle(edit)

    # Health and role

    @property
    def role(self) -> Role:
        return "leader" if self.writer.leads else "standby"

    @property
    def ready(self) -> bool:
        """Whether requests are being decided."""
        return self.writer.leads and self.dataplane.ready()

    def problems(self) -> list[Problem]:
        trouble = self.writer.store_trouble
        of_store = [Problem(kind="store", subject="store", detail=trouble)] if trouble else []
        return of_store + self.dataplane.problems()

    def lead(self, term: Term | None = None) -> None:
        """Load the store and take the switches. With a replicated store, `term` fences both."""
        followed, self._followed = self._followed, None
        self.writer.lead(term, followed)
        self.upkeep.start_afresh()

    def step_down(self, leader_url: str | None) -> None:
        self.writer.step_down(leader_url)

    def follow(self, snapshot: Snapshot, leader_url: str | None) -> None:
        """As a standby, show what the leader has stored."""
        self.writer.step_down(leader_url)
        with self.writer.alone():
            previous, self._followed = self._followed, None  # A load may fail half way.
            self.books.load(snapshot, previous)
            self.books.network.set_link_states(drained=self.books.drained)
            self._followed = snapshot


def _conflict(rival: int, may_be_named: bool) -> Decision:
    whose = f"connection {rival}" if may_be_named else "a live connection"
    return Decision(
        outcome="blocked",
        reason="conflict",
        crunched=False,
        method="none",
        explanation=f"Blocked: its packets cannot be told from those of {whose}; "
        "give it a different match.",
    )
