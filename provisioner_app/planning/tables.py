"""The tables and notes that the terminal and the HTML page share."""

from collections.abc import Iterator

from provisioner_app.formats.values.rates import format_rate
from provisioner_app.planning.payback import Payback
from provisioner_app.planning.results import CapacityPlan, Upgrade
from provisioner_app.simulation.report.tables import NOTHING, Table, money


def name_of(step: Upgrade) -> str:
    return " + ".join([step.link, *step.together_with])


def upgrades(plan: CapacityPlan) -> Table:
    rows = [
        [
            each.link,
            str(each.step),
            format_rate(each.new_capacity_bps),
            money(each.gain_per_day, each.gain_per_day_ci95, "+"),
            money(each.total_gain_per_day, each.total_gain_per_day_ci95, "+"),
        ]
        for each in plan.upgrades
    ]
    title = f"Gain per day from {format_rate(plan.add_bps)} more, under {plan.policy}"
    return Table(title, ["link", "step", "new capacity", "gain", "total so far"], rows)


def timing(plan: CapacityPlan) -> Table:
    rows = [
        [
            each.link,
            _month(each.payback, plan.last_month),
            _month(each.baseline_payback, plan.last_month),
            _put_off(each.payback, each.baseline_payback, plan.last_month),
        ]
        for each in plan.upgrades
        if each.payback and each.baseline_payback
    ]
    title = f"Month from which it earns its cost of {money(plan.cost_per_day or 0)} a day"
    return Table(title, ["link", f"under {plan.policy}", "without throttling", "put off by"], rows)


def _month(payback: Payback, last_month: int) -> str:
    def name(month: int | None) -> str:
        if month is None:
            return f"after {last_month}" if last_month else "not now"
        return str(month) if month else "now"

    if payback.earliest_month == payback.latest_month:
        return name(payback.month)
    if not last_month:
        return f"{name(payback.month)} (uncertain)"
    return f"{name(payback.month)} ({name(payback.earliest_month)} to {name(payback.latest_month)})"


def _put_off(throttling: Payback, blocking: Payback, last_month: int) -> str:
    if blocking.month is None or not last_month:
        return NOTHING
    months = (last_month if throttling.month is None else throttling.month) - blocking.month
    return "over " * (throttling.month is None) + f"{months} month" + "s" * (abs(months) != 1)


def candidates(plan: CapacityPlan) -> Table:
    rows = [
        [
            " + ".join(each.links),
            money(sum(plan.dual_prices[link] for link in each.links)),
            money(each.gain_per_day, each.gain_per_day_ci95, "+"),
        ]
        for each in plan.candidates
    ]
    title = "Tried as the first step, on the days that made the choice"
    return Table(title, ["links", "dual price per Gbit/s and day", "gain per day"], rows)


def notes(plan: CapacityPlan) -> Iterator[str]:
    """How to read the figures."""
    if plan.lost_per_day:
        lost = money(plan.lost_per_day, plan.lost_per_day_ci95)
        yield f"As it is, the network loses {lost} a day against serving every request in full."
    else:
        yield "As it is, the network loses nothing."
    if len(plan.upgrades) < plan.count:
        when = f" by month {plan.last_month}" if plan.last_month else ""
        other = "other " if plan.upgrades else ""
        yield f"No {other}link was found to gain from {format_rate(plan.add_bps)} more{when}."
    if plan.upgrades:
        yield "Each step's gain is at today's traffic, on top of the steps before it."
        yield from _about_steps(plan)
        yield from _about_days(plan)


def _about_steps(plan: CapacityPlan) -> Iterator[str]:
    for step in plan.steps():
        if step.together_with:
            yield f"{name_of(step)} go in together, and share their gain evenly."
        if step.chosen_for_month:
            yield f"Step {step.step} was chosen for the traffic of month {step.chosen_for_month}."
    if plan.days == 1:
        return
    if unclear := [name_of(x) for x in plan.steps() if not (x.significant or x.chosen_for_month)]:
        yield f"These gains cannot be told from zero without more days: {', '.join(unclear)}."
    if unclear := [name_of(x) for x in plan.steps() if x.months_put_off and _months_overlap(x)]:
        yield f"These delays are uncertain, as the ranges of months overlap: {', '.join(unclear)}."


def _months_overlap(step: Upgrade) -> bool:
    both = [each for each in (step.payback, step.baseline_payback) if each]
    begun = max(each.earliest_month or 0 for each in both)
    return all(each.latest_month is None or each.latest_month >= begun for each in both)


def _about_days(plan: CapacityPlan) -> Iterator[str]:
    if plan.held_out:
        yield "Gains are measured on other days than those that chose the links."
    else:
        yield "The trace both chose the links and measured them, so other days may gain less."
    if plan.days == 1:
        yield "One day gives no interval."
    else:
        widened = "" if plan.held_out else ", widened to allow for that choice"
        yield f"± is a 95% interval over {plan.days:,} days{widened}."
        if plan.last_month:
            yield "In brackets are the months in which its two ends reach the cost."
