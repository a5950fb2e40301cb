"""The paper's traffic model (its Simulation Settings), seeded, for any topology."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from heapq import merge
from math import floor, inf
from operator import attrgetter
from typing import NamedTuple

import networkx as nx
import numpy as np
from numpy.random import RandomState  # Its streams, unlike Generator's, never change.

from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.constraints import Constraints
from provisioner_app.core.graph.routes import Routes
from provisioner_app.core.graph.topology import Topology
from provisioner_app.core.terms.contract import Contract
from provisioner_app.core.terms.order import Order
from provisioner_app.core.terms.revenue import GBIT, Price
from provisioner_app.core.terms.routing import constraints_of
from provisioner_app.core.terms.service_class import PAPER_CLASSES, ServiceClass
from provisioner_app.core.terms.term import Term
from provisioner_app.core.terms.timing import at_its_times
from provisioner_app.simulation.workload.demand_cycle import DemandCycle, Pair
from provisioner_app.simulation.workload.demand_cycle import Floats as Floats

DAY_S = 86_400
MEAN_DURATION_S = 1800.0
BLOCK_DAYS = 10
MAX_DAYS = 36_500
MAX_LOAD = 200
SMALLEST_BPS = GBIT // 10
# Per class: its share of the requests, and its largest request.
MIX = {"interactive": (0.2, 4 * GBIT), "elastic": (0.3, 6 * GBIT), "background": (0.5, 8 * GBIT)}
FLEXIBLE_CLASS = "background"
LARGEST_BPS = max(largest for _, largest in MIX.values())


class Scenario(NamedTuple):
    """The mean time between requests: a sinusoid with its valley at 00:00 and its peak at 12:00."""

    peak_gap_s: float
    valley_gap_s: float

    @property
    def mean_gap_s(self) -> float:
        """A day's length over its expected number of requests."""
        return float((self.peak_gap_s * self.valley_gap_s) ** 0.5)

    def gap_s(self, time_s: Floats) -> Floats:
        swing = (self.valley_gap_s - self.peak_gap_s) / 2
        phase: Floats = np.cos(2 * np.pi * time_s / DAY_S)
        return self.peak_gap_s + swing * (1 + phase)


SCENARIOS = {"A": Scenario(6.6, 140), "B": Scenario(5.5, 260), "C": Scenario(6.85, 45)}


class Surge(NamedTuple):
    """Every day for a while, `factor` times the requests. The extra ones may all go to one node."""

    start_s: float
    length_s: float
    factor: float
    node: str | None = None


class Flexibility(NamedTuple):
    """Requests may start up to `late_s` late, or are transfers with `stretch` times their term."""

    late_s: float = 0.0
    stretch: float = 0.0

    def given_to(self, request: Contract, terms: ServiceClass) -> Contract:
        """It earns what it did: the same rate for as long, or the same Gbit at the same price."""
        now, order = request.term.start_s, Order(*request[:3])
        if self.late_s:
            order = order._replace(start_by=now + self.late_s)
        if self.stretch:
            volume = max(1, floor(request.requested_bps * request.term.length_s))
            order = order._replace(
                volume=volume, deadline=now + self.stretch * request.term.length_s
            )
        order = order._replace(blocking_cost=request.blocking_cost)
        term = request.term._replace(end_s=order.deadline or request.term.end_s)
        request = request._replace(order=order, class_terms=terms, term=term)
        return at_its_times(request, now, inf)


