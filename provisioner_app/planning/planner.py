"""Makes a capacity plan: chooses the links, then measures their gains in separate runs."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

from provisioner_app.planning.blockages import NO_LINKS, Links
from provisioner_app.planning.growth import Growth
from provisioner_app.planning.payback import Payback, paybacks
from provisioner_app.planning.results import Candidate, CapacityPlan, Upgrade
from provisioner_app.planning.search import Steps, changes_of, extended, links_of, try_candidates
from provisioner_app.planning.trials import Change, Trials
from provisioner_app.simulation.intervals import Estimate, mean
from provisioner_app.simulation.runs.jobs import BASELINE, Contender, Workload
from provisioner_app.simulation.runs.workers import Execute
from provisioner_app.simulation.workload.traffic import Traffic

DEFAULT_SHORTLIST = 8


@dataclass(frozen=True)
class Question:
    """Which `count` links should get `add_bps` more? `cost_per_day` is the cost of one upgrade."""

    policy: Contender
    add_bps: int
    count: int
    shortlist: int = DEFAULT_SHORTLIST
    cost_per_day: float | None = None
    growth: Growth = Growth()  # noqa: RUF009


class Planner:
    """Answers a `Question`. `workers(name)` gives the executor for the stage of that name."""

    def __init__(
        self, workload: Workload, question: Question, workers: Callable[[str], Execute]
    ) -> None:
        if capacity := question.policy.capacity:
            workload = replace(workload, topology=capacity.applied_to(workload.topology))
        self._workload, self._question, self._workers = workload, question, workers
        self._policy = question.policy._replace(capacity=None)
        self._links = workload.topology.links
        self._count = min(question.count, len(self._links))
        # The best of many candidates looks too good on the days that chose it. So a scenario is
        # measured on further days. A trace has no further days, so its intervals are widened
        # instead.
        self._held_out = isinstance(workload.source, Traffic)
        self._best_of = 1 if self._held_out else len(self._links)
        days = workload.days
        self._measured_days = range(days.stop, days.stop + len(days)) if self._held_out else days
        self._trials = cache(self._new_trials)

    def plan(self) -> CapacityPlan:
        question, today = self._question, self._choosing(0)
        candidates = try_candidates(today, NO_LINKS, self._count, question.shortlist)
        ranked = sorted(candidates.items(), key=lambda each: -each[1].sum() / len(each[0]))
        [prices] = today.prices([NO_LINKS])
        booked = self._workload.topology.ledger_links
        chosen = self._choose()
        lost = mean(self._measuring(self._policy, 0).lost(NO_LINKS))
        return CapacityPlan(
            list(self._upgrades(chosen)),
            str(question.policy),
            question.add_bps,
            question.count,
            len(self._measured_days),
            self._held_out,
            *lost,
            question.cost_per_day,
            question.growth.months()[-1],
            [Candidate(self._ids(links), *mean(gains)) for links, gains in ranked],
            {link.id: float(prices[link.index]) for link in booked},
            setup={},
            warnings=list(self._warnings(links_of(list(chosen)))),
        )

    def _choose(self) -> dict[Links, int]:
        """The steps in order, each with the month whose traffic chose it."""
        question, months = self._question, self._question.growth.months()
        steps: Steps = ()
        chosen: dict[Links, int] = {}
        for month in months:
            trials = self._choosing(month)
            lost_per_day = trials.lost(links_of(steps)).mean()
            if 0 < month < months[-1] and lost_per_day < (question.cost_per_day or 0):
                continue  # Nothing can pay yet, and a few stray refusals would make a poor choice.
            steps = extended(trials, steps, self._count, question.shortlist)
            chosen = {step: chosen.get(step, month) for step in steps}
            if len(links_of(steps)) == self._count:
                break
        return chosen

    def _upgrades(self, chosen: dict[Links, int]) -> Iterator[Upgrade]:
        changes = changes_of(tuple(chosen))
        gains = self._gains_per_link(self._policy, 0, changes)
        so_far = [(NO_LINKS, before | step) for before, step in changes]
        totals = self._measuring(self._policy, 0).gains(so_far)
        throttling, blocking = (self._paybacks(each, changes) for each in (self._policy, BASELINE))
        for number, (step, month) in enumerate(chosen.items()):
            for link in (self._links[index] for index in sorted(step)):
                yield Upgrade(
                    link.id,
                    *gains[number],
                    gains[number].sign != 0,
                    number + 1,
                    self._ids(step - {link.index}),
                    link.capacity_bps,
                    link.capacity_bps + self._question.add_bps,
                    *mean(totals[number], self._best_of),
                    month,
                    throttling[number],
                    blocking[number],
                    _months_between(blocking[number], throttling[number]),
                )

    def _paybacks(self, policy: Contender, changes: list[Change]) -> Sequence[Payback | None]:
        if (cost := self._question.cost_per_day) is None:
            return [None] * len(changes)
        measure = partial(self._gains_per_link, policy)
        return paybacks(changes, measure, cost, self._question.growth.months())

    def _gains_per_link(
        self, policy: Contender, month: int, changes: Sequence[Change]
    ) -> list[Estimate]:
        gains = zip(self._measuring(policy, month).gains(changes), changes, strict=True)
        return [mean(daily / len(step), self._best_of) for daily, (_, step) in gains]

    def _warnings(self, enlarged: Links) -> Iterator[str]:
        today, links = self._choosing(0), len(self._links)
        if self._question.count > links:
            yield f"--count is above the number of links, {links}, and each is enlarged only once."
        [prices] = today.prices([NO_LINKS])
        if (costliest := int(prices.argmax())) >= links:
            port = self._workload.topology.ledger_links[costliest].id
            yield f"Port {port} is a more expensive bottleneck than any link, and is not planned."
        room = self._count - len(enlarged)
        if room and (sets := [links for links in today.blockages(enlarged) if len(links) > room]):
            needed = len(enlarged | sets[0])
            yield f"{' + '.join(self._ids(sets[0]))} may pay together; try --count {needed}."

    def _choosing(self, month: int) -> Trials:
        return self._trials(self._workload.days, self._policy, month)

    def _measuring(self, policy: Contender, month: int) -> Trials:
        return self._trials(self._measured_days, policy, month)

    def _new_trials(self, days: range, policy: Contender, month: int) -> Trials:
        workload = self._question.growth.applied_to(replace(self._workload, days=days), month)
        stage = "Trying links" if days == self._workload.days else "Measuring gains"
        execute = self._workers(f"{stage} under {policy}" + (f", month {month}" if month else ""))
        return Trials(workload, policy, self._question.add_bps, execute)

    def _ids(self, links: Links) -> list[str]:
        return [self._links[index].id for index in sorted(links)]


def _months_between(one: Payback | None, other: Payback | None) -> int | None:
    if one and other and one.month is not None and other.month is not None:
        return other.month - one.month
    return None
