"""Keeps a long report in a worker thread within its time, and out of the writer's way."""

from collections.abc import Callable

from eventlet.patcher import original

_time = original("time")  # A worker thread must not use eventlet's `sleep`.

_TURN_S = 0.002
_SHARE_BESIDE_WRITER = 0.1


class OutOfTimeError(Exception):
    pass


class Pace:
    """Python runs one thread at a time, so a thread that computes slows every other one."""

    def __init__(self, time_s: float, is_writing: Callable[[], bool]) -> None:
        self._turn_began = _time.monotonic()
        self._deadline = self._turn_began + time_s
        self._is_writing = is_writing

    def step(self) -> None:
        """Call this often. It lets other threads run, and raises once the time is up."""
        now = _time.monotonic()
        if now > self._deadline:
            raise OutOfTimeError
        if (worked_s := now - self._turn_began) > _TURN_S:
            pause_s = worked_s * (1 / _SHARE_BESIDE_WRITER - 1) if self._is_writing() else 0.0
            _time.sleep(min(pause_s, self._deadline - now))
            self._turn_began = _time.monotonic()
