"""The figures of a comparison. This is what `--json` prints, and what every report is made from."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

from provisioner_app.simulation.intervals import Estimate, mean, ratio
from provisioner_app.simulation.runs.experiment import Comparison, Daily
from provisioner_app.simulation.runs.jobs import BASELINE, Contender
from provisioner_app.simulation.runs.tally import BIN_S, Counts

RIGID_BOUND = "rigid bound"  # This bound holds only for requests that cannot wait.

_NO_CLASS = "(none)"
_ROUNDING = 1e-9  # A loss below this share of the offered revenue is rounding error.


@dataclass(frozen=True)
class Earnings:
    """`gain` is over the baseline, day by day. Each `_ci95` is half the width of an interval."""

    policy: str
    profit: float
    profit_per_day: float
    profit_per_day_ci95: float | None
    gain_per_day: float
    gain_per_day_ci95: float | None
    crunch_profit_per_day: float
    crunch_profit_per_day_ci95: float | None
    crunch_gain_per_day: float
    crunch_gain_per_day_ci95: float | None
    recovered: float | None
    recovered_ci95: float | None


@dataclass(frozen=True)
class Bound(Earnings):
    """The upper bound. `sampling_ci95` applies to `profit`, and is 0 if nothing was sampled.

    Then every instant was solved, and `sampling_step_s` is 0 too.
    """

    sampling_step_s: float
    sampling_ci95: float


@dataclass(frozen=True)
class ClassCounts:
    requests: int
    crunched: int
    crunched_served: int
    blocked: int


@dataclass(frozen=True)
class Result(Earnings):
    revenue: float
    penalties: float
    requests: int
    crunched: int
    crunched_served: int
    blocked: int
    throttles: int
    moves: int
    cut: int
    stranded: int
    peak_crunch: float
    crunch_hours: float
    mean_hops: float | None
    crunched_mean_hops: float | None
    delayed: int  # Timed requests that ended later than they would have in an empty network.
    mean_delay_s: float | None
    longest_delay_s: int
    missed_deadlines: int
    protected_served: int
    protected_blocked: int
    failovers: int
    protected_lost_path: int
    unprotected_s: float
    unprotected_share: float | None
    classes: dict[str, ClassCounts]
    methods: dict[str, int]
    crunch_through_day: list[float]


@dataclass(frozen=True)
class Pair:
    policy: str
    versus: str
    gain_per_day: float
    gain_per_day_ci95: float | None


@dataclass(frozen=True)
class SweepPoint:
    capacity: str
    results: list[Result]


@dataclass(frozen=True)
class Timing:
    """Mean CPU time: the only figures that differ from one run to the next."""

    policy: str
    decision_ms: float | None
    crunched_decision_ms: float | None


@dataclass(frozen=True)
class Report:
    """`results` has the policies that were asked for, in that order."""

    setup: dict[str, str | int | float]
    warnings: list[str]
    days: int
    offered_revenue: float
    results: list[Result]
    baseline: Result
    bound: Bound
    pairs: list[Pair]
    sweep: list[SweepPoint]
    timing: list[Timing]

    def with_baseline(self) -> list[Result]:
        return [self.baseline, *(each for each in self.results if each != self.baseline)]


def report_of(
    comparison: Comparison,
    contenders: Sequence[Contender],
    sweep: Sequence[Sequence[Contender]] = (),
    setup: dict[str, str | int | float] | None = None,
    warnings: Sequence[str] = (),
) -> Report:
    """`sweep` has, for each capacity, the contenders that ran at it."""
    outcomes = comparison.outcomes
    everyone = list(dict.fromkeys([BASELINE, *contenders]))
    is_timed = any(each.counts.delays for each in outcomes.values())
    bound = _earnings(comparison, RIGID_BOUND if is_timed else "upper bound", comparison.bound)
    return Report(
        setup or {},
        list(warnings),
        days=len(comparison.offered.total),
        offered_revenue=float(comparison.offered.total.sum()),
        results=[result_of(comparison, each) for each in contenders],
        baseline=result_of(comparison, BASELINE),
        bound=Bound(
            **vars(bound),
            sampling_step_s=comparison.bound_step_s,
            sampling_ci95=1.96 * comparison.bound_variance**0.5,
        ),
        pairs=[
            Pair(str(one), str(other), *gain(comparison, one, other))
            for other, one in combinations(everyone, 2)
        ],
        sweep=[
            SweepPoint(str(point[0].capacity), [result_of(comparison, each) for each in point])
            for point in sweep
        ],
        timing=[timing_of(each, outcomes[each].counts) for each in everyone],
    )


def gain(comparison: Comparison, one: Contender, other: Contender) -> Estimate:
    """How much more profit a day `one` makes than `other`."""
    return mean(comparison.outcomes[one].profit.total - comparison.outcomes[other].profit.total)


def _earnings(comparison: Comparison, label: str, profit: Daily) -> Earnings:
    base, offered = comparison.baseline.profit, comparison.offered.total
    gained, lost = profit.total - base.total, offered - base.total
    recovered = ratio(gained, lost) if lost.sum() > _ROUNDING * offered.sum() else (None, None)
    return Earnings(
        label,
        float(profit.total.sum()),
        *mean(profit.total),
        *mean(gained),
        *mean(profit.in_crunch),
        *mean(profit.in_crunch - base.in_crunch),
        *recovered,
    )


def result_of(comparison: Comparison, contender: Contender) -> Result:
    profit, counts = comparison.outcomes[contender]
    earnings = _earnings(comparison, str(contender), profit)
    by_class = counts.requests, counts.crunched, counts.crunched_served, counts.blocked
    requests, crunched, crunched_served, blocked = (each.total() for each in by_class)
    delayed = counts.delays.total() - counts.delays[0]
    return Result(
        **vars(earnings),
        revenue=earnings.profit + counts.penalties,
        penalties=counts.penalties,
        requests=requests,
        crunched=crunched,
        crunched_served=crunched_served,
        blocked=blocked,
        throttles=counts.throttles,
        moves=counts.moves,
        cut=counts.cut,
        stranded=counts.stranded,
        peak_crunch=counts.peak_crunch(),
        crunch_hours=len(counts.crunch_bins()) * BIN_S / 3600,
        mean_hops=_average(counts.hops, requests - blocked),
        crunched_mean_hops=_average(counts.crunched_hops, crunched_served),
        delayed=delayed,
        mean_delay_s=_average(sum(delay_s * n for delay_s, n in counts.delays.items()), delayed),
        longest_delay_s=max(counts.delays, default=0),
        missed_deadlines=counts.missed,
        protected_served=counts.protected_served,
        protected_blocked=counts.protected_blocked,
        failovers=counts.failovers,
        protected_lost_path=counts.protected_lost_path,
        unprotected_s=counts.unprotected_s,
        unprotected_share=_average(counts.unprotected_s, counts.protected_s),
        classes={
            name or _NO_CLASS: ClassCounts(*(each[name] for each in by_class))
            for name in sorted(counts.requests, key=str)
        },
        methods=dict(sorted(counts.methods.items())),
        crunch_through_day=counts.crunch_shares(),
    )


def timing_of(contender: Contender, counts: Counts) -> Timing:
    return Timing(
        str(contender),
        _average(1000 * counts.cpu_s, counts.requests.total()),
        _average(1000 * counts.crunched_cpu_s, counts.crunched.total()),
    )


def _average(total: float, count: float) -> float | None:
    return total / count if count else None
