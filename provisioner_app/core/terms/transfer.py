"""A volume to move by a deadline. Progress is counted from its rate, not from switch counters."""

from math import ceil, inf, nextafter
from typing import NamedTuple

PROMPT_S = 1.0  # A booking that the switches confirm within this of its start is on time.

MAY_LACK = 0.005  # The share of its volume that a transfer may lose to that delay.
_MAY_CATCH_UP_S = 5.0  # The longest delay that the switches, and not a failure, may have caused.
_CHECKPOINTS = 8  # The most steps in which the minimum of a transfer that runs ahead is lowered.
_SHORTEST_STEP_S = 1.0
_ROUNDING_S = 1e-5  # Times since 1970 are exact to a quarter of a microsecond.


class Transfer(NamedTuple):
    """A transfer had `left_bits` to go at `since_s`, and has run at `rate_bps` from then on.

    It *runs ahead* while its rate is above its minimum, which is the rate that meets its deadline.

    >>> Transfer(800, 800, since_s=0, rate_bps=10).at(30, rate_bps=50)
    Transfer(volume_bits=800, left_bits=500, since_s=30, rate_bps=50)
    """

    volume_bits: int
    left_bits: int
    since_s: float = 0.0
    rate_bps: int = 0

    def at(self, now: float, rate_bps: int) -> "Transfer":
        """The transfer with its progress counted up to now, going on at `rate_bps`."""
        sent_bits = self.rate_bps * max(0.0, now - self.since_s)
        left_bits = max(0, self.left_bits - ceil(sent_bits))
        return Transfer(self.volume_bits, left_bits, now, rate_bps)

    @property
    def finish_s(self) -> float:
        if not self.rate_bps:
            return inf
        return max(nextafter(self.since_s, inf), self.since_s + self.left_bits / self.rate_bps)

    @property
    def checkpoint_s(self) -> float:
        step_s = self.volume_bits / _CHECKPOINTS / self.rate_bps
        due_s = self.since_s + max(_SHORTEST_STEP_S, step_s)
        return due_s if due_s + _SHORTEST_STEP_S < self.finish_s else inf

    def is_done_by(self, time_s: float) -> bool:
        """Whether it is through by then, but for the moment that switches take to confirm it."""
        finish_s = self.finish_s
        if finish_s <= time_s + _ROUNDING_S:
            return True
        short_bits = (finish_s - time_s) * self.rate_bps
        return finish_s <= time_s + PROMPT_S and short_bits <= MAY_LACK * self.volume_bits

    def is_just_behind(self, deadline_s: float) -> bool:
        """Whether it would miss a deadline, by no more than switches may take to confirm it."""
        return self.finish_s <= deadline_s + _MAY_CATCH_UP_S and not self.is_done_by(deadline_s)

    def needed_bps(self, deadline_s: float) -> float:
        """The steady rate that would just meet a deadline."""
        left_s = deadline_s - self.since_s
        return max(1, ceil(self.left_bits / left_s)) if left_s > 0 else inf
