"""The tables that the terminal and the HTML page share, as plain text cells."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from provisioner_app.formats.values.durations import format_duration
from provisioner_app.simulation.results import RIGID_BOUND, Earnings, Report, Result

NOTHING = "–"


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]


def money(value: float, ci95: float | None = None, sign: str = "") -> str:
    """Whole units, or four digits if the amounts are small.

    >>> money(12345.6, 78.9, "+"), money(0.0123456), money(-0.0, 0.0, "+")
    ('+12,346 ± 79', '0.01235', '0')
    """
    size = max(abs(value), ci95 or 0)
    if size < 1e-6:
        return "0"
    decimals = max(0, 3 - math.floor(math.log10(size)))
    return f"{value:{sign},.{decimals}f}" + (f" ± {ci95:,.{decimals}f}" if ci95 else "")


def percent(share: float | None, ci95: float | None = None) -> str:
    """
    >>> percent(0.7123, 0.012), percent(None)
    ('71.2% ± 1.2', '–')
    """
    if share is None:
        return NOTHING
    return f"{share:z.1%}" + (f" ± {100 * ci95:.1f}" if ci95 else "")


def number(value: float | None, form: str = ".2f") -> str:
    return NOTHING if value is None else format(value, form)


def heading(setup: Mapping[str, object]) -> str:
    """What was run, in a line."""
    return ", ".join(f"{name.replace('_', ' ')} {value}" for name, value in setup.items())


def notes(report: Report) -> Iterator[str]:
    """How to read the figures."""
    bound, baseline = report.bound, report.baseline
    if baseline.recovered is None:
        yield "The baseline loses nothing here, so there is nothing to recover."
    else:
        lost = money((report.offered_revenue - baseline.profit) / report.days)
        yield (
            f"Gain is over the baseline, which loses {lost} a day against serving every request "
            "in full. Recovered is the share of that loss won back."
        )
    if bound.policy == RIGID_BOUND:
        yield (
            "The baseline and the rigid bound take each request at its earliest start and its full "
            "rate, so a policy that lets requests wait may pass that bound."
        )
    if report.days > 1:
        yield "± is a 95% interval over days, paired between policies."
    if bound.sampling_ci95:
        yield (
            f"The bound is sampled every {bound.sampling_step_s:.3g} s; sampling alone makes it "
            f"uncertain by {money(bound.sampling_ci95 / report.days)} a day."
        )


def earnings(report: Report) -> Table:
    def row(each: Earnings) -> list[str]:
        return [
            each.policy,
            money(each.profit_per_day),
            money(each.gain_per_day, each.gain_per_day_ci95, "+"),
            percent(each.recovered, each.recovered_ci95),
            money(each.crunch_profit_per_day),
        ]

    header = ["policy", "profit", "gain", "recovered", "in the crunch"]
    return Table("Profit per day", header, [*map(row, report.with_baseline()), row(report.bound)])


def requests(report: Report) -> Table:
    times = {each.policy: each.crunched_decision_ms for each in report.timing}
    rows = [
        [
            each.policy,
            f"{each.crunched:,}",
            f"{each.blocked:,}",
            percent(each.peak_crunch),
            money(each.penalties),
            number(each.crunched_mean_hops),
            number(times[each.policy], ",.3f"),
        ]
        for each in report.with_baseline()
    ]
    header = ["policy", "crunched", "blocked", "peak", "penalties", "hops", "CPU ms"]
    title = f"Of {report.baseline.requests:,} requests (hops and time are per crunched request)"
    return Table(title, header, rows)


def classes(report: Report) -> Table:
    rows = [
        [
            f"{each.policy}: {name}",
            f"{counts.requests:,}",
            f"{counts.crunched:,}",
            percent(counts.crunched_served / counts.crunched if counts.crunched else None),
            f"{counts.blocked:,}",
        ]
        for each in report.with_baseline()
        for name, counts in each.classes.items()
    ]
    header = ["policy and class", "requests", "crunched", "of those, served", "blocked"]
    return Table("Requests by class", header, rows)


def pairs(report: Report) -> Table:
    rows = [
        [f"{each.policy} over {each.versus}", money(each.gain_per_day, each.gain_per_day_ci95, "+")]
        for each in report.pairs
        if each.versus != report.baseline.policy
    ]
    return Table("Policy against policy", ["pair", "gain per day"], rows)


def failures(report: Report) -> Table:
    rows = [
        [each.policy, f"{each.cut:,}", f"{each.stranded:,}"]
        for each in report.with_baseline()
        if each.cut
    ]
    return Table("Connections on failed links", ["policy", "lost their path", "had to wait"], rows)


def protection(report: Report) -> Table:
    rows = [
        [
            each.policy,
            f"{each.protected_served:,}",
            f"{each.protected_blocked:,}",
            f"{each.failovers:,}",
            f"{each.protected_lost_path:,}",
            number(each.unprotected_share, ".3%"),
        ]
        for each in report.with_baseline()
        if each.protected_served or each.protected_blocked
    ]
    header = ["policy", "served", "blocked", "failovers", "lost their path", "time unprotected"]
    return Table("Protected requests", header, rows)


def delays(report: Report) -> Table:
    rows = [
        [
            each.policy,
            f"{each.delayed:,}",
            format_duration(each.mean_delay_s or 0),
            format_duration(each.longest_delay_s),
            f"{each.missed_deadlines:,}",
        ]
        for each in report.results
        if each.delayed or each.missed_deadlines
    ]
    header = ["policy", "requests", "mean delay", "longest", "missed deadlines"]
    return Table("Put off or slowed", header, rows)


def sweep(report: Report) -> Table:
    def row(each: Result) -> list[str]:
        gain = money(each.gain_per_day, each.gain_per_day_ci95, "+")
        crunch = [percent(each.peak_crunch), f"{each.crunch_hours:.1f}"]
        return [each.policy, *crunch, money(each.profit_per_day), gain]

    header = ["policy", "peak crunch", "hours above 2%", "profit per day", "gain"]
    return Table("Capacity sweep", header, [row(r) for at in report.sweep for r in at.results])
