"""docs/evaluation.md. Every figure and verdict on it comes from the runs."""

import platform
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from jinja2 import Environment, StrictUndefined

from benchmarks.evaluation.claims import CLAIMS, FAILS, HOLDS, UNCLEAR, Claim
from benchmarks.evaluation.figures import (
    LP_K10,
    PAPER_MS,
    PAPER_PROFITS,
    SWEEP,
    THROTTLING,
    WEIGHTS,
    WIDE,
    Evaluation,
    Runs,
    label,
)
from provisioner_app.simulation.report.tables import money, number, percent
from provisioner_app.simulation.results import report_of
from provisioner_app.simulation.runs.jobs import BASELINE, Contender
from provisioner_app.simulation.runs.workers import cores
from provisioner_app.simulation.workload.traffic import SCENARIOS

_WORDS = {HOLDS: "yes", UNCLEAR: "unclear", FAILS: "**no**"}
_PAPER_CRUNCH = {"A": "5%, over 1 h", "B": "10%, over 1 h", "C": "5%, over 2 h"}
_CLASSES = ("interactive", "elastic", "background")


def page(evaluation: Evaluation, seed: int) -> str:
    template = Path(__file__).with_name("evaluation.md.j2").read_text(encoding="utf-8")
    environment = Environment(undefined=StrictUndefined, keep_trailing_newline=True)
    tables = (_claims, _scenarios, _profits, _gap, _recovered)
    return environment.from_string(template).render(
        {make.__name__.lstrip("_"): make(evaluation) for make in tables},
        days=evaluation["A"].days,
        seed=seed,
        machine=f"{cores()} vCPUs ({platform.machine()}), Python {platform.python_version()}",
    )


def details(evaluation: Evaluation) -> str:
    """The figures behind the verdicts that the page leaves out."""
    tables = {
        "The baseline with more capacity on every link": _capacity,
        "Paired differences in profit": _against_lp,
        f"Crunched requests, as {' / '.join(evaluation)}": _requests,
        "Mean CPU time, beside the paper's on a Core i7": _times,
    }
    return "\n\n".join(f"{title}:\n\n{make(evaluation)}" for title, make in tables.items())


def _table(header: Sequence[str], rows: Iterable[Sequence[str]], align: str = "--:") -> str:
    rule = ["---", *[align] * (len(header) - 1)]
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))


def _by_scenario(
    evaluation: Evaluation, contenders: Iterable[Contender], cell: Callable[[Runs, Contender], str]
) -> list[list[str]]:
    return [[label(x), *(cell(runs, x) for runs in evaluation.values())] for x in contenders]


def _claims(evaluation: Evaluation) -> str:
    def cell(verdicts: dict[str, int]) -> str:
        if len(found := set(verdicts.values())) == 1:
            return _WORDS[found.pop()]
        return ", ".join(f"{name} {_WORDS[verdict]}" for name, verdict in verdicts.items())

    def group(claim: Claim) -> str:
        found = {v for w in WEIGHTS for v in claim.verdicts(evaluation, w).values()}
        if found == {HOLDS}:
            return "Claims that hold"
        if HOLDS in found:
            return "Claims that hold only in part"
        return (
            "Claims that do not hold" if FAILS in found else "Claims that these runs cannot settle"
        )

    groups: dict[str, list[list[str]]] = {}
    for claim in CLAIMS:
        row = [claim.text, *(cell(claim.verdicts(evaluation, weight)) for weight in WEIGHTS)]
        groups.setdefault(group(claim), []).append(row)
    header = ["the paper says", *(f"{weight} weight" for weight in WEIGHTS)]
    return "\n\n".join(f"### {name}\n\n{_table(header, x, '---')}" for name, x in groups.items())


def _scenarios(evaluation: Evaluation) -> str:
    rows = []
    for name, runs in evaluation.items():
        result, gaps = runs.result(BASELINE), SCENARIOS[name]
        per_day = f"{result.requests / runs.days:,.0f}"
        ours = f"{percent(result.peak_crunch)}, {result.crunch_hours:.1f} h"
        rows.append([name, "{:g} s, {:g} s".format(*gaps), per_day, _PAPER_CRUNCH[name], ours])
    header = ["scenario", "gap at peak, in valley", "requests a day", "paper's crunch", "ours"]
    return _table(header, rows)


