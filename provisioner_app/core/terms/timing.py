"""Turns the times that an order names into a contract's term, and refuses impossible times."""

from provisioner_app.core.errors import InputError
from provisioner_app.core.terms.contract import Contract
from provisioner_app.core.terms.order import Order
from provisioner_app.core.terms.transfer import Transfer

LATE_S = 60.0  # A start up to this far in the past means now, because clocks differ.
MAX_TERM_S = 100 * 365 * 86_400
_SHORTEST_TERM_S = 1.0  # A transfer is never put off until less time than this is left.


def at_its_times(contract: Contract, now: float, max_advance_s: float) -> Contract:
    """Move a new contract, which was priced as if it began now, to its order's times."""
    order = contract.order
    _check_together(order)
    for name, time_s in (("start_at", order.start_at), ("start_by", order.start_by)):
        check_start(name, time_s, now, max_advance_s)
    return _starting_at(contract, max(now, order.start_at or now), now + max_advance_s)


def at_changed_times(
    old: Contract, new: Contract, now: float, max_advance_s: float, has_started: bool
) -> Contract:
    """Like `at_its_times`, for a change of terms. The start stays unless the change names it."""
    order, was = new.order, old.order
    _check_together(order)
    if (order.volume is None) != (was.volume is None):
        raise InputError("a connection cannot become a transfer, or stop being one", "volume")
    moved = [
        name for name in ("start_at", "start_by") if getattr(order, name) != getattr(was, name)
    ]
    for name in moved:
        if has_started:
            raise InputError("it has started already", name)
        check_start(name, getattr(order, name), now, max_advance_s)
    new = new._replace(term=new.term._replace(asked_s=old.term.asked_s))
    if not has_started:
        start_s = max(now, order.start_at or now) if moved else old.term.start_s
        return _starting_at(new, start_s, now + max_advance_s)
    if not (old.transfer and order.volume):
        return new
    left_bits = old.transfer.at(now, 0).left_bits + order.volume - old.transfer.volume_bits
    if left_bits <= 0:
        raise InputError("it has moved that much already; release it instead", "volume")
    new = new._replace(
        term=new.term.between(new.term.start_s, new.term.end_s),
        transfer=Transfer(order.volume, left_bits, now, old.transfer.rate_bps),
    )
    if (order.volume, order.deadline, order.bandwidth) == (was.volume, was.deadline, was.bandwidth):
        return new._replace(min_bps=old.min_bps)
    _check_deadline(new, left_bits, now)
    return new.resumed(now)


def _starting_at(contract: Contract, start_s: float, last_start_s: float) -> Contract:
    order = contract.order
    if order.volume:
        return _as_transfer(contract, order.volume, start_s, order.start_by or last_start_s)
    return _starting_by(contract.starting_at(start_s), order.start_by or start_s)


def _as_transfer(contract: Contract, volume: int, start_s: float, last_start_s: float) -> Contract:
    order, terms = contract.order, contract.class_terms
    assert terms
    _check_deadline(contract, volume, start_s)
    contract = contract._replace(transfer=Transfer(volume, volume)).starting_at(start_s)
    if order.blocking_cost is None:
        length_s = contract.as_judged().term.length_s
        blocking_cost = terms.blocking_cost(contract.revenue, contract.min_bps, length_s)
        contract = contract._replace(blocking_cost=blocking_cost)
    # It may be put off for as long as its minimum stays within what its class guarantees.
    takes_s = max(_SHORTEST_TERM_S, volume / terms.min_bps(order.bandwidth))
    return _starting_by(contract, max(start_s, min(contract.term.end_s - takes_s, last_start_s)))


def _starting_by(contract: Contract, start_by_s: float) -> Contract:
    if start_by_s == contract.term.start_by_s:
        return contract
    return contract._replace(term=contract.term._replace(start_by_s=start_by_s))


def _check_together(order: Order) -> None:
    if order.volume and order.deadline is None:
        raise InputError("a transfer needs one", "deadline")
    if order.deadline is not None and not order.volume:
        raise InputError("a deadline is for a transfer, which needs one", "volume")
    for name in ("duration_s", "min_bandwidth", "revenue_curve") if order.volume else ():
        if getattr(order, name) is not None:
            why = "volume and deadline set its term and minimum, and it pays by the Gbit"
            raise InputError(f"leave it out: a transfer's {why}", name)
    if order.start_by is not None and order.start_by < (order.start_at or 0):
        raise InputError("it is before start_at", "start_by")


def check_start(name: str, time_s: float | None, now: float, max_advance_s: float) -> None:
    if time_s is not None and time_s < now - LATE_S:
        raise InputError(f"it passed {now - time_s:,.0f} s ago; leave it out to start now", name)
    if time_s is not None and time_s > now + max_advance_s:
        days = f"{max_advance_s / 86_400:g} days"
        raise InputError(f"it is too far ahead: bookings are taken up to {days} from now", name)


def _check_deadline(contract: Contract, left_bits: int, start_s: float) -> None:
    left_s, takes_s = contract.term.end_s - start_s, left_bits / contract.requested_bps
    if left_s > MAX_TERM_S:
        raise InputError("a transfer may take at most 100 years", "deadline")
    if takes_s > left_s:
        has = f"has only {left_s:,.1f} s" if left_s > 0 else "the deadline is not after its start"
        needs = f"at the full bandwidth it takes {takes_s:,.1f} s"
        raise InputError(f"it cannot be met: {needs}, and {has}", "deadline")
