"""How much a tenant may hold at one time. A request for more is blocked (409)."""

from collections.abc import Callable, Collection, Iterable, Iterator
from functools import cached_property
from math import inf
from operator import attrgetter

from provisioner_app.control.admission.port_grants import port_breach
from provisioner_app.control.model.callers import Caller
from provisioner_app.control.model.record import Record
from provisioner_app.control.state.matches import MAX_CONNECTIONS_PER_PAIR
from provisioner_app.core.amendment import needs_admission
from provisioner_app.core.ledger.connection import Connection
from provisioner_app.core.ledger.profile import Profile
from provisioner_app.core.terms.contract import Contract
from provisioner_app.formats.values.durations import format_duration
from provisioner_app.formats.values.rates import format_rate

MAX_BOOKINGS = 10_000  # For each tenant.


class Quota:
    """A caller's limits, for one request or change at any start that it may get.

    A tenant whose quota was lowered keeps what it has, and may make any change that adds nothing.
    `same_pair` are everyone's IP connections between the request's two ports.
    """

    def __init__(
        self,
        caller: Caller,
        own: Collection[Record],
        same_pair: Collection[Record],
        request: Contract,
        old: Connection | None,
        now: float,
    ) -> None:
        self._caller, self._own, self._same_pair = caller, own, same_pair
        self._longest, self._old, self._now = request.at_longest(), old, now

    def breach(self, new: Contract) -> str | None:
        """A message naming the limit that these terms would exceed, if any."""
        old = self._old
        is_new = self._has_new_packets(new) or (old and needs_admission(old, new))
        if is_new and (breach := port_breach(self._caller.ports, new.order)):
            return breach
        return self._of_bookings(new) or self._of_totals(new) or self._of_duration(new)

    def _has_new_packets(self, new: Contract) -> bool:
        return not self._old or not new.has_packets_of(self._old.contract)

    def _of_bookings(self, new: Contract) -> str | None:
        caller, term, was = self._caller, new.term, self._old and self._old.contract.term
        if term.start_s <= self._now or not caller.tenant:
            return None
        if not was and self._bookings >= MAX_BOOKINGS:
            return f"a tenant may have {MAX_BOOKINGS:,} bookings"
        ahead_s, shortest_s = caller.max_advance_s, caller.min_duration_s
        latest_s = max(self._now + (inf if ahead_s is None else ahead_s), was.start_s if was else 0)
        if ahead_s is not None and term.start_s > latest_s:
            return f"this tenant's max_advance_s is {format_duration(ahead_s)}; start sooner"
        had_s = _length_s(self._old.contract) if self._old else inf
        if shortest_s and _length_s(new) < min(shortest_s, had_s):
            return f"this tenant's min_duration_s is {format_duration(shortest_s)}; book for longer"
        return None

    def _of_totals(self, new: Contract) -> str | None:
        caller, term, was = self._caller, new.term, self._old and self._old.contract
        # A change is checked only over the time that it adds, unless it also raises the rate.
        gained_s = was.term.end_s if was and was.term.start_s == term.start_s else term.start_s
        most, gains_time = caller.max_connections, gained_s < term.end_s
        if most is not None and gains_time and self._count.peak(gained_s, term.end_s) >= most:
            return f"this tenant's max_connections is {most:,}"
        grows = not was or new.requested_bps > was.requested_bps
        if caller.max_bandwidth and (grows or gains_time):
            beside = self._requested_bps.peak(term.start_s if grows else gained_s, term.end_s)
            if beside + new.requested_bps > caller.max_bandwidth:
                used_bps = beside + (was.requested_bps if was else 0)
                used = f", and it has asked for {format_rate(used_bps)} already" if used_bps else ""
                return f"this tenant's max_bandwidth is {format_rate(caller.max_bandwidth)}{used}"
        gained_s = term.start_s if self._has_new_packets(new) else gained_s
        may_be_full = gained_s < term.end_s and 2 * len(self._same_pair) >= MAX_CONNECTIONS_PER_PAIR
        if may_be_full and self._slots.peak(gained_s, term.end_s) >= MAX_CONNECTIONS_PER_PAIR:
            share = ", and a tenant half of what others leave" if caller.tenant else ""
            return f"two ports can have {MAX_CONNECTIONS_PER_PAIR:,} connections at once{share}"
        return None

    def _of_duration(self, new: Contract) -> str | None:
        longest_s = self._caller.max_duration_s
        had_s = _duration_s(self._old.contract) if self._old else 0
        if longest_s and _duration_s(new) > max(longest_s, had_s):
            what = "a deadline within" if new.transfer else "a duration of at most"
            return f"this tenant's max_duration_s is {format_duration(longest_s)}; give {what} that"
        return None

    # Each of these is summed once, since a request may be tried at many starts.

    @cached_property
    def _bookings(self) -> int:
        return sum(bool(each.booking) for each in self._own)

    @cached_property
    def _count(self) -> Profile:
        return count_over_time(self._beside(self._own))

    @cached_property
    def _requested_bps(self) -> Profile:
        return requested_over_time(self._beside(self._own))

    @cached_property
    def _slots(self) -> Profile:
        """A tenant's own count twice, so that it leaves as many free as it takes."""
        tenant, others = self._caller.tenant, self._beside(self._same_pair)
        return _sum(others, lambda each: 2 if tenant and each.tenant == tenant else 1)

    def _beside(self, records: Iterable[Record]) -> Iterator[Contract]:
        old_id, longest = self._old and self._old.id, self._longest.term
        others = (x.contract for x in records if x.id != old_id)
        return (each for each in others if each.term.overlaps(longest))


def count_over_time(contracts: Iterable[Contract]) -> Profile:
    """What `max_connections` limits."""
    return _sum(contracts, lambda _: 1)


def requested_over_time(contracts: Iterable[Contract]) -> Profile:
    """What `max_bandwidth` limits."""
    return _sum(contracts, attrgetter("requested_bps"))


def _sum(contracts: Iterable[Contract], amount: Callable[[Contract], int]) -> Profile:
    return Profile((each.term.start_s, each.term.end_s, amount(each)) for each in contracts)


def _length_s(contract: Contract) -> float:
    return inf if contract.term.open_ended else contract.term.length_s


def _duration_s(contract: Contract) -> float:
    if contract.transfer:  # From when it could have started.
        return contract.term.end_s - max(contract.term.asked_s, contract.order.start_at or 0)
    return _length_s(contract)
