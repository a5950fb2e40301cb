"""`provisioner simulate`."""

from dataclasses import replace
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
from provisioner_app.cli.offline.study_options import FILE, check_outputs, study_options
from provisioner_app.cli.offline.worker_options import with_progress, worker_options, workers_for
from provisioner_app.core.errors import InputError
from provisioner_app.custom.loading import is_file
from provisioner_app.custom.parameters import split_parameters
from provisioner_app.formats.files.documents import within
from provisioner_app.formats.files.text import writing
from provisioner_app.formats.trace import write_trace
from provisioner_app.policies import NAMES, FreeLinkWeight, Solver
from provisioner_app.simulation import notation
from provisioner_app.simulation.report import tables
from provisioner_app.simulation.report.csv_file import as_csv
from provisioner_app.simulation.results import Report, report_of
from provisioner_app.simulation.runs.experiment import compare
from provisioner_app.simulation.runs.jobs import BASELINE, Contender
from provisioner_app.simulation.study import Study
from provisioner_app.simulation.workload.trace import trace_rows
from provisioner_app.simulation.workload.traffic import Traffic


class _PoliciesInARow(click.Command):
    """Reads `--policy a b` as `--policy a --policy b`, which click has no setting for."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        spelled_out: list[str] = []
        for word in args:
            if spelled_out[-2:-1] == ["--policy"] and not word.startswith("-"):
                spelled_out.append("--policy")
            spelled_out.append(word)
        return super().parse_args(ctx, spelled_out)


@click.command(cls=_PoliciesInARow)
@click.option(
    "--policy",
    "policies",
    multiple=True,
    metavar="POLICY...",
    help=f"{NAMES}; or your own FILE.py[:NAME=VALUE]. Add @130G or @1.3x for other link "
    "capacities.  [default: provisioner]",
)
@free_link_weight_option
@solver_option("builtin")
@study_options
@click.option(
    "--sweep", metavar="RATE,...", help="Also run at each link capacity, such as 110G,1.3x."
)
@click.option("--html", **FILE, help="Write a report with plots.")
@click.option("--csv", **FILE, help="Write a row for each policy.")
@click.option(
    "--write-trace",
    "trace_out",
    **FILE,
    help="Write the scenario's requests. Without --policy, do only that.",
)
@worker_options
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
    names = [name for each in policies for name in _split(each)]
    with within("--policy"):
        contenders = notation.contenders(names or ["provisioner"], free_link_weight)
    swept = _swept(contenders, sweep) if sweep is not None else []
    if trace_out and study.requests:
        raise InputError("this writes a scenario, so it cannot go with --requests", "--write-trace")
    check_outputs(study, {"--html": html, "--csv": csv, "--write-trace": trace_out})
    workload = replace(study.workload(), solver=solver)
    warn(*study.warnings)

    with workers_for(workload, workers, scheduler) as execute, progress_bar() as bar:
        workload = study.calibrated(workload, with_progress(execute, bar, "Finding the load"))
        if trace_out and isinstance(workload.source, Traffic):
            write_trace(trace_out, trace_rows(workload.source, workload.days))
            if not (names or sweep or html or csv or as_json):
                return
        everyone = [*contenders, *(each for point in swept for each in point)]
        comparison = compare(workload, everyone, with_progress(execute, bar, "Simulating"))
    setup = study.setup(workload, free_link_weight)
    _deliver(report_of(comparison, contenders, swept, setup, study.warnings), as_json, html, csv)


def _split(policies: str) -> list[str]:
    name, _ = split_parameters(policies)
    return (
        [policies] if "," in name and is_file(name) and Path(name).exists() else policies.split(",")
    )


def _swept(contenders: list[Contender], sweep: str) -> list[list[Contender]]:
    with within("--sweep"):
        capacities = dict.fromkeys(map(notation.capacity, sweep.split(",")))
    plain = dict.fromkeys(each._replace(capacity=None) for each in (BASELINE, *contenders))
    return [[each._replace(capacity=capacity) for each in plain] for capacity in capacities]


def _deliver(report: Report, as_json: bool, html: Path | None, csv: Path | None) -> None:
    shown = (
        *(tables.earnings, tables.pairs, tables.requests),
        *(tables.delays, tables.failures, tables.protection, tables.sweep),
    )
    print_report(report, (make(report) for make in shown), tables.notes(report), as_json)
    if csv:
        with writing(csv) as file:
            file.write(as_csv(report))
    if html:
        from provisioner_app.simulation.report.page import as_html  # matplotlib is slow to load.

        with writing(html) as file:
            file.write(as_html(report))
