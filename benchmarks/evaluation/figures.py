"""The approaches that the evaluation compares, the paper's figures for them, and ours."""

from typing import NamedTuple

from provisioner_app.core.terms.revenue import GBIT
from provisioner_app.simulation.intervals import Estimate, mean, ratio
from provisioner_app.simulation.results import Result, Timing, result_of, timing_of
from provisioner_app.simulation.runs.experiment import Comparison
from provisioner_app.simulation.runs.jobs import BASELINE, Capacity, Contender

SWEEP = [Contender("baseline", Capacity(gbps * GBIT)) for gbps in (110, 120, 130)]
WIDE = SWEEP[-1]
WEIGHTS = ("zero", "midpoint")
K1 = {weight: Contender("provisioner-k1", None, weight) for weight in WEIGHTS}
K10 = {weight: Contender("provisioner-k10", None, weight) for weight in WEIGHTS}
LP_K1, LP_K10, LP_K100, SP_K10 = map(Contender, ("lp-k1", "lp-k10", "lp-k100", "sp-k10"))
THROTTLING = [*K1.values(), *K10.values(), LP_K1, LP_K10, LP_K100, SP_K10]

# From the tables "Average Profits During Resource Crunch" (for A, B and C) and "Average Execution
# Time" of Lourenço, Tornatore, Martel and Mukherjee, arXiv:1710.00115.
PAPER_PROFITS = {
    "baseline@130Gbps": (253271.14, 323723.38, 586828.17),
    "baseline": (240168.01, 292761.09, 548615.07),
    "provisioner-k1": (246347.08, 308631.33, 567065.61),
    "provisioner-k10": (246573.22, 308564.16, 566988.05),
    "lp-k1": (245630.19, 307645.79, 565478.59),
    "lp-k10": (245235.01, 307964.51, 565552.51),
    "lp-k100": (245886.76, 292382.51, 564464.21),
    "sp-k10": (240640.74, 307329.96, 548971.86),
}
PAPER_MS = {
    "provisioner-k1": 7.30,
    "provisioner-k10": 31.54,
    "lp-k1": 7.95,
    "lp-k10": 43.68,
    "lp-k100": 469.90,
    "sp-k10": 7.32,
}


class Runs(NamedTuple):
    """Every approach in one scenario."""

    comparison: Comparison

    @property
    def days(self) -> int:
        return len(self.comparison.offered.total)

    def result(self, contender: Contender) -> Result:
        return result_of(self.comparison, contender)

    def lead(self, one: Contender, other: Contender, in_crunch: bool = False) -> Estimate:
        """How much more the one earns a day."""
        ours, theirs = (self.comparison.outcomes[each].profit for each in (one, other))
        return mean(ours.in_crunch - theirs.in_crunch if in_crunch else ours.total - theirs.total)

    def gap_closed(self, contender: Contender) -> Estimate:
        """In the crunch, how far it gets from the baseline to the baseline at 130 Gbit/s."""
        outcomes = self.comparison.outcomes
        own, low, high = (outcomes[x].profit.in_crunch for x in (contender, BASELINE, WIDE))
        return ratio(own - low, high - low)

    def timing(self, contender: Contender) -> Timing:
        return timing_of(contender, self.comparison.outcomes[contender].counts)


Evaluation = dict[str, Runs]


def label(contender: Contender) -> str:
    if contender.policy.startswith("provisioner"):
        return f"{contender}, {contender.free_link_weight}"
    return str(contender)
