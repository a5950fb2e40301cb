"""Runs slow reports in a worker thread, so that the switches are answered meanwhile."""

from collections.abc import Callable
from typing import TypeVar

from eventlet import tpool
from eventlet.semaphore import Semaphore

S = TypeVar("S")
T = TypeVar("T")

_one_at_a_time = Semaphore()  # The writer needs worker threads too, and each snapshot takes memory.


def in_worker_thread(snapshot: Callable[[], S], work: Callable[[S], T]) -> T:
    """Take a snapshot in this thread, and give it to `work` in another."""
    with _one_at_a_time:
        result: T = tpool.execute(work, snapshot())
    return result
