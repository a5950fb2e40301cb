"""A queue of changes in which callers take turns by the work that they cause.

Each caller has a count of the turns that its jobs have used, and the lowest count goes next. An
ordinary job uses one turn, so callers alternate. A costly job uses many, so its caller then waits.
"""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import eventlet
from eventlet.event import Event

from provisioner_app.control.model.callers import Caller
from provisioner_app.control.model.exceptions import BusyError
from provisioner_app.control.state.change import Change

T = TypeVar("T")

TURN_S = 0.025  # A job uses one turn, and one more for each time this much CPU.


@dataclass(eq=False)
class Job:
    """A queued change. With `always_retry`, it is retried even if it needed a failed switch."""

    decide: Callable[[Change], Any]
    always_retry: bool = False
    caller: Caller | None = None
    change: Change | None = None
    outcome: Any = None  # What `decide` returned or raised.
    answered: Event = field(default_factory=Event)

    def answer(self, outcome: object) -> None:
        self.answered.send(outcome)


class Turns:
    """While any job waits, one green thread keeps calling `serve`, which must `pop` and answer."""

    def __init__(self, limit: int, serve: Callable[[], None]) -> None:
        self._limit, self._serve = limit, serve
        self._first: deque[Job] = deque()  # Retries, and the controller's own jobs.
        self._by_caller: dict[str | None, deque[Job]] = {}  # Among equals, the first goes next.
        self._used: dict[str | None, int] = {}  # The turns that each caller has used.
        self._costly: set[str | None] = set()  # The callers whose latest job was costly.
        self._turn = 0  # The count of the caller that went last.
        self._serving = False

    def __len__(self) -> int:
        return len(self._first) + sum(map(len, self._by_caller.values()))

    def wait_for(
        self, decide: Callable[[Change], T], caller: Caller | None, always_retry: bool = False
    ) -> T:
        """Queue a job and wait for its result. One with no `caller` goes first, past any limit."""
        job = Job(decide, always_retry, caller)
        if caller:
            self._check_room(caller)
            # A caller saves no turns up while it is idle.
            self._used[caller.name] = max(self._turn, self._used.get(caller.name, 0))
            self._by_caller.setdefault(caller.name, deque()).append(job)
        else:
            self._first.append(job)
        if not self._serving:
            self._serving = True
            eventlet.spawn(self._serve_all)
        outcome: T | Exception = job.answered.wait()
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    def pop(self) -> Job:
        if self._first:
            return self._first.popleft()
        name = self._next_caller()
        self._turn = self._used[name]
        self._used[name] += 1
        jobs = self._by_caller.pop(name)
        if len(jobs) > 1:
            self._by_caller[name] = jobs
        return jobs.popleft()

    def charge(self, job: Job, cpu_s: float) -> None:
        """Count the work that a job has caused, whatever its outcome."""
        if job.caller:
            self._used[job.caller.name] += (more := int(cpu_s / TURN_S))
            (self._costly.add if more else self._costly.discard)(job.caller.name)

    def next_is_costly(self) -> bool:
        return not self._first and self._next_caller() in self._costly

    def _next_caller(self) -> str | None:
        return min(self._by_caller, key=self._used.__getitem__)

    def put_back(self, jobs: Iterable[Job]) -> None:
        self._first.extendleft(reversed(list(jobs)))

    def jobs_until_a_caller_is_done(self) -> int | None:
        """How many pops empty the shortest queue. None unless two or more callers are waiting."""
        if len(self._by_caller) < 2:
            return None
        return len(self._first) + len(self._by_caller) * min(map(len, self._by_caller.values()))

    def _check_room(self, caller: Caller) -> None:
        """A tenant may fill only half of the room that the other callers leave."""
        waiting, own = len(self), len(self._by_caller.get(caller.name, ()))
        if waiting >= self._limit:
            raise BusyError(f"{waiting} changes are waiting already")
        if caller.tenant and own >= self._limit - waiting:
            raise BusyError(f"{own} of this tenant's changes are waiting already")

    def _serve_all(self) -> None:
        try:
            while self:
                self._serve()
        finally:
            self._serving = False
