"""What later requests will be like, judged by recent ones."""

from bisect import bisect
from collections.abc import Sequence
from itertools import accumulate, islice

from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.contract import Contract
from provisioner_app.core.terms.revenue import GBIT

FEWEST_REQUESTS = 32
REFRESH_EVERY = 128
_SAMPLE = 512
_CHEAP_SHARE = 0.25


class Outlook:
    """A summary of some requests, in which each counts by its bandwidth.

    `cheap_per_gbit` is the price below which a quarter of the bandwidth is sold, `size_bps` the
    usual request, and `throttleable_share` the share of the bandwidth above the minimums.

    >>> from provisioner_app.core.terms.revenue import Price
    >>> from provisioner_app.core.terms.term import Term
    >>> outlook = Outlook([Contract("A", "B", 4 * GBIT, 3 * GBIT, Price(2), 0, Term.of(0, 60))])
    >>> outlook.cheap_per_gbit, outlook.throttleable_share, outlook.staying_share(60)
    (2.0, 0.25, 0.5)
    """

    def __init__(self, requests: Sequence[Contract]) -> None:
        total = sum(each.requested_bps for each in requests)
        self.cheap_per_gbit = _price_at(requests, total * _CHEAP_SHARE)
        self.size_bps = sum(each.requested_bps**2 for each in requests) / total
        self.throttleable_share = 1 - sum(each.min_bps for each in requests) / total
        self._open_s = sum(each.term.length_s for each in requests if each.term.open_ended)
        self._terms = sorted(each.term.length_s for each in requests if not each.term.open_ended)
        self._sums = [0.0, *accumulate(self._terms)]
        self._squares = [0.0, *accumulate(term * term for term in self._terms)]

    def staying_share(self, term_s: float) -> float:
        """The share of a new term for which the average running connection stays."""
        shorter = bisect(self._terms, term_s)
        longer_s = self._sums[-1] - self._sums[shorter]
        staying_s = self._squares[shorter] / (2 * term_s)
        staying_s += longer_s - (len(self._terms) - shorter) * term_s / 2
        return (staying_s + self._open_s) / (self._sums[-1] + self._open_s)


def _price_at(requests: Sequence[Contract], rank_bps: float) -> float:
    prices = sorted(
        (each.revenue.at(each.requested_bps) * GBIT / each.requested_bps, each.requested_bps)
        for each in requests
    )
    return prices[bisect([*accumulate(rate for _, rate in prices)], rank_bps)][0]


class Forecaster:
    """Gives a network's outlook, or None while there are too few requests to judge by.

    The sample ends at a whole multiple of `REFRESH_EVERY` requests, so the cached outlook depends
    only on the history, and not on when it was asked for. Until the history is that long, as after
    a restart, the sample is the newest connections.
    """

    def __init__(self) -> None:
        self._remembered: tuple[int, Contract, Outlook] | None = None

    def __call__(self, network: Network) -> Outlook | None:
        recent = network.demand.recent
        epoch, newer = divmod(network.demand.count, REFRESH_EVERY)
        if len(recent) - newer < REFRESH_EVERY:
            return _of_live_connections(network)
        last, known = recent[-1 - newer], self._remembered
        if known is None or known[0] != epoch or known[1] is not last:
            sample = list(islice(reversed(recent), newer, newer + _SAMPLE))
            known = self._remembered = epoch, last, Outlook(sample)
        return known[2]


def _of_live_connections(network: Network) -> Outlook | None:
    if len(network.connections) < FEWEST_REQUESTS:
        return None
    newest = sorted(network.connections)[-REFRESH_EVERY:]
    contracts = (network.connections[key].contract.as_judged() for key in newest)
    sample = [each for each in contracts if each.requested_bps <= network.topology.widest_bps]
    return Outlook(sample) if sample else None
