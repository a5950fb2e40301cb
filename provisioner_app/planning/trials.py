"""One workload, run with different links enlarged. No run is made twice."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from provisioner_app.planning.blockages import BlockageJob, Links
from provisioner_app.simulation.runs.bound import sampling_step_s
from provisioner_app.simulation.runs.jobs import BoundJob, Contender, Job, PolicyJob, Workload
from provisioner_app.simulation.runs.workers import Execute
from provisioner_app.simulation.workload.traffic import Floats

Change = tuple[Links, Links]  # The links that are enlarged already, and those to add.

_ROUNDING = 1e-9  # A difference below this share of a day's offered revenue is rounding error.


class Trials:
    """All runs see the same requests and failures, so their differences pair up by day."""

    def __init__(
        self, workload: Workload, policy: Contender, add_bps: int, execute: Execute
    ) -> None:
        self.workload = workload
        self._policy, self._add_bps, self._execute = policy, add_bps, execute
        self._blocks = list(workload.source.blocks(workload.days))
        self._profits: dict[Links, Floats] = {}
        self._prices: dict[Links, Floats] = {}
        self._offered = np.zeros(len(workload.days))

    def gains(self, changes: Sequence[Change]) -> list[Floats]:
        """What each change adds to the policy's profit, day by day."""
        pairs = [(before, before | added) for before, added in changes]
        self._simulate(links for pair in pairs for links in pair)
        return [self._excess(self._profits[new], self._profits[old]) for old, new in pairs]

    def lost(self, enlarged: Links) -> Floats:
        """By day, what the policy loses against serving every request in full."""
        self._simulate([enlarged])
        return self._excess(self._offered, self._profits[enlarged])

    def prices(self, options: Sequence[Links]) -> list[Floats]:
        """With each set enlarged, the bound's price of every booked link, per Gbit/s and day."""
        source, days = self.workload.source, self.workload.days
        job = partial(BoundJob, step_s=sampling_step_s(*source.size(days)))
        for links, blocks in self._results(job, set(options) - self._prices.keys()).items():
            self._prices[links] = np.sum([each.link_prices for each in blocks], axis=0) / len(days)
        return [self._prices[links] for links in options]

    def blockages(self, enlarged: Links) -> list[Links]:
        """The sets of links that block requests, with the most expensive per link first."""
        job = partial(BlockageJob, add_bps=self._add_bps, enlarged=enlarged)
        worth: Counter[Links] = sum(self._results(job, [enlarged])[enlarged], Counter())
        return sorted(worth, key=lambda links: -worth[links] / len(links))

    def _simulate(self, options: Iterable[Links]) -> None:
        job = partial(PolicyJob, contender=self._policy)
        for links, tallies in self._results(job, set(options) - self._profits.keys()).items():
            self._profits[links] = np.concatenate([each.profit.sum(axis=1) for each in tallies])
            self._offered = np.concatenate([each.offered.sum(axis=1) for each in tallies])

    def _results(
        self, job: Callable[[Workload, range], Job], options: Iterable[Links]
    ) -> dict[Links, list[Any]]:
        """For each set of enlarged links, the job's result in each block of days."""
        workloads = {links: self._with_enlarged(links) for links in options}
        jobs = [job(workload, block) for workload in workloads.values() for block in self._blocks]
        results = iter(list(self._execute(jobs)) if jobs else ())
        return {links: [next(results) for _ in self._blocks] for links in workloads}

    def _with_enlarged(self, enlarged: Links) -> Workload:
        topology = self.workload.topology.with_capacities(
            lambda link: link.capacity_bps + self._add_bps * (link.index in enlarged)
        )
        return replace(self.workload, topology=topology)

    def _excess(self, one: Floats, other: Floats) -> Floats:
        return np.where(abs(one - other) > _ROUNDING * self._offered.max(), one - other, 0.0)
