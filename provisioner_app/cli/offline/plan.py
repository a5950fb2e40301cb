"""`provisioner plan`."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click

from provisioner_app.cli.common.output import (
    json_option,
    warn,
)
from provisioner_app.cli.common.progress import progress_bar
from provisioner_app.cli.offline.policy_options import free_link_weight_option, solver_option
from provisioner_app.cli.offline.printing import print_report
from provisioner_app.cli.offline.study_options import FILE, Between, check_outputs, study_options
from provisioner_app.cli.offline.worker_options import with_progress, worker_options, workers_for
from provisioner_app.core.errors import InputError
from provisioner_app.formats.files.documents import within
from provisioner_app.formats.files.text import writing
from provisioner_app.planning import tables
from provisioner_app.planning.growth import Growth
from provisioner_app.planning.planner import DEFAULT_SHORTLIST, Planner, Question
from provisioner_app.policies import NAMES, FreeLinkWeight, Solver
from provisioner_app.simulation import notation
from provisioner_app.simulation.runs.jobs import Workload
from provisioner_app.simulation.study import Study

_DEFAULT_MONTHS = 36


@click.command()
@click.option("--add", required=True, metavar="RATE", help="Capacity to add to a link: 100G.")
@click.option(
    "--count",
    type=click.IntRange(1),
    default=3,
    show_default=True,
    metavar="N",
    help="The most links to enlarge.",
)
@click.option(
    "--policy",
    default="provisioner",
    show_default=True,
    metavar="POLICY",
    help=f"{NAMES}; or your own FILE.py.",
)
@click.option(
    "--cost",
    metavar="MONEY[/PERIOD]",
    help="One upgrade's cost per day, month or year, as in 2e6/year. A bare number is per month.",
)
@click.option(
    "--growth", type=Between(0, 3), metavar="SHARE", help="Yearly traffic growth, such as 30%."
)
@click.option(
    "--months",
    type=click.IntRange(1, 240),
    metavar="N",
    help=f"How far to follow the growth.  [default: {_DEFAULT_MONTHS}]",
)
@click.option(
    "--shortlist",
    type=click.IntRange(1),
    default=DEFAULT_SHORTLIST,
    show_default=True,
    metavar="N",
    help="Single links to try at each step.",
)
@free_link_weight_option
@solver_option("builtin")
@study_options
@click.option("--html", **FILE, help="Write a report with the map and plots.")
@worker_options
@json_option
def plan(
    add: str,
    count: int,
    policy: str,
    cost: str | None,
    growth: float | None,
    months: int | None,
    shortlist: int,
    free_link_weight: FreeLinkWeight,
    solver: Solver,
    html: Path | None,
    workers: int | None,
    scheduler: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Find which links to enlarge, in what order, and what each earns a day.

    With --cost and --growth, also the month in which each begins to pay, and how long throttling
    puts that off. It makes about ten runs of the policy for each link that it picks.

    \b
    Examples:
      provisioner plan --add 100G --count 3 --html plan.html
      provisioner plan --add 100G --count 1 --cost 400000/month --growth 30%
      provisioner plan --topology mine.json --requests march.csv --add 10G
    """
    study = Study(**options)
    with within("--policy"):
        contender = notation.contender(policy, free_link_weight)
    with within("--add"):
        add_bps = notation.rate(add)
    with within("--cost"):
        cost_per_day = None if cost is None else notation.cost_per_day(cost)
    if growth is not None and cost is None:
        raise InputError("this finds when an upgrade pays, so it needs --cost", "--growth")
    if months and growth is None:
        raise InputError("this is how far traffic grows, so it needs --growth", "--months")
    outlook = Growth(growth or 0.0, months or _DEFAULT_MONTHS)
    question = Question(contender, add_bps, count, shortlist, cost_per_day, outlook)
    check_outputs(study, {"--html": html})
    workload = replace(study.workload(), solver=solver)
    _check_growth(outlook, workload)
    warn(*study.warnings)

    with workers_for(workload, workers, scheduler) as execute, progress_bar() as bar:
        workload = study.calibrated(workload, with_progress(execute, bar, "Finding the load"))
        _check_growth(outlook, workload)  # The load may have risen.
        found = Planner(workload, question, partial(with_progress, execute, bar)).plan()
    warn(*found.warnings)
    stated = {"cost": cost, "growth": growth and f"{100 * growth:g}%"}
    setup = study.setup(workload, free_link_weight) | {
        name: value for name, value in stated.items() if value
    }
    found = replace(found, setup=setup, warnings=[*study.warnings, *found.warnings])
    shown = tables.upgrades(found), tables.timing(found)
    print_report(found, shown, tables.notes(found), as_json)
    if html:
        from provisioner_app.planning.page import as_html  # matplotlib is slow to load.

        with writing(html) as file:
            file.write(as_html(found, workload.topology))


def _check_growth(growth: Growth, workload: Workload) -> None:
    with within(f"--growth, by month {growth.last_month}"):
        growth.applied_to(workload, growth.last_month)
