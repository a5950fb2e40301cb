"""The paper's claims, each as a test on our figures."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from benchmarks.evaluation.figures import (
    K1,
    K10,
    LP_K1,
    LP_K10,
    LP_K100,
    SP_K10,
    WIDE,
    Evaluation,
    Runs,
)
from provisioner_app.core.decide.plan import CRUNCH_SHARE
from provisioner_app.simulation.runs.jobs import BASELINE, Contender

HOLDS, UNCLEAR, FAILS = 1, 0, -1  # As `Estimate.sign`, so that "all of these" is their minimum.

_LPS = (LP_K1, LP_K10, LP_K100)


class Claim(NamedTuple):
    """`test` takes one scenario's runs and a free-link weight."""

    text: str
    test: Callable[[Runs, str], int]
    scenarios: str = "ABC"

    def verdicts(self, evaluation: Evaluation, weight: str) -> dict[str, int]:
        return {name: self.test(evaluation[name], weight) for name in self.scenarios}


def _true(condition: bool) -> int:
    return HOLDS if condition else FAILS


def _beats(runs: Runs, one: Contender, others: Iterable[Contender], in_crunch: bool = False) -> int:
    return min(runs.lead(one, other, in_crunch).sign for other in others)


def _either_k_beats(others: Iterable[Contender], in_crunch: bool) -> Callable[[Runs, str], int]:
    return lambda runs, w: max(_beats(runs, k[w], others, in_crunch) for k in (K1, K10))


def _served(runs: Runs, contender: Contender, service_class: str) -> float:
    counts = runs.result(contender).classes[service_class]
    return counts.crunched_served / counts.crunched if counts.crunched else 1.0


def _serves_dear_classes(runs: Runs, weight: str) -> int:
    contenders, classes = (K1[weight], K10[weight], *_LPS), ("interactive", "elastic")
    return _true(all(_served(runs, x, name) >= 0.99 for x in contenders for name in classes))


def _serves_more_background(runs: Runs, weight: str) -> int:
    pairs = ((K1[weight], LP_K1), (K10[weight], LP_K10))
    return _true(
        all(_served(runs, x, "background") > _served(runs, lp, "background") for x, lp in pairs)
    )


def _longer_than_lp(runs: Runs, contenders: Iterable[Contender]) -> int:
    def hops(contender: Contender) -> float:
        return runs.result(contender).crunched_mean_hops or 0.0

    return _true(min(map(hops, contenders)) > max(hops(LP_K1), hops(LP_K10)))


def _crunches_more(runs: Runs, weight: str) -> int:
    others = max(runs.result(x).crunched for x in (BASELINE, LP_K1, LP_K10, SP_K10))
    return _true(min(runs.result(k[weight]).crunched for k in (K1, K10)) > others)


def _pays_less(runs: Runs, weight: str) -> int:
    others = min(runs.result(x).penalties for x in (BASELINE, LP_K1, LP_K10, SP_K10))
    return _true(min(runs.result(k[weight]).penalties for k in (K1, K10)) <= others)


def _faster(runs: Runs, weight: str) -> int:
    def ms(contender: Contender) -> float:
        return runs.timing(contender).crunched_decision_ms or 0.0

    return _true(ms(K1[weight]) < ms(LP_K1) and ms(K10[weight]) < ms(LP_K10))


CLAIMS = [
    Claim(
        "At 130 Gbit/s there is no crunch",
        lambda runs, _: _true(runs.result(WIDE).peak_crunch <= CRUNCH_SHARE),
    ),
    Claim(
        "PROVISIONER earns more than the baseline",
        lambda runs, w: min(_beats(runs, k[w], [BASELINE]) for k in (K1, K10)),
    ),
    Claim("PROVISIONER earns more than SP-k10", _either_k_beats([SP_K10], in_crunch=False)),
    Claim("PROVISIONER earns more than every LP in the crunch", _either_k_beats(_LPS, True)),
    Claim("PROVISIONER earns more than every LP over the day", _either_k_beats(_LPS, False)),
    Claim(
        "The midpoint weight earns more than zero",
        lambda runs, _: min(_beats(runs, k["midpoint"], [k["zero"]]) for k in (K1, K10)),
    ),
    Claim(
        "PROVISIONER-k1 earns more than PROVISIONER-k10 in B and C",
        lambda runs, w: _beats(runs, K1[w], [K10[w]]),
        "BC",
    ),
    Claim(
        "LP-k100 earns more than the other LPs in A",
        lambda runs, _: _beats(runs, LP_K100, [LP_K1, LP_K10]),
        "A",
    ),
    Claim(
        "LP-k100 earns less than the other LPs in B",
        lambda runs, _: min(_beats(runs, other, [LP_K100]) for other in (LP_K1, LP_K10)),
        "B",
    ),
    Claim(
        "SP-k10 earns the least of those that throttle",
        lambda runs, w: min(_beats(runs, x, [SP_K10]) for x in (K1[w], K10[w], *_LPS)),
    ),
    Claim("No other approach pays less in penalties than PROVISIONER", _pays_less),
    Claim(
        "PROVISIONER and the LPs serve at least 99% of crunched interactive and elastic requests",
        _serves_dear_classes,
    ),
    Claim(
        "PROVISIONER serves more of the crunched background requests than the LP of the same k",
        _serves_more_background,
    ),
    Claim("More requests are crunched under PROVISIONER than under the others", _crunches_more),
    Claim(
        "PROVISIONER takes longer paths than LP-k1 and LP-k10",
        lambda runs, w: _longer_than_lp(runs, [K1[w], K10[w]]),
    ),
    Claim(
        "SP-k10 takes longer paths than LP-k1 and LP-k10",
        lambda runs, _: _longer_than_lp(runs, [SP_K10]),
    ),
    Claim("PROVISIONER decides faster than the LP of the same k", _faster),
]
