"""What the maintenance windows will do to the connections, on a forecast of each one's start."""

from collections.abc import Iterator
from typing import NamedTuple

from provisioner_app.core.decide.plan import Policy
from provisioner_app.core.decide.rerouting import reroute
from provisioner_app.core.decide.spare_room import hand_out_on_trial
from provisioner_app.core.ledger.connection import Connection
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.ledger.windows import Window
from provisioner_app.core.schedule.effort import Effort
from provisioner_app.core.schedule.forecast import run_forward
from provisioner_app.core.schedule.protection import protect


class Clearing(NamedTuple):
    """What happens as a window starts.

    `changes` has each connection that is in its way or gives room, as it is before and after.
    `stranded` are the ids of those that are in its way even then.
    """

    window: Window
    changes: dict[int, tuple[Connection, Connection]]
    stranded: set[int]


def clearings(forecast: Network, policy: Policy) -> Iterator[Clearing]:
    """Go through the windows in order, since each finds connections where the others left them.

    `forecast` must be a copy of the ledger.
    """
    live = forecast.connections
    for window in forecast.links.windows:
        now = max(forecast.now, window.start_s)
        run_forward(forecast, policy, now, Effort())
        forecast.set_windows(
            each._replace(phase="near") if each.phase == "planned" and each.start_s <= now else each
            for each in forecast.links.windows
            if each.end_s > now
        )
        before, forecast.touched = dict(live), forecast.in_window(window)
        reroute(forecast, policy)
        if forecast.backups.protected:
            protect(forecast, policy)
            _lose_backups_in(forecast, window)
        hand_out_on_trial(forecast, policy)
        changes = {key: (before[key], live[key]) for key in forecast.touched}
        yield Clearing(window, changes, forecast.in_window(window))


def _lose_backups_in(forecast: Network, window: Window) -> None:
    for key in forecast.backups.ids_on(window.links):
        if window.overlaps((connection := forecast.connections[key]).contract.term):
            forecast.put(connection._replace(backup=None))