def _capacity(evaluation: Evaluation) -> str:
    def peak(runs: Runs, contender: Contender) -> str:
        return percent(runs.result(contender).peak_crunch)

    return _table(["peak crunch", *evaluation], _by_scenario(evaluation, SWEEP, peak))


def _beside_paper(
    evaluation: Evaluation,
    contenders: Iterable[Contender],
    paper: Callable[[str, int], str],
    ours: Callable[[Runs, Contender], str],
) -> str:
    rows = []
    for contender in contenders:
        rows.append([label(contender)])
        for column, runs in enumerate(evaluation.values()):
            rows[-1] += [paper(str(contender), column), ours(runs, contender)]
    columns = [f"{name}, {whose}" for name in evaluation for whose in ("paper", "ours")]
    return _table(["approach", *columns], rows)


def _profits(evaluation: Evaluation) -> str:
    def ours(runs: Runs, contender: Contender) -> str:
        result = runs.result(contender)
        return money(result.crunch_profit_per_day, result.crunch_profit_per_day_ci95)

    def paper(name: str, column: int) -> str:
        return money(PAPER_PROFITS[name][column])

    return _beside_paper(evaluation, [WIDE, BASELINE, *THROTTLING], paper, ours)


def _gap(evaluation: Evaluation) -> str:
    def paper(name: str, column: int) -> str:
        own, low, high = (PAPER_PROFITS[x][column] for x in (name, str(BASELINE), str(WIDE)))
        return percent((own - low) / (high - low))

    return _beside_paper(
        evaluation, THROTTLING, paper, lambda runs, x: percent(*runs.gap_closed(x))
    )


def _recovered(evaluation: Evaluation) -> str:
    def share(runs: Runs, contender: Contender) -> str:
        result = runs.result(contender)
        return percent(result.recovered, result.recovered_ci95)

    reports = [report_of(runs.comparison, []) for runs in evaluation.values()]
    rows = [
        *_by_scenario(evaluation, THROTTLING, share),
        ["upper bound", *(percent(x.bound.recovered, x.bound.recovered_ci95) for x in reports)],
        *_by_scenario(evaluation, [WIDE], share),
        ["baseline's profit a day", *(money(x.baseline.profit_per_day) for x in reports)],
        [
            "baseline's loss a day",
            *(money((x.offered_revenue - x.baseline.profit) / x.days) for x in reports),
        ],
    ]
    return _table(["recovered", *evaluation], rows)


def _against_lp(evaluation: Evaluation) -> str:
    others = [each for each in THROTTLING if each != LP_K10]
    rows = _by_scenario(evaluation, others, lambda runs, x: money(*runs.lead(x, LP_K10), "+"))
    return _table([f"profit a day over {LP_K10}", *evaluation], rows)


def _requests(evaluation: Evaluation) -> str:
    def row(contender: Contender) -> list[str]:
        cells = []
        for runs in evaluation.values():
            result = runs.result(contender)
            counts = [result.classes[name] for name in _CLASSES]
            served = [f"{x.crunched_served / (x.crunched or 1):.1%}" for x in counts]
            hops = number(result.crunched_mean_hops, ".1f")
            cells.append([f"{result.crunched / runs.days:.0f}", *served, hops])
        return [label(contender), *(" / ".join(column) for column in zip(*cells, strict=True))]

    header = ["approach", "crunched a day", *(f"{name} served" for name in _CLASSES), "hops"]
    return _table(header, map(row, THROTTLING))


def _times(evaluation: Evaluation) -> str:
    def ms(runs: Runs, contender: Contender) -> str:
        return number(runs.timing(contender).crunched_decision_ms)

    rows = _by_scenario(evaluation, THROTTLING, ms)
    for row, contender in zip(rows, THROTTLING, strict=True):
        row.insert(1, f"{PAPER_MS[contender.policy]:.2f}")
    return _table(["ms per crunched request", "paper", *evaluation], rows)