@dataclass(frozen=True)
class Traffic:
    """Poisson arrivals with exponential durations. A day depends on the seed and its number alone.

    `load` multiplies the arrival rate and `size_scale` the bandwidths. Ends are drawn in proportion
    to `demands`, or else evenly among the pairs of nodes that a path joins. A `DemandCycle` also
    says when requests arrive, and then the scenario gives only their mean number.

    >>> from provisioner_app.formats.topology import load_topology
    >>> traffic = Traffic(load_topology("usnet"), SCENARIOS["A"], seed=1)
    >>> 2600 < len(list(traffic.requests(range(1)))) < 3100
    True
    """

    topology: Topology
    scenario: Scenario
    seed: int = 1
    load: float = 1.0
    size_scale: float = 1.0
    surges: tuple[Surge, ...] = ()
    demands: Mapping[Pair, float] | DemandCycle | None = None
    classes: Mapping[str, ServiceClass] = field(default_factory=lambda: dict(PAPER_CLASSES))
    movable: bool = False
    flexibility: Flexibility | None = None
    protected: frozenset[str] = frozenset()  # These two go by service class.
    max_delays_ms: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        topology = self.topology
        for node in (surge.node for surge in self.surges if surge.node is not None):
            if node not in topology.nodes or not topology.links_at(node):
                raise InputError(f"a surge names {node!r}, which is not a node with a link")
        if self.load * (1 + sum(map(_extra_days, self.surges))) > MAX_LOAD:
            raise InputError(f"the load, with its surges, may be at most {MAX_LOAD}")

    def requests(self, days: Iterable[int]) -> Iterator[Contract]:
        """The requests of these days, in order of their start."""
        maker = _Maker(self)
        for day in days:
            # A surge has a stream of its own, so it leaves the day's other requests as they were.
            streams = [maker.day(day, *each) for each in enumerate((None, *self.surges))]
            yield from merge(*streams, key=attrgetter("term.start_s"))

    def blocks(self, days: range) -> list[range]:
        """Ten days at a time. The cuts fall at midnight, when the network is at its emptiest."""
        return [days[first : first + BLOCK_DAYS] for first in range(0, len(days), BLOCK_DAYS)]

    def size(self, days: range) -> tuple[float, float]:
        """About how many requests these days have, and over how many seconds."""
        per_s = self.load / self.scenario.mean_gap_s
        span_s = len(days) * DAY_S
        return per_s * span_s * (1 + sum(map(_extra_days, self.surges))), span_s


def _extra_days(surge: Surge) -> float:
    return (surge.factor - 1) * surge.length_s / DAY_S


