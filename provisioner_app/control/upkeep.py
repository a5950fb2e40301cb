"""What the controller does unasked: expiry, following the links' states, and repairs."""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn

from eventlet.queue import Empty, LightQueue

from provisioner_app.control.books import Books
from provisioner_app.control.change import Change
from provisioner_app.control.dataplane import Dataplane
from provisioner_app.control.exceptions import NotInstalledError, UnavailableError
from provisioner_app.control.writer import Writer
from provisioner_app.core import operations
from provisioner_app.core.plan import NO_CAPACITY, Policy
from provisioner_app.formats.durations import format_duration
from provisioner_app.store.base import StoreError

log = logging.getLogger(__name__)

_TICK_S = 0.25
_ATTEMPTS = 3
_CLOCK_STEP_S = 2.0  # More than a leap second. NTP's slewing moves both clocks alike.


class Upkeep:
    def __init__(
        self,
        books: Books,
        writer: Writer,
        dataplane: Dataplane,
        policy: Policy,
    ) -> None:
        self._books, self._writer, self._dataplane = books, writer, dataplane
        self._policy, self._clock = policy, books.clock
        self._step_logged: str | None = None
        self._wake_ups = LightQueue()
        self._unsettled = False  # Link states have changed, and the connections have yet to follow.
        dataplane.on_change = self.wake

    def wake(self) -> None:
        if self._wake_ups.empty():
            self._wake_ups.put(None)

    def start_afresh(self) -> None:
        """After the books were loaded: end what expired meanwhile before anyone can see it."""
        with suppress(UnavailableError, StoreError), self._writer.turn(urgent=True):
            self.catch_up()
        self.wake()

    def run(self) -> NoReturn:
        while True:
            pause_s = _TICK_S
            try:
                self._log_clock_step()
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
        with self._writer.turn(urgent=True):
            # Repairs come first: they need no store, and may bring back links to recover on.
            if nodes := self._dataplane.due_for_repair():
                self._dataplane.repair(nodes)
            self.catch_up()
        next_end = self._books.next_end()
        if nodes:
            return 0.001
        return _TICK_S if next_end is None else min(_TICK_S, max(0.001, next_end - self._clock()))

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
        """Within a turn: end what has expired, and follow the links, before anything is decided."""
        self._read_link_states()
        if self._unsettled or self._books.ended_by(self._clock()):
            self.settle(lambda change: self._books.ended_by(change.now))

    def settle(self, edit: Callable[[Change], list[int]]) -> None:
        """Within a turn: end the connections that `edit` names, and hand out the room.

        A switch that fails meanwhile is left out of the next attempt.
        """
        for attempts_left in reversed(range(_ATTEMPTS)):
            try:
                return self._settle_once(edit, place=bool(attempts_left))
            except NotInstalledError as error:
                log.warning("could not place connections again: %s", error)
                if not attempts_left:
                    raise
            finally:
                self._read_link_states()
        return None

    def _settle_once(self, edit: Callable[[Change], list[int]], place: bool) -> None:
        draft = self._writer.draft
        with self._writer.change() as change:
            ended = edit(change)
            self._read_link_states(change.drained)
            policy = self._policy if place else _PLACE_NOTHING
            placements = self._writer.solve(
                change, lambda: operations.release(draft, policy, ended)
            )
            change.note_placements(placements)
        self._unsettled = not place
        for entry in change.entries:
            log.info("connection %s: %s", entry.connection_id, entry.decision.explanation)

    def _read_link_states(self, drained: frozenset[int] | None = None) -> None:
        down, unreachable, unfit, too_narrow = self._dataplane.link_states()
        states = down, self._books.drained if drained is None else drained, unreachable, unfit
        for link in sorted(down ^ self._books.network.down):
            state = "down" if link in down else "up"
            log.info("link %s is %s", self._books.topology.links[link].id, state)
        for network in (self._writer.draft, self._books.network):
            if states != (network.down, network.drained, network.unreachable, network.unfit):
                self._unsettled = True
                network.set_link_states(*states)
            self._unsettled |= network.too_narrow != too_narrow
            network.too_narrow = too_narrow


# The last attempt asks nothing new of any switch, so none can hold a release up for good.
_PLACE_NOTHING = Policy("none", lambda network, request: NO_CAPACITY, lambda network: {})
