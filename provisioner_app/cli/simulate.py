"""`provisioner simulate`."""

import math
import os
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import AbstractContextManager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import click
from rich.progress import Progress

from provisioner_app.cli.output import (
    json_option,
    print_json,
    print_paragraph,
    print_table,
    printable,
)
from provisioner_app.cli.policy_options import free_link_weight_option, solver_option
from provisioner_app.cli.progress import progress_bar
from provisioner_app.core.errors import InputError
from provisioner_app.formats.documents import within
from provisioner_app.formats.text import writing
from provisioner_app.formats.trace import write_trace
from provisioner_app.policies import NAMES, FreeLinkWeight, Solver
from provisioner_app.simulation import notation
from provisioner_app.simulation.experiment import compare
from provisioner_app.simulation.jobs import BASELINE, Contender, Job, Workload
from provisioner_app.simulation.report import tables
from provisioner_app.simulation.report.csv_file import as_csv
from provisioner_app.simulation.results import Report, report_of
from provisioner_app.simulation.study import DEFAULT_DAYS, DEFAULT_SCENARIO, Study
from provisioner_app.simulation.trace import trace_rows
from provisioner_app.simulation.traffic import MAX_DAYS, MAX_LOAD, SCENARIOS, Traffic
from provisioner_app.simulation.workers import Execute, cores, dask_workers, local_workers

_WORTH_A_PROCESS = 1000  # Requests. Fewer are done before a worker has started.


class _Between(click.ParamType):  # type: ignore[type-arg]
    """Unlike `click.FloatRange`, it refuses nan, and takes a percentage."""

    name = "x"

    def __init__(self, low: float, high: float) -> None:
        self.low, self.high = low, high

    def convert(self, value: Any, param: Any, ctx: Any) -> float:
        text = str(value)
        try:
            number = float(text[:-1]) / 100 if text.endswith("%") else float(text)
        except ValueError:
            number = math.nan
        if not self.low <= number <= self.high:
            self.fail(f"{text!r} is not a number from {self.low:g} to {self.high:g}.", param, ctx)
        return number


class _PoliciesInARow(click.Command):
    """Reads `--policy a b` as `--policy a --policy b`, which click has no setting for."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        spelled_out: list[str] = []
        for word in args:
            if spelled_out[-2:-1] == ["--policy"] and not word.startswith("-"):
                spelled_out.append("--policy")
            spelled_out.append(word)
        return super().parse_args(ctx, spelled_out)


_FILE: dict[str, Any] = {"type": click.Path(path_type=Path, dir_okay=False), "metavar": "FILE"}


@click.command(cls=_PoliciesInARow)
@click.option(
    "--policy",
    "policies",
    multiple=True,
    metavar="POLICY...",
    help=f"{NAMES}. Add @130G or @1.3x for other link capacities.  [default: provisioner]",
)
@free_link_weight_option
@solver_option("builtin")
@click.option(
    "--topology", default="usnet", show_default=True, metavar="FILE", help="In any format."
)
@click.option("--capacity", metavar="RATE", help="For links that have none, such as 10Gbps.")
@click.option("--requests", **_FILE, help="A trace in CSV or JSON Lines, in place of a scenario.")
@click.option(
    "--scenario",
    type=click.Choice(list(SCENARIOS), case_sensitive=False),
    metavar="A|B|C",
    help=f"A mild, a sharp or a long daily crunch.  [default: {DEFAULT_SCENARIO}]",
)
@click.option(
    "--days",
    type=click.IntRange(1, MAX_DAYS),
    metavar="N",
    help=f"How many to simulate.  [default: {DEFAULT_DAYS}]",
)
@click.option(
    "--seed",
    type=click.IntRange(0, 2**32 - 1),
    default=1,
    show_default=True,
    metavar="N",
    help="The same seed gives the same numbers.",
)
@click.option(
    "--peak-crunch",
    type=_Between(0.001, 0.9),
    metavar="SHARE",
    help="Scale the traffic until the baseline's peak is this, such as 5%.",
)
@click.option("--load", type=_Between(1e-4, MAX_LOAD), help="Multiply the rate of arrivals.")
@click.option("--size-scale", type=_Between(1e-9, 1e5), help="Multiply the bandwidth of requests.")
@click.option(
    "--demands", **_FILE, help="A matrix or an SNDlib file to draw the pairs of nodes from."
)
@click.option(
    "--surge",
    multiple=True,
    metavar="AT,FOR,X[,NODE]",
    help="Every day, X times the requests for a while, such as 18:00,1h,5.",
)
@click.option(
    "--cut",
    multiple=True,
    metavar="LINK,AT,FOR",
    help="Every day, a link fails for a while, such as 9-12,11:00,2h.",
)
@click.option("--random-cuts", metavar="N,FOR", help="N failures a day on average, such as 0.5,4h.")
@click.option("--service-classes", **_FILE, help="Your own classes, as for the controller.")
@click.option(
    "--price-scale", type=_Between(1e-9, 1e9), default=1.0, help="Multiply every price and penalty."
)
@click.option("--movable", is_flag=True, help="Let every connection be rerouted to make room.")
@click.option(
    "--sweep", metavar="RATE,...", help="Also run at each link capacity, such as 110G,1.3x."
)
@click.option("--html", **_FILE, help="Write a report with plots.")
@click.option("--csv", **_FILE, help="Write a row for each policy.")
@click.option(
    "--write-trace",
    "trace_out",
    **_FILE,
    help="Write the scenario's requests. Without --policy, do only that.",
)
@click.option(
    "--workers",
    type=click.IntRange(1, 1024),
    metavar="N",
    help="Processes.  [default: one for each core]",
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on a Dask cluster: tcp://HOST:8786.")
@json_option
def simulate(
    policies: tuple[str, ...],
    free_link_weight: FreeLinkWeight,
    solver: Solver,
    sweep: str | None,
    html: Path | None,
    csv: Path | None,
    trace_out: Path | None,
    workers: int | None,
    scheduler: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Compare policies on a scenario or a trace, with the code that the controller runs.

    Every policy gets the same requests and failures. The baseline, which never throttles, and an
    upper bound on any policy's profit are always in the report.

    \b
    Examples:
      provisioner simulate --scenario B --policy provisioner lp-k10 --html b.html
      provisioner simulate --topology mine.graphml --peak-crunch 5% --days 30
      provisioner simulate --topology mine.json --requests march.csv
      provisioner simulate --policy baseline --sweep 110G,120G,130G
    """
    study = Study(**options)
    names = [name for each in policies for name in each.split(",")]
    with within("--policy"):
        asked = (notation.contender(name, free_link_weight) for name in names or ["provisioner"])
        contenders = list(dict.fromkeys(asked))
    swept = _swept(contenders, sweep) if sweep is not None else []
    _check_outputs(study, html, csv, trace_out)
    workload = replace(study.workload(), solver=solver)
    for warning in study.warnings:
        click.echo(f"warning: {printable(warning)}", err=True)

    with _workers(workload, workers, scheduler) as execute, progress_bar() as bar:
        workload = study.calibrated(workload, _watched(execute, bar, "Finding the load"))
        if trace_out and isinstance(workload.source, Traffic):
            write_trace(trace_out, trace_rows(workload.source, workload.days))
            if not (names or sweep or html or csv or as_json):
                return
        everyone = [*contenders, *(each for point in swept for each in point)]
        comparison = compare(workload, everyone, _watched(execute, bar, "Simulating"))
    setup = study.setup(workload)
    if free_link_weight != "zero":
        setup["free_link_weight"] = free_link_weight
    if solver != "builtin":
        setup["solver"] = solver
    _deliver(report_of(comparison, contenders, swept, setup, study.warnings), as_json, html, csv)


