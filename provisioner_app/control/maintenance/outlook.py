"""What maintenance windows will do to the connections, as things stand."""

import logging
import time
from collections.abc import Iterator
from functools import partial
from typing import NoReturn

import eventlet
from pydantic import Field

from provisioner_app.control.model.affected import Affected
from provisioner_app.control.model.problems import Problem
from provisioner_app.control.reports.worker_thread import in_worker_thread
from provisioner_app.control.state.risks import stranded_by
from provisioner_app.control.state.state import State
from provisioner_app.core.decide.plan import Policy
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.ledger.windows import Window
from provisioner_app.core.schedule import bookings
from provisioner_app.core.schedule.maintenance import foreseen_changes
from provisioner_app.formats.topology.draft import count
from provisioner_app.formats.values.fields import Model
from provisioner_app.formats.values.times import format_time

log = logging.getLogger(__name__)

_SHORTEST_PAUSE_S, _SHARE_OF_A_CORE = 1.0, 0.1


class Effects(Model):
    moved: list[Affected]
    throttled: list[Affected] = Field(description="Moved at a lower rate, or to make room.")
    stranded: list[Affected] = Field(description="With no way around it. They stay where they are.")


def effects_of(window: Window, policy: Policy, network: Network) -> Effects:
    """`network` must be a copy. The window is added to it, and the bookings move as they will."""
    topology, live = network.topology, network.connections
    in_the_way = {key: live[key] for key in network.in_window(window)}
    others = (each for each in network.links.windows if each.id != window.id)
    network.set_windows([*others, window._replace(phase="planned")])
    bookings.reroute(network)
    later = {pair[0].id: pair for pair in foreseen_changes(network, policy, window)}
    effects = Effects(moved=[], throttled=[], stranded=[])
    for key in sorted({*in_the_way, *later}):
        before, after = later.get(key, (live[key], live[key]))
        if key in in_the_way and not window.links.isdisjoint(after.route.links):
            has_way = network.has_way_around(after.contract, window.links)
            why = "no other path has room for its minimum" if has_way else "it has no other path"
            effects.stranded.append(Affected.left_without(live[key], why))
        elif key in in_the_way:
            effects.moved.append(Affected.of(in_the_way[key], after, topology))
        if after.rate_bps < before.rate_bps:
            effects.throttled.append(Affected.of(before, after, topology))
    return effects


class Outlook:
    """Keeps `State.foreseen` current, since later requests may take the room for a move."""

    def __init__(self, state: State, policy: Policy) -> None:
        self._state, self._policy = state, policy

    def note(self, window_id: int, effects: Effects) -> None:
        stranded = frozenset(each.id for each in effects.stranded)
        self._state.foreseen = {**self._state.foreseen, window_id: stranded}

    def refresh(self) -> None:
        state = self._state
        for window in state.network.links.windows:
            if window.phase == "planned":
                work = partial(self._foresee, window.id)
                if effects := in_worker_thread(self._copy_of_ledger, work):
                    self.note(window.id, effects)
        planned = {each.id for each in state.plan.windows}
        state.foreseen = {key: ids for key, ids in state.foreseen.items() if key in planned}

    def run(self) -> NoReturn:
        state, pause_s, seen = self._state, _SHORTEST_PAUSE_S, None
        while True:
            eventlet.sleep(pause_s)
            started, now = time.monotonic(), (state.earnings.as_of, state.network.links)
            try:
                if now != seen:  # Every commit moves the earnings on.
                    self.refresh()
            except Exception:
                log.exception("the outlook for maintenance failed, and will be tried again")
            seen, took_s = now, time.monotonic() - started
            pause_s = max(_SHORTEST_PAUSE_S, took_s / _SHARE_OF_A_CORE)

    def problems(self) -> Iterator[Problem]:
        for window in self._state.network.links.windows:
            if stranded := stranded_by(self._state, window):
                detail = (
                    f"{count(len(stranded), 'connection')} cannot avoid the maintenance from "
                    f"{format_time(window.start_s)}: `provisioner list --at-risk` shows which"
                )
                subject = str(window.id)
                yield Problem(
                    kind="maintenance", subject=subject, detail=detail, severity="warning"
                )

    def _copy_of_ledger(self) -> Network:
        network = self._state.network.copy()
        network.now = self._state.clock()
        return network

    def _foresee(self, window_id: int, network: Network) -> Effects | None:
        window = next((each for each in network.links.windows if each.id == window_id), None)
        return window and effects_of(window, self._policy, network)
