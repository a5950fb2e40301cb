"""Runs batches and repairs on the switches, and deals with the switches that fail them."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial

import eventlet

from provisioner_app.control.model.exceptions import NotInstalledError
from provisioner_app.control.model.record import Record
from provisioner_app.control.state.state import State
from provisioner_app.switches.errors import SwitchError
from provisioner_app.switches.fleet.fence import Fence
from provisioner_app.switches.fleet.repair_schedule import (
    CONNECTIONS_PER_PASS,
    is_urgent,
    next_pass,
    pause_after,
)
from provisioner_app.switches.fleet.switch import Failures, Switch, in_parallel
from provisioner_app.switches.openflow.session import RefusedError
from provisioner_app.switches.programming.audit import Audit
from provisioner_app.switches.programming.reconcile import Reconciliation
from provisioner_app.switches.programming.rollout import Rollout
from provisioner_app.switches.programming.transition import transition
from provisioner_app.switches.rules.builder import RuleBuilder
from provisioner_app.switches.rules.difference import Difference

log = logging.getLogger(__name__)

_LONGEST_RETRY_S = 8.0


class Programmer:
    """The caller must hold the writer's lock while it repairs or changes switches.

    `on_setup_change` is called when a switch's capabilities, queues or free table space may have
    changed, and `on_failure` when a switch has failed.
    """

    def __init__(
        self,
        switches: Mapping[str, Switch],
        state: State,
        builder: RuleBuilder,
        repair_interval_s: float,
        on_setup_change: Callable[[], None],
        on_failure: Callable[[], None],
    ) -> None:
        self.fence = Fence(leading=False)
        self.repairs: Counter[tuple[str, str]] = Counter()
        self.ending: set[int] = set()  # Connections whose flows may go before the state says so.
        self._switches, self._state, self._builder = switches, state, builder
        self._repair_interval_s = repair_interval_s
        self._on_setup_change, self._on_failure = on_setup_change, on_failure
        self._audit: Audit | None = None
        self._routine_from = time.monotonic()  # Routine repairs pause until this time.

    def due_for_repair(self, only_urgent: bool) -> list[Switch]:
        now = time.monotonic()
        rested = now >= self._routine_from and not (self._audit or only_urgent)
        return next_pass(self._switches.values(), self._connections_at, now, rested)

    def _connections_at(self, switch: Switch) -> int:
        return len(self._state.records_at(switch.node.id))

    def start_audit(self, switches: Sequence[Switch]) -> bool:
        """Take a routine comparison off the writer's lock, if it would hold requests up."""
        switch, *others = switches
        is_routine = not (is_urgent(switch) or switch.shortages or switch.ports_missing_queues)
        if others or not is_routine or self._connections_at(switch) <= CONNECTIONS_PER_PASS:
            return False
        switch.check_at = time.monotonic() + self._repair_interval_s
        self._audit = Audit(switch, self._state, self._builder)
        eventlet.spawn(self._run_audit, self._audit)
        return True

    def _run_audit(self, audit: Audit) -> None:
        cpu_s, is_right = time.thread_time(), False
        try:
            with suppress(SwitchError):  # The repair meets the same error, and reports it.
                is_right = not audit.finds_a_difference()
        finally:
            self._audit = None
            self._routine_from = time.monotonic() + pause_after(time.thread_time() - cpu_s)
            if not is_right:
                audit.switch.check_at = min(0.0, audit.switch.check_at)

    def repair(self, switches: Sequence[Switch]) -> list[Switch]:
        """Make these switches match the state. Returns the ones that have now come into sync."""
        epochs = {switch: switch.epoch for switch in switches}
        routine, cpu_s = not any(map(is_urgent, switches)), time.thread_time()
        for switch in switches:  # Set first, so that an event during this pass can ask for another.
            switch.check_at = time.monotonic() + self._repair_interval_s
        done = self._reconcile(switches)
        if routine:
            self._routine_from = time.monotonic() + pause_after(time.thread_time() - cpu_s)
        self._mark_failed(done.failures)
        synced = []
        for switch in switches:
            self.repairs += done.repairs[switch]
            if done.repairs[switch]:
                work = (f"{n} {kind} {what}" for (kind, what), n in done.repairs[switch].items())
                log.info("switch %s: %s", switch.node.id, ", ".join(work))
            if switch.epoch == epochs[switch]:
                synced += [] if switch.in_sync else [switch]
                switch.in_sync, switch.last_error, switch.failures = True, "", 0
                switch.note_interfaces()
        return synced

    @contextmanager
    def changing(
        self,
        before: Sequence[Record],
        after: Sequence[Record],
        busy: bool,
        sync_first: Callable[[list[Switch]], None],
    ) -> Iterator[None]:
        """As `Dataplane.changing`. `sync_first` gets the needed switches that are out of sync."""
        plan = partial(transition, before, after, self._switches, self._state, self._builder)
        differences = plan()
        needed = (each for each, steps in differences.items() if steps.needs_confirmation)
        if out_of_sync := [each for each in needed if not each.in_sync]:
            sync_first(out_of_sync)
            differences = plan()  # The rules depend on the capabilities that were just found.
        for switch in [each for each in differences if each.is_unchecked]:
            del differences[switch]  # Nothing there needs confirmation, so leave it to repair.
            switch.check_at = -1.0  # Ahead of the other urgent switches.
        if self._audit and (steps := differences.get(self._audit.switch)):
            self._audit.pass_over(steps)
        rollout = Rollout(differences, self.fence, self._state.clock)
        old_ids, new_ids = {each.id for each in before}, {each.id for each in after}
        self.ending = old_ids - new_ids
        try:
            rollout.make(stop_at_failure=True)
            if rollout.failures:
                nodes = (each.node.id for each in rollout.failures)
                raise NotInstalledError(_first_failure(rollout.failures), nodes)
            yield
        except Exception as error:
            if full := self._roll_back(differences, rollout.failures, new_ids - old_ids):
                raise full from error
            raise
        finally:
            self.ending = set()
        rollout.clean_up(confirm=not busy)
        self._mark_failed(rollout.failures)
        if short := [each for each in differences if each.shortages and each.in_sync]:
            self._mark_failed(in_parallel(short, Switch.measure_shortages))
            self._on_setup_change()

    def _reconcile(self, switches: Sequence[Switch]) -> Reconciliation:
        def setups() -> object:
            return [(each.capabilities, each.ports_missing_queues) for each in switches]

        before = setups()
        was_short = [shortage for each in switches for shortage in each.shortages.values()]
        for shortage in was_short:  # The refused connections may have ended, or found other paths.
            shortage.needed //= 2
        done = Reconciliation(switches, self._state, self._builder, self.fence)
        done.run()
        if was_short or any(each.shortages for each in switches) or setups() != before:
            self._on_setup_change()
        return done

    def _roll_back(
        self, differences: Mapping[Switch, Difference], failures: Failures, new_ids: set[int]
    ) -> NotInstalledError | None:
        """Undo a change. If it failed only on full tables, return an error naming what to refuse.

        A full switch is not marked failed, since its connections can still change their rates.
        """
        full = {
            switch: switch.shortages[error.full_table]
            for switch, error in failures.items()
            if isinstance(error, RefusedError) and error.full_table in switch.shortages
        }
        too_large = {each: full[each].note_refusal(differences[each], new_ids) for each in full}
        changed = [s for s, steps in differences.items() if steps.needs_confirmation or steps.shut]
        self._undo(changed, {each: failures[each] for each in failures.keys() - full.keys()})
        if not full or full.keys() != failures.keys():
            return None
        # If a switch is now excluded, no request is refused: each is decided again, and avoids it.
        refused = (too_large[each] for each in full if not full[each].excludes_switch)
        return NotInstalledError(_first_failure(failures), connections=filter(None, refused))

    def _undo(self, switches: list[Switch], failures: Failures) -> None:
        """Make these switches match the state again, on every channel that still answers."""
        if switches and self.fence.open:
            undo = Reconciliation(switches, self._state, self._builder, self.fence, not failures)
            undo.run()
            self._on_setup_change()
            self._mark_failed(undo.failures | failures)

    def _mark_failed(self, failures: Failures) -> None:
        """Route nothing new through these switches until a repair succeeds. Retries back off."""
        for switch, error in failures.items():
            if switch.connected and str(error) != switch.last_error and self.fence.open:
                log.warning("switch %s: %s", switch.node.id, error)
            switch.mark_out_of_sync()
            switch.last_error, switch.failures = str(error), switch.failures + 1
            pause_s = min(_LONGEST_RETRY_S, 0.25 * 2 ** min(switch.failures, 10))
            switch.check_at = time.monotonic() + pause_s
        if failures:
            self._on_failure()


def _first_failure(failures: Failures) -> str:
    switch, error = next(iter(failures.items()))
    return f"switch {switch.node.id} did not confirm: {error}"
