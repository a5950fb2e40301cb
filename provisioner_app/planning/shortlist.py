"""The links, and the sets of links, that are worth a run of the policy."""

from collections.abc import Iterable
from itertools import chain, zip_longest

import numpy as np

from provisioner_app.planning.blockages import Links
from provisioner_app.planning.trials import Trials

# Two links are in series if enlarging one moves this share of its price to the other.
_PASSED_ON = 0.25


def shortlist(trials: Trials, enlarged: Links, room: int, length: int) -> list[Links]:
    """Up to `length` single links, then sets of up to `room` that may pay only together."""
    [prices] = trials.prices([enlarged])
    others = [link.index for link in trials.workload.topology.links if link.index not in enlarged]
    by_price = [frozenset({link}) for link in sorted(others, key=lambda link: -prices[link])]
    priced = by_price[: np.count_nonzero(prices[others])]
    blockages = trials.blockages(enlarged)
    blocking = [links for links in blockages if len(links) == 1]
    singles = _distinct(chain(*zip_longest(priced, blocking), by_price))[:length]
    sets = [links for links in blockages if 1 < len(links) <= room][: -(-length // 4)]
    heads = [links for links in singles if links in priced]
    return _distinct([*singles, *_in_series(trials, enlarged, heads, room), *sets])


def _in_series(trials: Trials, enlarged: Links, heads: list[Links], room: int) -> list[Links]:
    """Find sets of bottlenecks in series, where enlarging one moves its price to the next."""
    found: list[Links] = []
    link_count = len(trials.workload.topology.links)
    [first] = trials.prices([enlarged])
    # Per set: the prices before its last link was enlarged, and that link.
    growing = {head: (first, min(head)) for head in heads}
    for _ in range(room - 1):
        repriced = trials.prices([enlarged | links for links in growing])
        longer = {}
        for (links, (before, last)), after in zip(growing.items(), repriced, strict=True):
            rise = (after - before)[:link_count]
            rise[list(enlarged | links)] = 0
            partner = int(rise.argmax())
            if rise[partner] > _PASSED_ON * before[last]:
                longer[links | {partner}] = after, partner
        growing = longer
        found += growing
    return found


def _distinct(options: Iterable[Links | None]) -> list[Links]:
    return list(dict.fromkeys(filter(None, options)))
