"""What a tenant owes for giving back time that it had booked."""

from provisioner_app.core.terms.contract import Contract


def cancellation_share(contract: Contract) -> float:
    """Its class's share if it is a tenant's and was booked ahead, even once it has started."""
    was_booked = contract.tenant and contract.term.start_s > contract.term.asked_s
    return contract.class_terms.cancellation_share if was_booked and contract.class_terms else 0.0


def cancellation_charge(old: Contract, new: Contract | None, now: float) -> float:
    """The charge for all of a booking that is given up: by a release, or by changing it to `new`.

    Moving a booking gives up its old time, other nodes give up all of it, and a lower or cheaper
    minimum gives up the difference. Otherwise a tenant could change a booking into one that is free
    to cancel.
    """
    if not cancellation_share(old):
        return 0.0
    from_s, to_s = max(now, old.term.start_s), charged_until_s(old)
    if new is None or _nodes(new) != _nodes(old):
        return _to_cancel(old, now)
    if old.transfer:  # It has booked a volume, whatever rate its deadline needs.
        put_off_s = max(0.0, min(to_s, new.term.start_s) - from_s)
        return max(0.0, _to_cancel(old, now) - _to_cancel(new, now)) + _per_s(old) * put_off_s
    kept_s = max(0.0, min(to_s, charged_until_s(new)) - max(from_s, new.term.start_s))
    return _to_cancel(old, now) - min(_per_s(old), _per_s(new)) * kept_s


def charged_until_s(contract: Contract) -> float:
    """Its end. An open-ended term counts for a tenant's longest term, or up to its earlier end."""
    term = contract.term
    if term.open_ended:
        return max(term.start_s + contract.term_limit_s, contract.booked_until_s)
    return term.end_s


def _nodes(contract: Contract) -> set[str]:
    return {contract.order.source, contract.order.destination}


def _to_cancel(contract: Contract, now: float) -> float:
    if contract.transfer:  # A price is for a rate and a second, so it is also for a volume.
        left_bits = contract.transfer.at(now, 0).left_bits
        return cancellation_share(contract) * contract.revenue.at(left_bits)
    left_s = charged_until_s(contract) - max(now, contract.term.start_s)
    return _per_s(contract) * max(0.0, left_s)


def _per_s(contract: Contract) -> float:
    at_minimum = contract.revenue.at(contract.min_bps) + contract.protection_per_s
    return cancellation_share(contract) * at_minimum
