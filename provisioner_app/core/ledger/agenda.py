"""What is due next. The controller and the simulator both go by this one agenda."""

from bisect import bisect_left, bisect_right, insort
from math import inf

from provisioner_app.core.ledger.part import Part

_Entries = list[tuple[float, int]]  # Times and connection ids, in order.


class Agenda(Part):
    """Two things can be due for a connection: its end, and a *step*.

    A step is the start of a booking, a connection's `clash_s`, or a count of what a transfer has
    carried. A transfer is counted if it is above its minimum rate, since it gets ahead of its
    deadline and then needs less, and if it must catch up.

    Whoever moves the time on calls `operations.settle` at `next_s`, and then `mark_done`.
    """

    def __init__(self) -> None:
        self.next_s = inf  # When the next thing is due.
        self._next_step_s = inf
        self._ends: _Entries = []
        self._steps: _Entries = []
        self._done_s = -inf

    def add_end(self, time_s: float, connection_id: int) -> None:
        if time_s < inf:
            insort(self._ends, (time_s, connection_id))
            if time_s < self.next_s:
                self.next_s = time_s

    def remove_end(self, time_s: float, connection_id: int) -> None:
        if time_s < inf:
            ends, step_s = self._ends, self._next_step_s
            at = 0 if ends[0][1] == connection_id else bisect_left(ends, (time_s, connection_id))
            del ends[at]
            self.next_s = ends[0][0] if ends and ends[0][0] < step_s else step_s

    def add_step(self, time_s: float, connection_id: int) -> None:
        if time_s < inf:
            insort(self._steps, (time_s, connection_id))
            self._find_next()

    def remove_step(self, time_s: float, connection_id: int) -> None:
        if time_s < inf:
            del self._steps[bisect_left(self._steps, (time_s, connection_id))]
            self._find_next()

    def mark_done(self, time_s: float) -> None:
        """Steps up to this time no longer set `next_s`.

        A booking that could not start is still in `steps_by`, so every later `settle` tries it
        again. But it must not stay the next thing due, or the caller would never sleep.
        """
        self._done_s = time_s
        self._find_next()

    def has_new_step(self, now: float) -> bool:
        return self._next_step_s <= now

    def _find_next(self) -> None:
        at = bisect_right(self._steps, (self._done_s, inf))
        self._next_step_s = self._steps[at][0] if at < len(self._steps) else inf
        self.next_s = min(self._next_step_s, self._ends[0][0] if self._ends else inf)

    def ends_by(self, now: float) -> list[int]:
        """The ids of the connections that are over, earliest first."""
        return _due_by(self._ends, now)

    def steps_by(self, now: float) -> list[int]:
        """The ids of the connections with a step that is due or overdue, earliest first."""
        return _due_by(self._steps, now) if self._steps else []


def _due_by(entries: _Entries, now: float) -> list[int]:
    due = []
    for time_s, key in entries:
        if time_s > now:
            break
        due.append(key)
    return due
