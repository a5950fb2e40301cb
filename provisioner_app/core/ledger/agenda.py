"""What is due next. The controller and the simulator both go by this one agenda."""

from bisect import bisect_left, bisect_right, insort
from math import inf

from provisioner_app.core.ledger.connection import Connection
from provisioner_app.core.ledger.part import Part

_Entries = list[tuple[float, int]]  # Times and connection ids, in order.


class Agenda(Part):
    """Two things can be due for a connection: its end, and a *step*.

    A step is the start of a booking, or a count of the progress of a transfer that runs ahead.
    Whoever moves the time on calls `operations.settle` at `next_s`, and then sets `done_s`.
    """

    def __init__(self) -> None:
        self._ends: _Entries = []
        self._steps: _Entries = []
        # A booking that could not start by this time waits for some other change to the network.
        self.done_s = -inf

    def add(self, connection: Connection) -> None:
        if (end_s := connection.contract.expected_end_s) < inf:
            insort(self._ends, (end_s, connection.id))
        if (step_s := connection.next_step_s) < inf:
            insort(self._steps, (step_s, connection.id))

    def remove(self, connection: Connection) -> None:
        if (end_s := connection.contract.expected_end_s) < inf:
            del self._ends[bisect_left(self._ends, (end_s, connection.id))]
        if self._steps and (step_s := connection.next_step_s) < inf:
            del self._steps[bisect_left(self._steps, (step_s, connection.id))]

    @property
    def next_s(self) -> float:
        """When the next thing is due; infinity if nothing is."""
        end_s = self._ends[0][0] if self._ends else inf
        return min(end_s, self.next_step_s) if self._steps else end_s

    @property
    def next_step_s(self) -> float:
        at = bisect_right(self._steps, (self.done_s, inf))
        return self._steps[at][0] if at < len(self._steps) else inf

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
