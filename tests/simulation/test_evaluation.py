from dataclasses import replace

import pytest

from benchmarks.evaluation.__main__ import remembering
from benchmarks.evaluation.claims import CLAIMS, FAILS, HOLDS, UNCLEAR
from benchmarks.evaluation.figures import K1, LP_K10, SWEEP, THROTTLING, Runs
from benchmarks.evaluation.page import details, page
from provisioner_app.simulation.runs.experiment import compare
from provisioner_app.simulation.runs.jobs import Workload
from provisioner_app.simulation.runs.workers import in_process
from provisioner_app.simulation.workload.traffic import SCENARIOS, Traffic
from tests.support.networks import topology_of

BEATS_THE_LPS = next(each for each in CLAIMS if "every LP over the day" in each.text)


@pytest.fixture(scope="module")
def workload():
    topology = topology_of("AB BC CD DA AC", gbps=20)
    return Workload(topology, Traffic(topology, SCENARIOS["A"], load=0.07), range(2))


@pytest.fixture(scope="module")
def runs(workload):
    comparison = compare(workload, [*THROTTLING, *SWEEP])
    return Runs(comparison)


def with_lead(runs, lead):
    """All earn what lp-k10 does, but provisioner-k1 with the zero weight, which leads by this."""
    outcome = runs.comparison.outcomes[LP_K10]
    ahead = outcome._replace(profit=outcome.profit._replace(total=outcome.profit.total + lead))
    outcomes = runs.comparison.outcomes | dict.fromkeys(THROTTLING, outcome) | {K1["zero"]: ahead}
    comparison = replace(runs.comparison, outcomes=outcomes)
    return Runs(comparison)


def test_verdicts_follow_the_numbers(runs):
    evaluation = {"A": with_lead(runs, [100, 101]), "B": with_lead(runs, [100, -90]), "C": runs}
    assert BEATS_THE_LPS.test(evaluation["A"], "zero") == HOLDS
    assert BEATS_THE_LPS.test(evaluation["A"], "midpoint") == UNCLEAR
    assert BEATS_THE_LPS.test(evaluation["B"], "zero") == UNCLEAR
    midpoint_is_best = next(each for each in CLAIMS if "midpoint" in each.text)
    assert midpoint_is_best.test(evaluation["A"], "zero") == FAILS
    text = page(evaluation, seed=1)
    assert f"| {BEATS_THE_LPS.text} | A yes, B unclear" in text
    assert all(text.count(f"| {each.text} |") == 1 for each in CLAIMS)
    assert "**2 days**" in text
    assert "| profit a day over lp-k10 | A | B | C |" in details(evaluation)


def test_a_second_run_does_only_what_is_missing(workload, tmp_path):
    ran = []

    def counting(jobs):
        ran.append(len(jobs))
        return in_process(jobs)

    execute = remembering(counting, tmp_path)
    first = compare(workload, [K1["zero"]], execute)
    second = compare(workload, K1.values(), execute)
    assert ran == [3, 1]
    assert second.outcomes[K1["zero"]].counts == first.outcomes[K1["zero"]].counts
