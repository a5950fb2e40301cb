"""How much a tenant may hold at one time. A request for more is blocked (409)."""

from collections.abc import Callable, Collection
from math import inf
from operator import attrgetter

from provisioner_app.control.admission.port_grants import port_breach
from provisioner_app.control.model.callers import Caller
from provisioner_app.control.model.record import Record
from provisioner_app.core.amendment import needs_admission
from provisioner_app.core.ledger.connection import Connection
from provisioner_app.core.ledger.profile import Profile
from provisioner_app.core.terms.contract import Contract
from provisioner_app.formats.values.durations import format_duration
from provisioner_app.formats.values.rates import format_rate

MAX_BOOKINGS = 10_000  # For each tenant.


def quota_breach(
    caller: Caller, own: Collection[Record], new: Contract, old: Connection | None = None
) -> str | None:
    """A message naming the quota that a request or a change would exceed, if any.

    A tenant whose quota was lowered keeps what it has, and may make any change that adds nothing.
    """
    if (not old or needs_admission(old, new)) and (breach := port_breach(caller.ports, new.order)):
        return breach
    if new.order.is_timed and not old and sum(bool(x.booking) for x in own) >= MAX_BOOKINGS:
        return f"a tenant may have {MAX_BOOKINGS:,} bookings"
    was = old.contract if old else None
    others = [each.contract for each in own if not (old and each.id == old.id)]
    # A change is checked only over the time that it adds, unless it also raises the rate.
    gained_s = was.term.end_s if was and was.term.start_s == new.term.start_s else new.term.start_s
    most, gains_time = caller.max_connections, gained_s < new.term.end_s
    if most is not None and gains_time and _peak(others, gained_s, new, lambda _: 1) >= most:
        return f"this tenant's max_connections is {most:,}"
    grows = not was or new.requested_bps > was.requested_bps
    if caller.max_bandwidth and (grows or gains_time):
        beside = _peak(
            others, new.term.start_s if grows else gained_s, new, attrgetter("requested_bps")
        )
        if beside + new.requested_bps > caller.max_bandwidth:
            quota = format_rate(caller.max_bandwidth)
            used_bps = beside + (was.requested_bps if was else 0)
            used = f", and it has asked for {format_rate(used_bps)} already" if used_bps else ""
            return f"this tenant's max_bandwidth is {quota}{used}"
    had_s = _duration_s(was) if was else 0
    if caller.max_duration_s and _duration_s(new) > max(caller.max_duration_s, had_s):
        longest = format_duration(caller.max_duration_s)
        what = "a deadline within" if new.transfer else "a duration of at most"
        return f"this tenant's max_duration_s is {longest}; give {what} that"
    return None


def _peak(
    others: list[Contract], from_s: float, new: Contract, amount: Callable[[Contract], int]
) -> int:
    """The highest sum of `amount` over the others, from `from_s` to the new contract's end."""
    terms = [(x.term.start_s, x.term.end_s, amount(x)) for x in others if x.term.overlaps(new.term)]
    return Profile(terms).peak(from_s, new.term.end_s)


def _duration_s(contract: Contract) -> float:
    if contract.transfer:  # From when it could have started.
        return contract.term.end_s - max(contract.term.asked_s, contract.order.start_at or 0)
    return inf if contract.term.open_ended else contract.term.length_s
