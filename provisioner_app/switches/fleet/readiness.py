"""Decides when a new leader has waited long enough for its switches."""

import logging
import time
from collections.abc import Collection

from provisioner_app.switches.fleet.switch import Switch

log = logging.getLogger(__name__)

_START_GRACE_S = 10.0  # How long to wait for the other switches, once the first is in sync.
_TAKEOVER_GRACE_S = 1.0  # A standby's switches are connected already.


class Readiness:
    def __init__(self, switches: Collection[Switch]) -> None:
        self._switches = switches
        self._started_at = time.monotonic()
        self._ready_at: float | None = None
        self._have_connected = False  # Whether all the switches have been connected at once.

    def reset(self) -> None:
        self._ready_at, self._have_connected = None, False

    def is_ready(self) -> bool:
        """Whether all the switches have been in sync, or the grace period is over."""
        return self._ready_at is not None and time.monotonic() >= self._ready_at

    def can_route(self) -> bool:
        """Whether all the switches have at least connected, or the grace period is over."""
        if not self._have_connected and all(each.connected for each in self._switches):
            log.info("all %d switches have connected", len(self._switches))
            self._have_connected = True
        return self._have_connected or self.is_ready()

    def note_synced(self, replicated: bool) -> None:
        """Call this when a switch has come into sync. The first call starts the grace period."""
        now, was_ready = time.monotonic(), self.is_ready()
        if all(switch.in_sync for switch in self._switches):
            self._ready_at = min(now, self._ready_at or now)
            log.info(
                "all %d switches are %s", len(self._switches), "back" if was_ready else "ready"
            )
        elif self._ready_at is None:
            starting = now < self._started_at + _START_GRACE_S or not replicated
            self._ready_at = now + (_START_GRACE_S if starting else _TAKEOVER_GRACE_S)
