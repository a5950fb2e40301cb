"""What a tenant owes for giving back time that it had booked."""

from provisioner_app.core.terms.contract import Contract


def cancellation_charge(old: Contract, new: Contract | None, now: float) -> float:
    """The charge for all of a booking that is given up: by a release, or by changing it to `new`.

    Moving a booking gives up its old time, and a lower or cheaper minimum gives up the difference.
    Otherwise a tenant could change a booking into one that is free to cancel.
    """
    if not cancellation_share(old):
        return 0.0
    from_s, to_s = _charged_time(old, now)
    charge = _per_s(old) * max(0.0, to_s - from_s)
    if new:
        new_from_s, new_to_s = _charged_time(new, now)
        kept_s = max(0.0, min(to_s, new_to_s) - max(from_s, new_from_s))
        charge -= min(_per_s(old), _per_s(new)) * kept_s
    return charge


def cancellation_share(contract: Contract) -> float:
    """Its class's share if it is a tenant's and was booked ahead, even once it has started."""
    was_booked = contract.tenant and contract.term.start_s > contract.term.asked_s
    return contract.class_terms.cancellation_share if was_booked and contract.class_terms else 0.0


def _per_s(contract: Contract) -> float:
    return cancellation_share(contract) * contract.revenue.at(contract.min_bps)


def _charged_time(contract: Contract, now: float) -> tuple[float, float]:
    """The rest of its term. An open-ended term counts for as long as a tenant's term may."""
    term = contract.term
    return max(now, term.start_s), (
        term.start_s + contract.term_limit_s if term.open_ended else term.end_s
    )
