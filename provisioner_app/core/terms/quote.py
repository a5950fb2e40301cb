"""The least and the most that a connection will be billed, from a decision to its end."""

from typing import NamedTuple

from provisioner_app.core.terms.contract import Contract
from provisioner_app.core.terms.transfer import MAY_LACK, PROMPT_S

_TICK_S = 1e-6  # A transfer's end is a time since 1970, which is no more exact than this.


class Quote(NamedTuple):
    min_per_s: float
    max_per_s: float
    min_total: float | None
    max_total: float | None


def quote(contract: Contract, now: float, start_s: float | None, has_backup: bool) -> Quote:
    """The quote for what is left of a contract. `start_s` is its start, if it is booked for later.

    Billing begins when the switches confirm the connection, so the lower total leaves out the time
    that they may take. Protection is billed only while there is a backup.

    >>> from provisioner_app.core.terms.revenue import GBIT, Price
    >>> from provisioner_app.core.terms.term import Term
    >>> contract = Contract("A", "B", 3 * GBIT, 2 * GBIT, Price(1), term=Term.of(0, 100))
    >>> quote(contract, now=0, start_s=None, has_backup=False)
    Quote(min_per_s=2.0, max_per_s=3.0, min_total=198.0, max_total=300.0)
    """
    revenue, protection = contract.revenue, contract.protection_per_s
    min_bps = contract.min_bps if start_s is None else contract.starting_at(start_s).min_bps
    least = revenue.at(min_bps) + (protection if has_backup else 0.0)
    most = revenue.at(contract.requested_bps) + protection
    if transfer := contract.transfer:  # A price is for a rate and a second, so also for a volume.
        left_bits = transfer.at(now, 0).left_bits
        may_lack = min(MAY_LACK * transfer.volume_bits, contract.requested_bps * PROMPT_S)
        billed_before = transfer.rate_bps * PROMPT_S  # It runs on while a change is confirmed.
        least_bits = max(0, int(left_bits - may_lack - billed_before))
        return Quote(least, most, revenue.at(least_bits), revenue.at(left_bits) + most * _TICK_S)
    if contract.term.open_ended:
        return Quote(least, most, None, None)
    from_s, to_s = contract.term.rest(now)  # A later start leaves the length as it is.
    length_s = max(0.0, to_s - from_s)
    return Quote(least, most, least * max(0.0, length_s - PROMPT_S), most * length_s)
