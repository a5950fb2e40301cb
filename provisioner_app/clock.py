"""A clock that never jumps, even if the system's does, for terms, bills and leases."""

import time
from collections.abc import Callable


def uptime_s() -> float:
    # Unlike the monotonic clock, Linux's boot time runs on while the machine is suspended.
    return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))


class Clock:
    """Seconds since 1970: the system clock's at the start, plus the time elapsed since."""

    def __init__(
        self, wall: Callable[[], float] = time.time, elapsed: Callable[[], float] = uptime_s
    ) -> None:
        self._wall, self._elapsed = wall, elapsed
        self._origin = wall() - elapsed()

    def __call__(self) -> float:
        return self._origin + self._elapsed()

    def not_before(self, time_s: float) -> None:
        """Move the clock forward to `time_s` if it is behind, so that no time is billed twice."""
        self._origin += max(0.0, time_s - self())

    def system_ahead_s(self) -> float:
        """How far the system clock is ahead of this one, after being stepped."""
        return self._wall() - self()