class _Maker:
    def __init__(self, traffic: Traffic) -> None:
        self.traffic = traffic
        graph = nx.Graph((link.source, link.target) for link in traffic.topology.links)
        parts = [sorted(part) for part in nx.connected_components(graph)]
        self.part_of: dict[str, list[str]] = {node: part for part in parts for node in part}
        self.nodes = sorted(self.part_of)
        self.hops = cache(Routes(traffic.topology).hops)
        self.price = cache(self._price)
        self.constraints = cache(self._constraints)

    def day(self, day: int, stream: int, surge: Surge | None) -> Iterator[Contract]:
        traffic = self.traffic
        random = RandomState([traffic.seed, day, stream])
        if isinstance(traffic.demands, DemandCycle):
            times, pairs = self._arrivals_in_cycle(random, traffic.demands, day, surge)
        else:
            times, pairs = day * DAY_S + self._arrivals(random, surge), []
        count = len(times)
        shares, largest = np.array(list(MIX.values())).T
        kinds = random.choice(len(MIX), count, p=shares)
        rates = random.uniform(SMALLEST_BPS, largest[kinds]) * traffic.size_scale
        durations = random.exponential(MEAN_DURATION_S, count)
        to_node, names = surge.node if surge else None, list(MIX)
        if to_node is not None or len(pairs) < count:
            pairs = self._pairs(random, count, to_node)
        for start_s, kind, rate, term_s, nodes, (source, destination) in zip(
            times.round(3).tolist(),
            kinds.tolist(),
            rates.round().clip(1).astype(int).tolist(),
            durations.round(3).clip(0.001).tolist(),
            pairs,
            self._ports(random, pairs),
            strict=True,
        ):
            name = names[kind]
            service = traffic.classes[name]
            min_bps = service.min_bps(rate)
            price = self.price(name, self.hops(*nodes) or 1)
            penalty = service.blocking_cost(price, min_bps, term_s)
            term = Term.of(start_s, term_s)
            request = Contract(
                source, destination, rate, min_bps, price, penalty, term, name, traffic.movable
            )
            if name in traffic.protected:
                request = request._replace(protected=True, movable=False, class_terms=service)
            if name in traffic.max_delays_ms:
                request = request._replace(constraints=self.constraints(name))
            if traffic.flexibility and name == FLEXIBLE_CLASS:
                request = traffic.flexibility.given_to(request, service)
            yield request

    def _price(self, service_class: str, hops: int) -> Price:
        return self.traffic.classes[service_class].price(hops)

    def _constraints(self, service_class: str) -> Constraints:
        """A limit on delay does not depend on the ends, so any two nodes will do."""
        limit_ms = self.traffic.max_delays_ms[service_class]
        order = Order(self.nodes[0], self.nodes[1], 1, max_delay_ms=limit_ms)
        return constraints_of(order, self.traffic.topology)

    def _arrivals(self, random: RandomState, surge: Surge | None) -> Floats:
        """Times of day, by thinning a process that runs at the peak's rate."""
        scenario = self.traffic.scenario
        start_s, length_s, factor = (*surge[:2], surge.factor - 1) if surge else (0, DAY_S, 1)
        count = random.poisson(self.traffic.load * factor * length_s / scenario.peak_gap_s)
        times = np.sort((start_s + random.uniform(0, length_s, count)) % DAY_S)
        kept: Floats = times[random.rand(count) * scenario.gap_s(times) < scenario.peak_gap_s]
        return kept

    def _arrivals_in_cycle(
        self, random: RandomState, cycle: DemandCycle, day: int, surge: Surge | None
    ) -> tuple[Floats, list[Pair]]:
        start_s, length_s, factor = (*surge[:2], surge.factor - 1) if surge else (0, DAY_S, 1)
        per_s = self.traffic.load * factor / self.traffic.scenario.mean_gap_s
        end_s, midnight_s = start_s + length_s, day * DAY_S
        # What a surge has after midnight falls at the start of the same day.
        spans = (0, max(0, end_s - DAY_S)), (start_s, min(end_s, DAY_S))
        arrivals = [
            each
            for from_s, to_s in spans
            for each in cycle.arrivals(random, midnight_s + from_s, midnight_s + to_s, per_s)
        ]
        return np.array([time_s for time_s, _ in arrivals]), [pair for _, pair in arrivals]

    def _pairs(self, random: RandomState, count: int, to_node: str | None) -> list[Pair]:
        if to_node is not None:
            return [(self._other(to_node, draw), to_node) for draw in random.rand(count).tolist()]
        if isinstance(demands := self.traffic.demands, Mapping) and demands:
            pairs = list(demands)
            return [pairs[index] for index in _weighted(random, demands.values(), count)]
        partners = (len(self.part_of[node]) - 1 for node in self.nodes)
        sources = [self.nodes[index] for index in _weighted(random, partners, count)]
        draws = random.rand(count).tolist()
        return [(node, self._other(node, draw)) for node, draw in zip(sources, draws, strict=True)]

    def _ports(self, random: RandomState, pairs: list[Pair]) -> list[Pair]:
        """At each end, any one of the node's ports."""
        topology = self.traffic.topology
        if not topology.named_ports:
            return pairs

        def port(node: str, draw: float) -> str:
            ports = topology.ports_at(node)
            return ports[int(draw * len(ports))].id if ports else node

        draws = random.rand(len(pairs), 2).tolist()
        return [(port(a, x), port(b, y)) for (a, b), (x, y) in zip(pairs, draws, strict=True)]

    def _other(self, node: str, draw: float) -> str:
        part = self.part_of[node]
        other = part[int(draw * (len(part) - 1))]
        return part[-1] if other == node else other


def _weighted(random: RandomState, weights: Iterable[float], count: int) -> list[int]:
    shares = np.fromiter(weights, float)
    indices: list[int] = random.choice(len(shares), count, p=shares / shares.sum()).tolist()
    return indices
