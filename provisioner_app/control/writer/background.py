"""What the controller does unasked: starts and expiry, following the links' states, and repairs."""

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


class Background:
    def __init__(
        self,
        state: State,
        writer: Writer,
        dataplane: Dataplane,
        policy: Policy,
        faults: PolicyFaults,
    ) -> None:
        self._state, self._writer, self._dataplane = state, writer, dataplane
        self._policy, self._faults, self._clock = faults.passing_over(policy), faults, state.clock
        self._step_logged: str | None = None
        self._wake_ups = LightQueue()
        dataplane.on_change, writer.catch_up = self.wake, self._begin_batch
        writer.observers.append(self._log_recovery)

    def wake(self) -> None:
        if self._wake_ups.empty():
            self._wake_ups.put(None)

    def start_afresh(self) -> None:
        """After the books were loaded: end what expired meanwhile before anyone can see it."""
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
                log.debug("upkeep will try again: %s", error)
            except Exception:
                log.exception("upkeep failed, and will try again")
            with suppress(Empty):
                self._wake_ups.get(timeout=pause_s)

    def step(self) -> float:
        """Do what is due, and say how long the next step can wait."""
        # Repairs come first: they need no store, and may bring back links to recover on.
        if nodes := self._dataplane.due_for_repair():
            with self._writer.alone:
                self._writer.require_lead()
                self._dataplane.repair(self._dataplane.due_for_repair())
        self.catch_up()
        until_due_s = 0.0 if nodes else self._state.network.agenda.next_s - self._clock()
        return min(_TICK_S, max(0.001, until_due_s))

    def clock_step(self) -> str | None:
        """How the system clock differs from the one that the books go by, if it does."""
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
        """Have the writer do what is due and follow the links, if there is any need."""
        state, draft = self._state, self._writer.draft
        if (
            draft.unsettled
            or self._dataplane.link_states() != state.link_states
            or state.network.agenda.next_s <= self._clock()
        ):
            self._writer.write(lambda _: None, None, insists=True)  # Every batch begins with it.

    def settle(self, change: Change, ended: Iterable[int] = (), in_haste: bool = False) -> None:
        """End these connections, follow the links' states, and hand out the room.

        `in_haste`, bookings are left to the next batch: cut traffic must not wait for them.
        """
        with_bookings = change.may_place and not (in_haste and change.network.calendar.scheduled)
        policy = self._policy if change.may_place else _asking_nothing(self._policy)

        def work() -> Placements:
            for key in ended:
                change.network.remove(key)
            if self._writer.draft.unsettled:
                look_everywhere(change.network)
            return settle(
                change.network, policy, with_bookings=with_bookings, may_move_back=change.may_place
            )

        change.note_placements(change.solve(work))
        self._writer.draft.unsettled = not with_bookings
        if not change.may_place:
            change.network.recovery.no_path.clear()  # They were not really tried.

    def _begin_batch(self, change: Change) -> None:
        state, draft, states = self._state, self._writer.draft, self._dataplane.link_states()
        for link in sorted(states.down ^ state.link_states.down):
            now = "down" if link in states.down else "up"
            log.info("link %s is %s", state.topology.links[link].id, now)
        draft.unsettled |= states != state.link_states
        has_failed = bool(states.down - state.link_states.down)
        for table in (state, draft):
            table.set_links(states, table.drained)
        agenda = draft.network.agenda
        if draft.unsettled or agenda.ends_by(change.now) or agenda.steps_by(change.now):
            self.settle(change, in_haste=has_failed)
        if has_failed:
            self.wake()
        state.network.agenda.mark_done(change.now)

    def _log_recovery(self, decided: Decided) -> None:
        entry = decided.entry
        if entry.trigger in ("recovery", "start"):
            log.info("connection %s: %s", entry.connection_id, entry.decision.explanation)


def _asking_nothing(policy: Policy) -> Policy:
    """For the last attempt. No switch has to confirm a raise, so none can hold a release up."""

    def raise_only(network: Network) -> Mapping[int, int]:
        rates, live = (policy.top_up or policy.upgrade)(network), network.connections
        if all(rate >= live[key].rate_bps for key, rate in rates.items()):
            return rates
        wanting = raisable(network, network.capacity.freed)
        return upgrades(network, wanting, paper_order, transfers_give_way=False)

    return Policy("none", lambda network, request: NO_CAPACITY, raise_only)
