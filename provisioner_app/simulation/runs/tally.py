"""What a run adds up: money by day and time of day, and requests by class."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from provisioner_app.core.decide.plan import CRUNCH_SHARE
from provisioner_app.simulation.workload.traffic import DAY_S, Floats

BIN_S = 600
BINS = DAY_S // BIN_S
_FEWEST_FOR_A_PEAK = 20


class Meter:
    """Money by day (rows) and ten-minute bin (columns), for times that never go back.

    Money earned after the last day is added to the last day, at its own time of day.
    """

    def __init__(self, days: range) -> None:
        self._bins = np.zeros((len(days), BINS))
        self._first_day = days.start
        self._now = self._bin_end = float(days.start * DAY_S)
        self._cell = (0, 0)
        self._pending = 0.0  # For the current bin: a float adds far quicker than an array's cell.

    def flow(self, per_s: float, until_s: float) -> None:
        """Add a steady rate from the last call's time to this one's."""
        while until_s >= self._bin_end:
            self._bins[self._cell] += self._pending + per_s * (self._bin_end - self._now)
            self._pending, self._now = 0.0, self._bin_end
            day, column = divmod(round(self._now / BIN_S), BINS)
            row = day - self._first_day
            if row >= len(self._bins) and (whole_days := (until_s - self._now) // DAY_S):
                self._bins[-1] += per_s * BIN_S * whole_days
                self._now += whole_days * DAY_S
            self._cell = (min(row, len(self._bins) - 1), column)
            self._bin_end = self._now + BIN_S
        self._pending += per_s * (until_s - self._now)
        self._now = until_s

    def add(self, amount: float) -> None:
        """Add an amount at the current time."""
        self._pending += amount

    def read(self) -> Floats:
        bins = self._bins.copy()
        bins[self._cell] += self._pending
        return bins


@dataclass
class Counts:
    """Everything about a run that adds up across days. Counters go by service class."""

    penalties: float = 0.0
    requests: Counter[str | None] = field(default_factory=Counter)
    crunched: Counter[str | None] = field(default_factory=Counter)
    blocked: Counter[str | None] = field(default_factory=Counter)
    crunched_served: Counter[str | None] = field(default_factory=Counter)
    requests_by_bin: Counter[int] = field(default_factory=Counter)
    crunched_by_bin: Counter[int] = field(default_factory=Counter)
    methods: Counter[str] = field(default_factory=Counter)  # How crunched requests were served.
    hops: int = 0  # Summed over requests served.
    crunched_hops: int = 0  # Summed over crunched requests served.
    throttles: int = 0
    moves: int = 0
    cut: int = 0  # Times that a failure took a connection's path.
    stranded: int = 0  # Times that such a connection had to wait for a new path.
    delays: Counter[int] = field(default_factory=Counter)  # Timed requests, by seconds ended late.
    missed: int = 0  # Transfers that a failure kept from their deadline.
    protected_served: int = 0
    protected_blocked: int = 0
    failovers: int = 0  # Times that a protected connection was cut, and took its backup.
    protected_lost_path: int = 0  # Times that it was cut, and had no backup to take.
    protected_s: float = 0.0  # Summed over protected connections, from their start to their end.
    unprotected_s: float = 0.0  # The part of that with no backup ready.
    cpu_s: float = 0.0  # In all decisions on new requests.
    crunched_cpu_s: float = 0.0

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(**{name: mine + getattr(other, name) for name, mine in vars(self).items()})

    def crunch_shares(self) -> list[float]:
        """Per bin of the day, the share of its requests that were crunched."""
        return [self.crunched_by_bin[n] / (self.requests_by_bin[n] or 1) for n in range(BINS)]

    def crunch_bins(self) -> list[int]:
        return [n for n, share in enumerate(self.crunch_shares()) if share > CRUNCH_SHARE]

    def peak_crunch(self) -> float:
        """The worst bin's share. Bins with a handful of requests count only if all are so small."""
        shares = self.crunch_shares()
        busy = [n for n, count in self.requests_by_bin.items() if count >= _FEWEST_FOR_A_PEAK]
        return max(shares[n] for n in busy or range(BINS))


@dataclass
class Tally:
    """One run. `profit` and `offered` (the revenue of serving all in full) are `Meter` readings."""

    profit: Floats
    offered: Floats
    counts: Counts
