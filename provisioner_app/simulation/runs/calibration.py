"""Finds the load at which a topology has a wanted peak crunch."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from statistics import median

from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.topology import Topology
from provisioner_app.core.terms.revenue import GBIT
from provisioner_app.simulation.runs.jobs import BASELINE, PolicyJob, Workload
from provisioner_app.simulation.runs.tally import Counts
from provisioner_app.simulation.runs.workers import Execute
from provisioner_app.simulation.workload.traffic import LARGEST_BPS, MAX_LOAD, Traffic

_PAPER_LINK_BPS = 100 * GBIT
_ROUGH_DAYS, _FINE_DAYS = 2, 40
_BISECTIONS = 6
_MIN_LOAD = 0.01


def fitting_size_scale(topology: Topology) -> float:
    """The scale that makes requests as large, relative to the median link, as in the paper.

    The scale is lower if two of the largest requests would not fit on the smallest link.
    """
    capacities = [link.capacity_bps for link in topology.links]
    return _rounded(min(median(capacities) / _PAPER_LINK_BPS, min(capacities) / LARGEST_BPS / 2))


def load_for_peak(traffic: Traffic, peak: float, days: int, execute: Execute) -> float:
    """The `load` at which the baseline crunches this share of requests in its worst ten minutes.

    It is measured on the first `days` (at most 40), before any surge or failure is added.
    """

    @cache
    def excess(days: int, load: float) -> float:
        source = replace(traffic, load=load, surges=())
        workload = Workload(traffic.topology, source, range(days))
        jobs = [PolicyJob(workload, block, BASELINE) for block in source.blocks(workload.days)]
        counts = sum((tally.counts for tally in execute(jobs)), Counts())
        return counts.peak_crunch() / peak - 1

    rough = _search(partial(excess, min(days, _ROUGH_DAYS)), 1.0, stride=2.0, close_enough=0.25)
    return _search(partial(excess, min(days, _FINE_DAYS)), rough, stride=1.1, close_enough=0.05)


def _search(
    excess: Callable[[float], float], load: float, stride: float, close_enough: float
) -> float:
    """Step the load until it passes the target, then bisect. Runs are noisy, so keep the best."""
    tried, low, high, bisections = [], None, None, 0
    while bisections <= _BISECTIONS and abs(excess(load)) > close_enough:
        tried.append(load)
        low, high = (load, high) if excess(load) < 0 else (low, load)
        if low and high:
            load, bisections = _rounded((low * high) ** 0.5), bisections + 1
            continue
        load = _rounded(load * stride if low else load / stride)
        if not _MIN_LOAD <= load <= MAX_LOAD:
            side, sizes = ("less", "larger") if low else ("more", "smaller")
            raise InputError(
                f"the crunch is still {side} than that at a load of {tried[-1]:g}; "
                f"make the requests {sizes} with --size-scale",
                "--peak-crunch",
            )
    return min([*tried, load], key=lambda each: abs(excess(each)))


def _rounded(value: float) -> float:
    """Round to four digits, so that the figure printed in a report reproduces the run."""
    return float(f"{value:.4g}")
