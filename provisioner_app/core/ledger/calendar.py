"""What is booked on each link over time."""

from bisect import bisect_left, bisect_right, insort
from collections.abc import Iterator
from contextlib import contextmanager
from math import ceil, inf, log
from typing import NamedTuple, Self

from provisioner_app.core.ledger.connection import Connection
from provisioner_app.core.ledger.part import Part
from provisioner_app.core.ledger.profile import Profile
from provisioner_app.core.terms.contract import Contract


class Booked(NamedTuple):
    """One link's bookings. Only their minimums are promised, since the rest can be throttled."""

    ids: set[int]
    min_bps: Profile
    requested_bps: Profile
    vlans: Profile  # How many VLAN ids the bookings will need.
    tenants_bps: Profile  # The minimums of tenants' bookings.

    def add(self, changes: list[tuple[Contract, int]]) -> None:
        """Add each contract that has the sign 1, and take out each that has -1."""
        signed = [(x.term.start_s, x.term.end_s, sign, x) for x, sign in changes]
        self.min_bps.add([(a, b, sign * x.min_bps) for a, b, sign, x in signed])
        self.requested_bps.add([(a, b, sign * x.requested_bps) for a, b, sign, x in signed])
        self.vlans.add([(a, b, sign) for a, b, sign, _ in signed])
        self.tenants_bps.add([(a, b, sign * x.min_bps) for a, b, sign, x in signed if x.tenant])

    def unshared(self) -> "Booked":
        """A copy. It is not named `copy`, so that `Part.copy` shares it until it is changed."""
        return Booked(self.ids.copy(), *(profile.copy() for profile in self[1:]))


NOTHING_BOOKED = Booked(set(), Profile(), Profile(), Profile(), Profile())


class Calendar(Part):
    """The bookings, which are the connections that have yet to start."""

    def __init__(self) -> None:
        self.on_link: dict[int, Booked] = {}  # Only the links that have bookings.
        self.scheduled: set[int] = set()
        self.at_risk: set[int] = set()  # Their booked path is unusable, and there is no other.
        self.starts_left = (
            inf  # How many more `settle` may start. The controller sets it per batch.
        )
        # Sorted (start, id), grouped by a bound on the length, which limits how far back to search.
        self._starts: dict[float, list[tuple[float, int]]] = {}
        self._own: set[int] = set()  # The links whose `Booked` no copy shares.
        self._deferred: dict[int, list[tuple[Contract, int]]] | None = None  # See `in_bulk`.

    @contextmanager
    def in_bulk(self) -> Iterator[None]:
        """Sum the block's many changes once, at its end. The block must not read the sums."""
        self._deferred = {}
        try:
            yield
        finally:
            deferred, self._deferred = self._deferred, None
            for link, changes in deferred.items():
                self.on_link[link].add(changes)

    def copy(self) -> Self:
        self._own.clear()  # From now on the two calendars share every `Booked`.
        return super().copy()

    def add(self, connection: Connection) -> None:
        self.scheduled.add(connection.id)
        if connection.at_risk:
            self.at_risk.add(connection.id)
        self._book(connection, 1)

    def remove(self, connection: Connection) -> None:
        self.scheduled.discard(connection.id)
        self.at_risk.discard(connection.id)
        self._book(connection, -1)

    def perhaps_running(self, from_s: float, to_s: float) -> list[int]:
        """The ids of the bookings that run between these times, and of a few that ended before."""
        found: list[tuple[float, int]] = []
        for length_s, starts in self._starts.items():
            first = bisect_left(starts, (from_s - length_s, 0))
            found += starts[first : bisect_right(starts, (to_s, inf))]
        return [key for _, key in sorted(found)]

    def _book(self, connection: Connection, sign: int) -> None:
        contract = connection.contract
        term = contract.term
        length_s = inf if term.open_ended else 4.0 ** ceil(log(term.length_s + 1, 4))
        starts, entry = self._starts.setdefault(length_s, []), (term.start_s, connection.id)
        if sign > 0:
            insort(starts, entry)
        else:
            del starts[bisect_left(starts, entry)]
        for link in connection.route.links:
            booked = self.on_link.get(link, NOTHING_BOOKED)
            if link not in self._own or booked is NOTHING_BOOKED:
                booked = self.on_link[link] = booked.unshared()
                self._own.add(link)
            booked.ids.symmetric_difference_update((connection.id,))
            if not booked.ids:
                del self.on_link[link]
                (self._deferred or {}).pop(link, None)
            elif self._deferred is None:
                booked.add([(contract, sign)])
            else:
                self._deferred.setdefault(link, []).append((contract, sign))
