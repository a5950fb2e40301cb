"""The plots of a simulation's HTML report."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter, StrMethodFormatter

from provisioner_app.core.decide.plan import CRUNCH_SHARE
from provisioner_app.simulation.report.drawing import (
    BLACK,
    COLOURS,
    GREY,
    WIDTH,
    Drawing,
    bar_panels,
    bars,
)
from provisioner_app.simulation.results import Earnings, Report
from provisioner_app.simulation.runs.tally import BINS

_CLASSES_SHOWN = 4


def _colours(report: Report) -> list[str]:
    """A colour for each row of `report.with_baseline()`, the same in every plot."""
    others = range(len(report.with_baseline()) - 1)
    return [GREY, *(COLOURS[number % len(COLOURS)] for number in others)]


def _through_day(report: Report) -> Figure:
    figure = Figure((WIDTH, 3.2), layout="constrained")
    day, closer = figure.subplots(1, 2, sharey=True)
    hours = (np.arange(BINS) + 0.5) * 24 / BINS
    worst = min(max(int(hours[np.argmax(report.baseline.crunch_through_day)]), 2), 21)
    for axes, ticks in ((day, range(0, 25, 6)), (closer, range(worst - 2, worst + 4))):
        for each, colour in zip(report.with_baseline(), _colours(report), strict=True):
            axes.plot(hours, each.crunch_through_day, color=colour, label=each.policy)
        axes.axhline(CRUNCH_SHARE, color=BLACK, linestyle=":", linewidth=1)
        axes.set_xticks(ticks, [f"{hour:02}:00" for hour in ticks])
        axes.set_xlim(ticks[0], ticks[-1])
        axes.grid()
    day.set_title("The whole day", loc="left")
    closer.set_title("Around the baseline's peak", loc="left")
    day.set_ylim(bottom=0)
    day.yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(*day.get_legend_handles_labels(), loc="outside right upper")
    return figure


def _with_bound(report: Report) -> tuple[list[Earnings], list[str]]:
    return [*report.with_baseline()[1:], report.bound], [*_colours(report)[1:], BLACK]


def _profit(report: Report) -> Figure | None:
    if report.baseline.recovered is None:
        return None
    rows, colours = _with_bound(report)
    figure, (crunch, day) = bar_panels(
        [x.policy for x in rows], ["In the crunch", "In the whole day"]
    )
    in_crunch = [x.crunch_gain_per_day for x in rows]
    bars(crunch, colours, in_crunch, [x.crunch_gain_per_day_ci95 for x in rows])
    bars(day, colours, [x.gain_per_day for x in rows], [x.gain_per_day_ci95 for x in rows])
    return figure


def _recovered(report: Report) -> Figure | None:
    if report.bound.recovered is None:
        return None
    rows, colours = _with_bound(report)
    figure, (panel,) = bar_panels([x.policy for x in rows], [""])
    bars(panel, colours, [x.recovered for x in rows], [x.recovered_ci95 for x in rows])
    panel.axvline(report.bound.recovered, color=BLACK, linestyle=":", linewidth=1)
    panel.set_xlim(right=max(1, panel.get_xlim()[1]))
    panel.xaxis.set_major_formatter(PercentFormatter(1))
    return figure


def _by_class(report: Report, served: bool) -> Figure | None:
    rows, sizes = report.with_baseline(), report.baseline.classes
    if not any(x.crunched for x in rows):
        return None
    names = sorted(sizes, key=lambda name: -sizes[name].requests)[:_CLASSES_SHOWN]
    figure, panels = bar_panels([x.policy for x in rows], names)
    most = max(x.classes[name].crunched for x in rows for name in names) or 1
    for panel, name in zip(panels, names, strict=True):
        counts = [x.classes[name] for x in rows]
        if served:
            bars(panel, _colours(report), [x.crunched_served / (x.crunched or 1) for x in counts])
            panel.xaxis.set_major_formatter(PercentFormatter(1))
        else:
            bars(panel, _colours(report), [x.crunched / report.days for x in counts])
        panel.set_xlim(0, 1.05 * (1 if served else most / report.days))
    return figure


def _hops(report: Report) -> Figure:
    rows = report.with_baseline()
    figure, (everyone, crunched) = bar_panels([x.policy for x in rows], ["All", "Crunched"])
    bars(everyone, _colours(report), [x.mean_hops for x in rows])
    bars(crunched, _colours(report), [x.crunched_mean_hops for x in rows])
    everyone.sharex(crunched)
    everyone.set_xlim(0, 1.05 * max(max(x.mean_hops or 1, x.crunched_mean_hops or 1) for x in rows))
    return figure


def _time(report: Report) -> Figure:
    rows = report.timing
    figure, (everyone, crunched) = bar_panels([x.policy for x in rows], ["All", "Crunched"])
    bars(everyone, _colours(report), [x.decision_ms for x in rows])
    bars(crunched, _colours(report), [x.crunched_decision_ms for x in rows])
    return figure


def _sweep(report: Report) -> Figure | None:
    if not report.sweep:
        return None
    figure = Figure((WIDTH, 3.2), layout="constrained")
    peak, gain = figure.subplots(1, 2)
    capacities = [point.capacity for point in report.sweep]
    colours = dict(zip((x.policy for x in report.with_baseline()), _colours(report), strict=True))
    for line in zip(*(point.results for point in report.sweep), strict=True):
        name = line[0].policy.partition("@")[0]
        style = {"color": colours.get(name, BLACK), "marker": "o", "markersize": 4}
        peak.plot(capacities, [x.peak_crunch for x in line], label=name, **style)
        errors = [x.gain_per_day_ci95 or 0 for x in line]
        gain.errorbar(capacities, [x.gain_per_day for x in line], errors, **style)
    for axes, title in ((peak, "Peak crunch"), (gain, "Gain per day")):
        axes.set_title(title, loc="left")
        axes.tick_params(axis="x", labelrotation=30)
        axes.grid()
    peak.yaxis.set_major_formatter(PercentFormatter(1))
    gain.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    figure.legend(loc="outside right upper")
    return figure


PLOTS: list[Drawing[Report]] = [
    (
        _recovered,
        "Share recovered",
        "Of the profit that the baseline loses. The dotted line is the bound, on these links.",
    ),
    (
        _profit,
        "Profit over the baseline",
        "Per day, with 95% intervals. The crunch is the time of day when the baseline is above 2%.",
    ),
    (
        _through_day,
        "Crunch through the day",
        "The share of requests that did not fit, by ten minutes. The dotted line is at 2%.",
    ),
    (lambda report: _by_class(report, served=False), "Crunched requests", "Per day, by class."),
    (lambda report: _by_class(report, served=True), "Crunched requests served", "By class."),
    (_hops, "Path length", "Mean hops of the requests served."),
    (_time, "Time per decision", "Mean CPU milliseconds to decide and to enter it in the ledger."),
    (_sweep, "Link capacity", "Gain is over the baseline at the topology's own capacities."),
]
