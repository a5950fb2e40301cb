"""A plan's HTML report, with its plots."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from provisioner_app.core.graph.topology import Topology
from provisioner_app.planning import tables
from provisioner_app.planning.network_map import network_map
from provisioner_app.planning.payback import Payback
from provisioner_app.planning.results import CapacityPlan
from provisioner_app.simulation.intervals import Estimate
from provisioner_app.simulation.report.drawing import (
    BLACK,
    COLOURS,
    GREY,
    WIDTH,
    Drawing,
    bar_panels,
    bars,
    drawn,
    shortened,
)
from provisioner_app.simulation.report.page import Page
from provisioner_app.simulation.report.tables import heading

_PANELS_ACROSS = 3


def as_html(plan: CapacityPlan, topology: Topology) -> str:
    caption = (
        "Upgrades are blue, with the number of their step. A link's shade is its dual price: what "
        "one Gbit/s more would add to the upper bound in a day, before any upgrade."
    )
    return Page(
        "plan",
        "Which links to enlarge",
        heading(plan.setup),
        plan.warnings,
        [tables.upgrades(plan), tables.timing(plan)],
        tables.notes(plan),
        drawn(plan, [(partial(network_map, topology), "Map", caption), *_PLOTS]),
        [tables.candidates(plan)],
    ).html()


def _gains(plan: CapacityPlan) -> Figure | None:
    steps = plan.steps()
    if not any(x.gain_per_day for x in steps):
        return None
    names = [shortened(tables.name_of(x)) for x in steps]
    figure, (own, total) = bar_panels(names, ["Per link", "Total so far"])
    for panel, estimates in (
        (own, [Estimate(x.gain_per_day, x.gain_per_day_ci95) for x in steps]),
        (total, [Estimate(x.total_gain_per_day, x.total_gain_per_day_ci95) for x in steps]),
    ):
        colours = [GREY if x.ci95 and not x.sign else COLOURS[0] for x in estimates]
        bars(panel, colours, [x.value for x in estimates], [x.ci95 for x in estimates])
    total.axvline(plan.lost_per_day, color=BLACK, linestyle=":", linewidth=1)
    return figure


def _through_months(plan: CapacityPlan) -> Figure | None:
    steps = plan.steps()
    if not (steps and plan.last_month and plan.cost_per_day):
        return None
    across = min(len(steps), _PANELS_ACROSS)
    down = -(-len(steps) // across)
    figure = Figure((WIDTH, 0.5 + 2.6 * down), layout="constrained")
    for number, step in enumerate(steps, 1):
        axes = figure.add_subplot(down, across, number)
        assert step.payback and step.baseline_payback
        _gain_by_month(axes, step.baseline_payback, GREY, "without throttling")
        _gain_by_month(axes, step.payback, COLOURS[0], shortened(plan.policy))
        axes.axhline(plan.cost_per_day, color=BLACK, linestyle=":", linewidth=1, label="cost")
        axes.set_title(shortened(tables.name_of(step)), loc="left")
        axes.set_xlabel("Month")
        axes.set_xlim(-0.5, max(1.5, axes.get_xlim()[1]))
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
        axes.grid()
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper right", ncols=3)
    return figure


def _gain_by_month(axes: Axes, payback: Payback, colour: str, label: str) -> None:
    points = [(x.month, x.gain_per_day, x.gain_per_day_ci95 or 0) for x in payback.gains]
    months, gains, errors = np.transpose(points)
    axes.errorbar(months, gains, errors, color=colour, label=label, marker=".", elinewidth=0.8)
    if payback.month is not None:
        axes.axvline(payback.month, color=colour, linestyle="--", linewidth=1)


def _candidates(plan: CapacityPlan) -> Figure | None:
    rows = plan.candidates
    if not any(x.gain_per_day for x in rows):
        return None
    figure, (panel,) = bar_panels([shortened(" + ".join(x.links)) for x in rows], [""])
    chosen = [[x.link, *x.together_with] for x in plan.steps()[:1]]
    bars(
        panel,
        [COLOURS[0] if x.links in chosen else GREY for x in rows],
        [x.gain_per_day / len(x.links) for x in rows],
        [(x.gain_per_day_ci95 or 0) / len(x.links) for x in rows],
    )
    return figure


_PLOTS: list[Drawing[CapacityPlan]] = [
    (
        _gains,
        "Gain per day",
        "With 95% intervals; grey cannot be told from zero. The dotted line is all that is lost.",
    ),
    (
        _through_months,
        "As traffic grows",
        "Gain per link and day. A dashed line marks the first month in which it covers the cost.",
    ),
    (
        _candidates,
        "Other first steps",
        "Gain per link and day, on the days that made the choice. The one chosen is blue.",
    ),
]
