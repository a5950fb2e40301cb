"""A queue in which callers take turns, so that none waits behind another's backlog."""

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


@dataclass(eq=False)
class Job:
    """A change that waits to be decided. One that `insists` is tried again if a switch fails."""

    decide: Callable[[Change], Any]
    insists: bool = False
    change: Change | None = None
    outcome: Any = None  # What `decide` returned or raised.
    answered: Event = field(default_factory=Event)

    def answer(self, outcome: object) -> None:
        self.answered.send(outcome)


class Turns:
    """While jobs wait, `serve` is called over and over in a green thread, to answer them."""

    def __init__(self, limit: int, serve: Callable[[], None]) -> None:
        self._limit, self._serve = limit, serve
        self._first: deque[Job] = deque()
        self._lanes: dict[str | None, deque[Job]] = {}  # By caller, whoever is next first.
        self._serving = False

    def __len__(self) -> int:
        return len(self._first) + sum(map(len, self._lanes.values()))

    def wait_for(
        self, decide: Callable[[Change], T], caller: Caller | None, insists: bool = False
    ) -> T:
        """With no caller it is the controller's own, which goes first and is never turned away."""
        job = Job(decide, insists)
        if caller:
            self._check_room(caller)
            self._lanes.setdefault(caller.name, deque()).append(job)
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
        name = next(iter(self._lanes))
        lane = self._lanes.pop(name)
        if len(lane) > 1:
            self._lanes[name] = lane
        return lane.popleft()

    def put_back(self, jobs: Iterable[Job]) -> None:
        self._first.extendleft(reversed(list(jobs)))

    def until_one_is_served(self) -> int | None:
        """How many jobs the rounds have until a caller has none left. None if only one waits."""
        if len(self._lanes) < 2:
            return None
        return len(self._first) + len(self._lanes) * min(map(len, self._lanes.values()))

    def _check_room(self, caller: Caller) -> None:
        """A tenant's share is half of the room that the others leave."""
        waiting, own = len(self), len(self._lanes.get(caller.name, ()))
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
