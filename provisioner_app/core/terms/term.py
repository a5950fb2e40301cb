"""When a connection runs. Every connection has a term, and "now" is a start like any other."""

from math import inf
from typing import NamedTuple

DEFAULT_HORIZON_S = 1800.0


class Term(NamedTuple):
    """A connection has a claim on its minimum rate from `start_s` up to `end_s`.

    `length_s` is how long it is expected to last, and the Profitable test spreads the blocking cost
    over that time. It is `end_s - start_s`, except that an open-ended term ends at infinity and is
    expected to last for the horizon, and that `Contract.as_judged` caps it. The request was made at
    `asked_s`, and its start may be put off until `start_by_s`.

    >>> term = Term.of(start_s=100, length_s=60)
    >>> term.end_s, term.remaining_s(now=130), term.starting_at(200).end_s
    (160, 30, 260)
    """

    start_s: float
    length_s: float
    end_s: float
    asked_s: float
    start_by_s: float

    @staticmethod
    def of(start_s: float, length_s: float, open_ended: bool = False) -> "Term":
        """A term that starts when it is asked for, and cannot be put off."""
        return Term(start_s, length_s, inf if open_ended else start_s + length_s, start_s, start_s)

    @property
    def open_ended(self) -> bool:
        return self.end_s == inf

    def overlaps(self, other: "Term") -> bool:
        return self.start_s < other.end_s and other.start_s < self.end_s

    def remaining_s(self, now: float) -> float:
        """How much longer it is expected to last."""
        if self.end_s == inf or now < self.start_s:
            return self.length_s
        return max(0.0, self.start_s + self.length_s - now)

    def rest(self, now: float) -> tuple[float, float]:
        """The start and the end of the part that is still to come."""
        return max(now, self.start_s), self.end_s

    def starting_at(self, start_s: float) -> "Term":
        """A term of the same length with another start."""
        end_s = inf if self.open_ended else start_s + self.length_s
        return self._replace(start_s=start_s, end_s=end_s)

    def between(self, start_s: float, end_s: float) -> "Term":
        return self._replace(start_s=start_s, length_s=end_s - start_s, end_s=end_s)
