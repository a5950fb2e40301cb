"""The share of recent requests that were crunched."""

from collections import Counter

from provisioner_app.control.model.decisions import DecisionEntry

WINDOW_S = 600

_BIN_S = 10


class CrunchWindow:
    """Counts in bins, so that memory does not grow with the rate of requests."""

    def __init__(self) -> None:
        self._requests: Counter[int] = Counter()
        self._crunched: Counter[int] = Counter()

    def add(self, entry: DecisionEntry) -> None:
        if entry.counts_as_request:
            self._forget_before(entry.time)
            self._requests[int(entry.time // _BIN_S)] += 1
            self._crunched[int(entry.time // _BIN_S)] += entry.decision.crunched

    def counts(self, now: float) -> tuple[int, int]:
        """(crunched, all) requests in the last `WINDOW_S`."""
        self._forget_before(now)
        return self._crunched.total(), self._requests.total()

    def _forget_before(self, now: float) -> None:
        for old in [each for each in self._requests if each * _BIN_S < now - WINDOW_S]:
            del self._requests[old], self._crunched[old]
