"""Links, nodes and risk groups that fail and return: on a daily schedule, or at random."""

from collections.abc import Iterator
from typing import NamedTuple

from numpy.random import RandomState

from provisioner_app.simulation.workload.timeline import Outage
from provisioner_app.simulation.workload.traffic import DAY_S

KINDS = ("link", "node", "risk_group")

_STREAM = 2**31  # Keeps these random streams apart from traffic's, which count up from 0.


class Cut(NamedTuple):
    """Links, by index, that are down together for a while on a day."""

    links: frozenset[int]
    start_s: float
    length_s: float


class RandomCuts(NamedTuple):
    """A Poisson number of failures a day. `choices` has the links of each failure of this kind."""

    kind: str
    choices: tuple[frozenset[int], ...]
    per_day: float
    mean_repair_s: float

    def on(self, day: int, seed: int) -> Iterator[Cut]:
        """Each kind has a stream of its own, so adding one leaves the others as they were."""
        random = RandomState([seed, day, _STREAM + KINDS.index(self.kind)])
        for _ in range(random.poisson(self.per_day)):
            links = self.choices[random.randint(len(self.choices))]
            yield Cut(links, random.uniform(0, DAY_S), random.exponential(self.mean_repair_s))


class Failures(NamedTuple):
    daily: tuple[Cut, ...] = ()
    at_random: tuple[RandomCuts, ...] = ()

    def outages(self, days: range, seed: int) -> Iterator[Outage]:
        """The outages that begin on these days."""
        for day in days:
            drawn = (cut for each in self.at_random for cut in each.on(day, seed))
            for links, start_s, length_s in (*self.daily, *drawn):
                from_s = day * DAY_S + start_s
                yield from (Outage(link, from_s, from_s + length_s) for link in links)
