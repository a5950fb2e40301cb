"""Policies, the baseline and the bound, all on the same requests and failures."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from provisioner_app.simulation.runs.bound import Shortfall, sampling_step_s
from provisioner_app.simulation.runs.jobs import (
    BASELINE,
    BoundJob,
    Contender,
    Job,
    PolicyJob,
    Workload,
)
from provisioner_app.simulation.runs.tally import Counts, Tally
from provisioner_app.simulation.runs.workers import Execute, in_process
from provisioner_app.simulation.workload.traffic import Floats


class Daily(NamedTuple):
    """Money per day: in the whole day, and in the hours of the baseline's crunch."""

    total: Floats
    in_crunch: Floats


class Outcome(NamedTuple):
    profit: Daily
    counts: Counts


@dataclass(frozen=True)
class Comparison:
    """`offered` is the revenue of serving every request in full. No profit can pass `bound`."""

    outcomes: dict[Contender, Outcome]
    offered: Daily
    bound: Daily
    bound_step_s: float
    bound_variance: float

    @property
    def baseline(self) -> Outcome:
        return self.outcomes[BASELINE]


def compare(
    workload: Workload,
    contenders: Iterable[Contender],
    execute: Execute = in_process,
) -> Comparison:
    """Run the baseline, each contender and the bound.

    The crunch is the bins of the day in which the baseline crunches over 2% of requests. Once
    that is known, each block is reduced to two numbers a day as it comes in.
    """
    blocks = list(workload.source.blocks(workload.days))
    step_s = sampling_step_s(*workload.source.size(workload.days))
    others = [each for each in dict.fromkeys(contenders) if each != BASELINE]
    jobs: list[Job] = [
        PolicyJob(workload, block, each) for each in (BASELINE, *others) for block in blocks
    ]
    results = execute([*jobs, *(BoundJob(workload, block, step_s) for block in blocks)])

    baseline: list[Tally] = list(islice(results, len(blocks)))
    crunch_bins = sum((tally.counts for tally in baseline), Counts()).crunch_bins()
    outcomes = {BASELINE: _outcome(baseline, crunch_bins)}
    offered = _daily((tally.offered for tally in baseline), crunch_bins)
    del baseline
    for contender in others:
        outcomes[contender] = _outcome(islice(results, len(blocks)), crunch_bins)
    lost, variance = _lost(results, crunch_bins)
    bound = Daily(offered.total - lost.total, offered.in_crunch - lost.in_crunch)
    return Comparison(outcomes, offered, bound, step_s, variance)


def _daily(readings: Iterable[Floats], crunch_bins: list[int]) -> Daily:
    sums = [(bins.sum(axis=1), bins[:, crunch_bins].sum(axis=1)) for bins in readings]
    return Daily(*map(np.concatenate, zip(*sums, strict=True)))


def _outcome(tallies: Iterable[Tally], crunch_bins: list[int]) -> Outcome:
    counts = Counts()

    def profits() -> Iterator[Floats]:
        nonlocal counts
        for tally in tallies:
            counts += tally.counts
            yield tally.profit

    return Outcome(_daily(profits(), crunch_bins), counts)


def _lost(shortfalls: Iterable[Shortfall], crunch_bins: list[int]) -> tuple[Daily, float]:
    variance = 0.0

    def losses() -> Iterator[Floats]:
        nonlocal variance
        for each in shortfalls:
            variance += each.variance
            yield each.lost

    return _daily(losses(), crunch_bins), variance
