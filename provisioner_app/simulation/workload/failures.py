"""Links that fail and return: on a daily schedule, or at random."""

from collections.abc import Iterator
from typing import NamedTuple

from numpy.random import RandomState

from provisioner_app.core.graph.topology import Topology
from provisioner_app.simulation.workload.timeline import Outage
from provisioner_app.simulation.workload.traffic import DAY_S

_STREAM = 2**31  # Keeps this random stream apart from traffic's, which count up from 0.


class Cut(NamedTuple):
    """A link, by index, that is down for a while every day."""

    link: int
    start_s: float
    length_s: float


class Failures(NamedTuple):
    """The daily `cuts`, plus a Poisson number of failures a day on uniformly random links."""

    cuts: tuple[Cut, ...] = ()
    per_day: float = 0.0
    mean_repair_s: float = 0.0

    def outages(self, topology: Topology, days: range, seed: int) -> Iterator[Outage]:
        """The outages that begin on these days."""
        for day in days:
            cuts = [*self.cuts, *self._random_cuts(topology, day, seed)]
            for link, start_s, length_s in cuts:
                yield Outage(link, day * DAY_S + start_s, day * DAY_S + start_s + length_s)

    def _random_cuts(self, topology: Topology, day: int, seed: int) -> Iterator[Cut]:
        if self.per_day:
            random = RandomState([seed, day, _STREAM])
            for _ in range(random.poisson(self.per_day)):
                link = int(random.randint(len(topology.links)))
                yield Cut(link, random.uniform(0, DAY_S), random.exponential(self.mean_repair_s))
