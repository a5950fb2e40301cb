"""Keeps one tenant's costly reads from filling the thread that answers everyone."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import eventlet

_FREE_S = 0.005
_LONGEST_PAUSE_S = 0.25  # A read that waits is also charged for what other threads did meanwhile.


class Pacing:
    """Reads do not queue at the writer. So after a costly read, its tenant rests for as long."""

    def __init__(self) -> None:
        self._rests_until: dict[str, float] = {}

    @contextmanager
    def turn_of(self, tenant: str) -> Iterator[None]:
        while (left_s := self._rests_until.get(tenant, 0.0) - time.monotonic()) > 0:
            eventlet.sleep(left_s)
        started = time.thread_time()
        try:
            yield
        finally:
            if (cpu_s := time.thread_time() - started) > _FREE_S:
                self._rests_until[tenant] = time.monotonic() + min(cpu_s, _LONGEST_PAUSE_S)
