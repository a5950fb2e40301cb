"""What the controller does unasked: expiry, starting bookings, rerouting and switch repairs.

All but repairs happen in `_open_batch`, which the writer calls at the start of every batch. So when
something is due, the loop in `run` only has to submit an empty change.
"""

import logging
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import NoReturn

from eventlet.queue import Empty, LightQueue

from provisioner_app.control.model.dataplane import Dataplane
from provisioner_app.control.model.decisions import Decided
from provisioner_app.control.model.exceptions import UnavailableError
from provisioner_app.control.state.change import Change
from provisioner_app.control.state.state import State
from provisioner_app.control.writer.policy_faults import PolicyFaults
from provisioner_app.control.writer.starts import FEW_STARTS, starts_allowed, to_prepare
from provisioner_app.control.writer.writer import Writer
from provisioner_app.core.decide.plan import NO_CAPACITY, Placements, Policy
from provisioner_app.core.decide.spare_room import look_everywhere
from provisioner_app.core.decide.upgrades import paper_order, raisable, upgrades
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.operations import settle
from provisioner_app.formats.values.durations import format_duration
from provisioner_app.store.base import StoreError

log = logging.getLogger(__name__)

_TICK_S = 0.25
_CLOCK_STEP_S = 2.0  # More than a leap second. NTP's slewing moves both clocks alike.


class BackgroundTasks:
    def __init__(
        self,
        state: State,
        writer: Writer,
        dataplane: Dataplane,
        policy: Policy,
        faults: PolicyFaults,
    ) -> None:
        self._state, self._writer, self._dataplane = state, writer, dataplane
        self.policy, self._faults, self._clock = faults.tolerant(policy), faults, state.clock
        self._step_logged: str | None = None
        self._is_starting = False  # The last batch started as many bookings as it might.
        self._wake_ups = LightQueue()
        dataplane.on_change, writer.open_batch = self.wake, self._open_batch
        writer.observers.append(self._log_recovery)

    def wake(self) -> None:
        if self._wake_ups.empty():
            self._wake_ups.put(None)

    def after_load(self) -> None:
        """End the connections that expired while no controller led."""
        with suppress(UnavailableError, StoreError):
            self.catch_up()
        self.wake()

    def run(self) -> NoReturn:
        while True:
            pause_s = _TICK_S
            try:
                self._log_clock_step()
                self._faults.log_last()
                if self._writer.leads:
                    pause_s = self.step()
            except (UnavailableError, StoreError) as error:
                log.debug("the background tasks will try again: %s", error)
            except Exception:
                log.exception("the background tasks failed, and will try again")
            with suppress(Empty):
                self._wake_ups.get(timeout=pause_s)

    def step(self) -> float:
        """Do what is due, and return how many seconds the next step can wait."""
        # Repairs come first: they need no store, and may bring back links to reroute over.
        if nodes := self._dataplane.due_for_repair():
            with self._writer.lock:
                self._writer.require_lead()
                self._dataplane.repair(self._dataplane.due_for_repair())
        self.catch_up()
        until_due_s = 0.0 if nodes else self._state.network.agenda.next_s - self._clock()
        return min(_TICK_S, max(0.001, until_due_s))

    def clock_step(self) -> str | None:
        """A message if the system clock has been stepped away from the controller's clock."""
        ahead_s = self._clock.system_ahead_s()
        if abs(ahead_s) < _CLOCK_STEP_S:
            return None
        gap = f"{format_duration(abs(ahead_s))} {'ahead of' if ahead_s > 0 else 'behind'}"
        remedy = "Set it right; if it is right, restart the controller"
        if ahead_s < 0:
            remedy += " after stopping it for that long, since billed time never goes back"
        return f"the system clock is {gap} the time that terms and bills go by. {remedy}"

    def _log_clock_step(self) -> None:
        step = self.clock_step()
        if step and not self._step_logged:
            log.warning("%s", step)
        self._step_logged = step

    def catch_up(self) -> None:
        """Run a batch if anything is due, a link's state has changed, or the draft is unsettled."""
        state, draft = self._state, self._writer.draft
        if (
            draft.unsettled
            or self._dataplane.link_states() != state.link_states
            or state.network.agenda.next_s <= self._clock()
            or state.is_behind_plan(self._clock())
            or to_prepare(state, self._clock())
        ):
            self._writer.write(lambda _: None, None, always_retry=True)

    def settle(self, change: Change, ended: Iterable[int] = (), is_urgent: bool = False) -> None:
        """End these connections, reroute around excluded links, and hand out the free capacity.

        If it `is_urgent`, bookings and new backups are left to the next batch, so that rerouting
        need not wait for them.
        """
        network = change.network
        can_wait = network.calendar.scheduled or network.backups.protected
        in_full = change.may_place and not (is_urgent and can_wait)
        policy = self.policy if change.may_place else _raises_only(self.policy)

        def work() -> Placements:
            for key in ended:
                network.remove(key)
            if self._writer.draft.unsettled:
                look_everywhere(network)
            return settle(network, policy, in_full=in_full, may_place=change.may_place)

        change.add_placements(change.in_worker(work))
        self._writer.draft.unsettled = not in_full or network.calendar.starts_left < 1
        if not change.may_place:
            network.recovery.no_path.clear()  # The real policy has not refused these connections.

    def _open_batch(self, change: Change) -> None:
        state, draft, report = self._state, self._writer.draft, self._dataplane.link_states()
        for link in sorted(report.down ^ state.link_states.down):
            now = "down" if link in report.down else "up"
            log.info("link %s is %s", state.topology.links[link].id, now)
        draft.unsettled |= report != state.link_states or draft.is_behind_plan(change.now)
        state.set_plan(state.plan, change.now)
        draft.set_plan(draft.plan.still_to_end(change.now), change.now)
        has_failed = bool(report.down - state.link_states.down)
        for table in (state, draft):
            table.set_links(report, table.drained)
        agenda, calendar = draft.network.agenda, draft.network.calendar
        # The first batch is small, so that every tenant's most urgent bookings start at once.
        calendar.starts_left = (
            starts_allowed(draft.network, change.now) if self._is_starting else FEW_STARTS
        )
        if change.may_place and not has_failed:
            change.prepare(to_prepare(draft, change.now))
        if draft.unsettled or agenda.ends_by(change.now) or agenda.steps_by(change.now):
            self.settle(change, is_urgent=has_failed)
        self._is_starting = calendar.starts_left < 1
        if has_failed or self._is_starting:
            self.wake()
        state.network.agenda.mark_done(change.now)  # `step` sleeps by the state's agenda.

    def _log_recovery(self, decided: Decided) -> None:
        entry = decided.entry
        if entry.trigger in ("recovery", "start"):
            log.info("connection %s: %s", entry.connection_id, entry.decision.explanation)


def _raises_only(policy: Policy) -> Policy:
    """For a batch's last try: no new paths and no throttles, so no switch has to confirm it."""

    def raise_only(network: Network) -> Mapping[int, int]:
        rates, live = (policy.top_up or policy.upgrade)(network), network.connections
        if all(rate >= live[key].rate_bps for key, rate in rates.items()):
            return rates
        wanting = raisable(network, network.capacity.freed)
        return upgrades(network, wanting, paper_order, transfers_give_way=False)

    return Policy("none", lambda network, request: NO_CAPACITY, raise_only)
