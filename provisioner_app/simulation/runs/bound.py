"""An upper bound on the profit of any policy, even one that knows the future."""

from collections.abc import Iterable
from functools import cache, partial
from math import fsum
from random import Random
from typing import NamedTuple

import numpy as np

from provisioner_app.core.graph.constraints import AllowedPaths, Budget
from provisioner_app.core.graph.pairs import disjoint_pair
from provisioner_app.core.graph.routes import Routes
from provisioner_app.core.graph.topology import Topology
from provisioner_app.core.terms.contract import Contract
from provisioner_app.simulation.runs.fluid import Fluid
from provisioner_app.simulation.runs.tally import Meter
from provisioner_app.simulation.workload.timeline import (
    ARRIVAL,
    DEPARTURE,
    Outage,
    full_revenue_per_s,
    timeline,
)
from provisioner_app.simulation.workload.traffic import Floats

_EXACT_UP_TO_REQUESTS = 500
_FEWEST_SAMPLES = 1000
_LONGEST_STEP_S = 600.0


class Shortfall(NamedTuple):
    """What no policy can earn of the offered revenue, as a `Meter` reading.

    `variance` is that of its sum, from sampling; it is 0 when nothing was sampled.
    `link_prices` are the booked links' dual prices over the whole time, in money per Gbit/s.
    """

    lost: Floats
    variance: float
    link_prices: Floats


def sampling_step_s(requests: float, span_s: float) -> float:
    """The time between samples for a whole run of this size; 0 if it is small enough for none."""
    if requests <= _EXACT_UP_TO_REQUESTS:
        return 0.0
    return min(_LONGEST_STEP_S, span_s / _FEWEST_SAMPLES)


def shortfall(
    topology: Topology,
    requests: Iterable[Contract],
    days: range,
    outages: Iterable[Outage] = (),
    step_s: float = _LONGEST_STEP_S,
    seed: int = 1,
) -> Shortfall:
    """Integrate over time the least that any allocation of the live requests gives up.

    The bound is the offered revenue less this. It charges no penalties, which only lower a profit.
    A stretch between two events that is shorter than `step_s` is solved with probability
    length / `step_s`, and then counts for `step_s`, so the sum is unbiased. With 0 it is exact.

    Two requests for a link's whole capacity overlap for 5 s, so the cheaper one's 5 s are lost:

    >>> from provisioner_app.core.terms.revenue import GBIT, Price
    >>> from provisioner_app.core.graph.topology import Link, Node
    >>> from provisioner_app.core.terms.term import Term
    >>> line = Topology([Node("A"), Node("B")], [Link("A", "B", GBIT)])
    >>> first = Contract("A", "B", GBIT, GBIT, Price(2), term=Term.of(0, 10))
    >>> second = first._replace(revenue=Price(3), term=Term.of(5, 10))
    >>> round(float(shortfall(line, [first, second], range(1), step_s=0).lost.sum()), 6)
    10.0
    """
    fluid, lost = Fluid(topology), Meter(days)
    link_prices = np.zeros(len(topology.ledger_links))
    live: dict[int, Contract] = {}
    hopeless: dict[int, float] = {}  # What the live requests that no policy can serve would earn.
    has_paths = cache(partial(_has_paths, Routes(topology)))
    down: frozenset[int] = frozenset()
    to_next_s = step_s * Random(f"{seed}/{days.start}").random()
    before = variance = last_sample = 0.0
    for now, kind, number, subject in timeline(requests, outages):
        length_s, per_s = now - before, 0.0
        if live and length_s >= step_s and length_s:
            per_s, prices = fluid.loss(live.values(), down)
            link_prices += prices * length_s
        elif live and (to_next_s := to_next_s - length_s) < 0:
            to_next_s += step_s
            loss = fluid.loss(live.values(), down)
            link_prices += loss.link_prices * step_s
            sample = loss.per_s * step_s
            per_s = sample / length_s
            # Successive differences: the usual, cautious estimate for evenly spaced samples.
            variance += (sample - last_sample) ** 2 / 2
            last_sample = sample
        lost.flow(per_s + fsum(hopeless.values()), now)
        before = now
        if kind == ARRIVAL:
            is_limited = subject.protected or any(x.per_link for x in subject.constraints.budgets)
            if is_limited and not has_paths(subject.paths_avoiding(frozenset()), subject.protected):
                hopeless[number] = full_revenue_per_s(subject)
            else:
                live[number] = subject
        elif kind == DEPARTURE:
            del (live if number in live else hopeless)[number]
        else:
            down = subject
    return Shortfall(lost.read(), variance, link_prices)


def _has_paths(routes: Routes, allowed: AllowedPaths, protected: bool) -> bool:
    """False only if it is certain that the ends have no path within the limits, or no second."""
    has_second = not protected or disjoint_pair(routes.topology, allowed, Budget(0))
    return bool(has_second) and routes.has_path(allowed)
