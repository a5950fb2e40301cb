"""What maintenance windows will do to the connections, as things stand."""

import logging
import time
from collections.abc import Iterator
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
from provisioner_app.core.schedule.maintenance import clearings
from provisioner_app.core.schedule.protection import protect
from provisioner_app.formats.topology.draft import count
from provisioner_app.formats.values.fields import Model
from provisioner_app.formats.values.times import format_time

log = logging.getLogger(__name__)

_SHORTEST_PAUSE_S, _SHARE_OF_A_CORE = 1.0, 0.1


class Effects(Model):
    moved: list[Affected]
    throttled: list[Affected] = Field(description="Moved at a lower rate, or to make room.")
    stranded: list[Affected] = Field(description="With no way around it. They stay where they are.")
    unprotected: list[Affected] = Field([], description="They have no backup while it lasts.")


def effects_of(window: Window, policy: Policy, network: Network) -> Effects:
    """What adding a window changes, at its start and at others'. `network` must be a copy."""
    others = [each for each in network.links.windows if each.id != window.id]
    network.set_windows(others)
    stranded_anyway = {
        (x.window.id, key) for x in clearings(network.copy(), policy) for key in x.stranded
    }
    today, in_the_way = dict(network.connections), network.in_window(window)
    network.set_windows([*others, window])
    bookings.reroute(network)
    protect(network, policy)
    changes = {key: (network.connections[key],) * 2 for key in in_the_way}
    stranded: dict[int, Window] = {}
    for clearing in clearings(network, policy):
        changes |= clearing.changes if clearing.window.id == window.id else {}
        for key in clearing.stranded:
            if (clearing.window.id, key) not in stranded_anyway:
                stranded.setdefault(key, clearing.window)
    effects = Effects(moved=[], throttled=[], stranded=[])
    for key, by in sorted(stranded.items()):
        has_way = network.has_way_around(today[key].contract, by.links)
        why = "no other path has room for its minimum" if has_way else "it has no other path"
        why += "" if by.id == window.id else f", during window {by.id}"
        effects.stranded.append(Affected.left_without(today[key], why))
    for key, (before, after) in sorted(changes.items()):
        was = today[key] if today[key].booking else before
        if after.route != was.route and key not in stranded:
            effects.moved.append(Affected.of(was, after, network.topology))
        if was.protection == "ready" and after.protection != "ready":
            effects.unprotected.append(Affected.of(was, after, network.topology))
        if after.rate_bps < before.rate_bps:
            effects.throttled.append(Affected.of(before, after, network.topology))
    return effects


class Outlook:
    """Keeps `State.foreseen` current, since later requests may take the room for a move."""

    def __init__(self, state: State, policy: Policy) -> None:
        self._state, self._policy = state, policy

    def refresh(self) -> None:
        def foresee(network: Network) -> dict[int, set[int]]:
            return {each.window.id: each.stranded for each in clearings(network, self._policy)}

        has_windows = self._state.network.links.windows
        self._state.foreseen = (
            in_worker_thread(self._copy_of_ledger, foresee) if has_windows else {}
        )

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
