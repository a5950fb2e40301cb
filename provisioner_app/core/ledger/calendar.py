"""What is booked on each link over time, and when each timed connection is next due."""

from bisect import bisect_left, bisect_right, insort
from math import ceil, inf, log
from typing import NamedTuple, Self

from provisioner_app.core.ledger.connection import Connection
from provisioner_app.core.ledger.part import Part
from provisioner_app.core.ledger.profile import Profile


class Booked(NamedTuple):
    """One link's bookings. All above a minimum can be throttled, so only minimums are promised."""

    ids: set[int]
    min_bps: Profile
    requested_bps: Profile
    vlans: Profile  # How many ids they will need.

    def unshared(self) -> "Booked":
        """Not called `copy`, because a calendar copies a link's bookings only to change them."""
        return Booked(
            self.ids.copy(), self.min_bps.copy(), self.requested_bps.copy(), self.vlans.copy()
        )


NOTHING_BOOKED = Booked(set(), Profile(), Profile(), Profile())


class Calendar(Part):
    """The ledger keeps it in step with the connections whose contracts are timed."""

    def __init__(self) -> None:
        self.on_link: dict[int, Booked] = {}  # Only the links that have bookings.
        self.scheduled: set[int] = set()
        self.at_risk: set[int] = set()
        self.transfers: set[int] = set()  # Those that have started.
        self.uncounted: set[int] = set()  # Of those, any whose progress lacks its new rate.
        self._due: list[tuple[float, int]] = []
        # Bookings in order of start, by a bound on their length, which tells how far back to look.
        self._starts: dict[float, list[tuple[float, int]]] = {}
        self._own: set[int] = set()  # The links whose `Booked` no copy shares.

    def copy(self) -> Self:
        self._own.clear()  # From now on the two calendars share every `Booked`.
        return super().copy()

    def add(self, connection: Connection) -> None:
        key, transfer = connection.id, connection.contract.transfer
        insort(self._due, (_due_s(connection), key))
        if connection.booking:
            self.scheduled.add(key)
            if connection.booking.at_risk:
                self.at_risk.add(key)
            self._book(connection, 1)
        elif transfer:
            self.transfers.add(key)
            if transfer.rate_bps != connection.rate_bps:
                self.uncounted.add(key)

    def remove(self, connection: Connection) -> None:
        del self._due[bisect_left(self._due, (_due_s(connection), connection.id))]
        for ids in (self.scheduled, self.at_risk, self.transfers, self.uncounted):
            ids.discard(connection.id)
        if connection.booking:
            self._book(connection, -1)

    @property
    def first_due_s(self) -> float:
        return self._due[0][0] if self._due else inf

    def due_by(self, now: float) -> list[int]:
        """Those that should have started, ended or had their progress counted; earliest first."""
        return [key for _, key in self._due[: bisect_right(self._due, (now, inf))]]

    def perhaps_running_at(self, time_s: float) -> list[int]:
        """The bookings whose terms hold a time, and a few that have ended by then."""
        found: list[tuple[float, int]] = []
        for length_s, starts in self._starts.items():
            first = bisect_left(starts, (time_s - length_s, 0))
            found += starts[first : bisect_right(starts, (time_s, inf))]
        return [key for _, key in sorted(found)]

    def next_due(self, after_s: float) -> float:
        at = bisect_right(self._due, (after_s, inf))
        return self._due[at][0] if at < len(self._due) else inf

    def _book(self, connection: Connection, sign: int) -> None:
        contract = connection.contract
        term = contract.start_s, contract.latest_end_s
        length_s = inf if contract.open_ended else 4.0 ** ceil(log(contract.term_s + 1, 4))
        starts, entry = self._starts.setdefault(length_s, []), (contract.start_s, connection.id)
        if sign > 0:
            insort(starts, entry)
        else:
            del starts[bisect_left(starts, entry)]
        for link in connection.links:
            booked = self.on_link.get(link, NOTHING_BOOKED)
            if link not in self._own or booked is NOTHING_BOOKED:
                booked = self.on_link[link] = booked.unshared()
                self._own.add(link)
            booked.ids.symmetric_difference_update((connection.id,))
            booked.min_bps.add(*term, sign * contract.min_bps)
            booked.requested_bps.add(*term, sign * contract.requested_bps)
            booked.vlans.add(*term, sign)
            if not booked.ids:
                del self.on_link[link]


def _due_s(connection: Connection) -> float:
    contract = connection.contract
    if connection.booking:
        return contract.start_s
    end_s, transfer = contract.end_s or inf, contract.transfer
    runs_ahead = transfer and transfer.rate_bps > contract.min_bps
    return min(end_s, transfer.checkpoint_s) if transfer and runs_ahead else end_s