def _swept(contenders: list[Contender], sweep: str) -> list[list[Contender]]:
    with within("--sweep"):
        capacities = dict.fromkeys(map(notation.capacity, sweep.split(",")))
    plain = dict.fromkeys(each._replace(capacity=None) for each in (BASELINE, *contenders))
    return [[each._replace(capacity=capacity) for each in plain] for capacity in capacities]


def _check_outputs(study: Study, html: Path | None, csv: Path | None, trace: Path | None) -> None:
    """Refuse now what would fail after a long run, or replace a file that the run needs."""
    if trace and study.requests:
        raise InputError("this writes a scenario, so it cannot go with --requests", "--write-trace")
    inputs = (Path(study.topology), study.requests, study.demands, study.service_classes)
    taken = {path.resolve() for path in inputs if path and path.exists()}
    for option, path in (("--html", html), ("--csv", csv), ("--write-trace", trace)):
        if path is None or (path.exists() and not path.is_file()):
            continue
        target = path.resolve()
        if target in taken:
            raise InputError(f"{path} is also named by another option", option)
        if not (target.parent.is_dir() and os.access(target.parent, os.W_OK)):
            raise InputError(f"{path.parent} is not a folder that can be written to", option)
        taken.add(target)


def _workers(
    workload: Workload, count: int | None, scheduler: str | None
) -> AbstractContextManager[Execute]:
    if scheduler is not None:
        if count:
            raise InputError("give --workers or --scheduler, not both")
        return dask_workers(scheduler)
    requests, _ = workload.source.size(workload.days)
    return local_workers(count or (cores() if requests > _WORTH_A_PROCESS else 1))


def _watched(execute: Execute, bar: Progress, description: str) -> Execute:
    def watched(jobs: Sequence[Job]) -> Iterator[Any]:
        task = bar.add_task(description, total=len(jobs))
        try:
            for result in execute(jobs):
                bar.advance(task)
                yield result
        except BrokenExecutor:
            raise click.ClickException("a worker was killed; is there memory for it?") from None
        bar.remove_task(task)

    return watched


def _deliver(report: Report, as_json: bool, html: Path | None, csv: Path | None) -> None:
    """Print first: the figures of a long run then outlive a full disk."""
    if as_json:
        print_json(asdict(report))
    else:
        _print_tables(report)
    if csv:
        with writing(csv) as file:
            file.write(as_csv(report))
    if html:
        from provisioner_app.simulation.report.page import as_html  # matplotlib is slow to load.

        with writing(html) as file:
            file.write(as_html(report))


def _print_tables(report: Report) -> None:
    print_paragraph(tables.heading(report))
    for make in (tables.earnings, tables.requests, tables.failures, tables.sweep):
        title, (first, *others), rows = make(report)
        if rows:
            click.echo(f"\n{title}")
            print_table([first.upper(), *(f">{each.upper()}" for each in others)], rows)
    click.echo()
    print_paragraph(" ".join(tables.notes(report)))
