"""The paper's Profitable test (section IV-B), and its choice between the two rates.

An offer is profitable if the request's revenue and the blocking cost that is avoided cover the
revenue that the throttles lose. All are per second: the blocking cost is spread over the term.
"""

from collections.abc import Callable
from math import inf

from provisioner_app.core.decide.plan import NO_CAPACITY, TOLERANCE, Plan, affordable_loss
from provisioner_app.core.terms.contract import Contract


def is_profitable(request: Contract, plan: Plan) -> bool:
    return plan.loss_per_s <= affordable_loss(request, plan.rate_bps)


def choose_rate(request: Contract, cheapest: Callable[[int, float], Plan | None]) -> Plan:
    """Serve at the minimum or the requested rate, whichever pays, or refuse.

    If both pay, the lower loss per bit wins, and the requested rate wins a tie. A refusal carries
    the offer at the minimum. `cheapest(rate, limit)` gives the best offer at a rate, and may give
    None in place of one that loses more than `limit`.
    """
    low = cheapest(request.min_bps, inf)
    if low is None:
        return NO_CAPACITY
    low_pays = is_profitable(request, low)
    if request.requested_bps > request.min_bps:
        limit = affordable_loss(request, request.requested_bps)
        if low_pays:
            limit = min(limit, same_per_bit(request, low.loss_per_s))
        high = cheapest(request.requested_bps, limit)
        if high and high.loss_per_s <= limit:
            return high
    return low if low_pays else low._replace(refusal="unprofitable")


def same_per_bit(request: Contract, loss_at_min: float) -> float:
    """The loss at the requested rate that is no worse, bit for bit, than this at the minimum."""
    return loss_at_min * request.requested_bps / request.min_bps * (1 + TOLERANCE)


def cheaper_than(loss_per_s: float) -> float:
    """A limit just below this loss, so that an equal loss is over the limit."""
    return loss_per_s * (1 - TOLERANCE) if loss_per_s else -1.0
