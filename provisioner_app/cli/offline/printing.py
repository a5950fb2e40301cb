"""How `simulate` and `plan` print their reports."""

from collections.abc import Iterable
from dataclasses import asdict
from typing import TYPE_CHECKING

import click

from provisioner_app.cli.common.output import print_json, print_paragraph, print_table
from provisioner_app.simulation.report.tables import Table, heading
from provisioner_app.simulation.results import Report

if TYPE_CHECKING:  # Only `plan` should wait for the planner to load.
    from provisioner_app.planning.results import CapacityPlan


def print_report(
    report: "Report | CapacityPlan", tables: Iterable[Table], notes: Iterable[str], as_json: bool
) -> None:
    """Call this before writing any file, so that a full disk cannot lose a long run's figures."""
    if as_json:
        print_json(asdict(report))
        return
    print_paragraph(heading(report.setup))
    for title, (first, *others), rows in tables:
        if rows:
            click.echo()
            print_paragraph(title)
            print_table([first.upper(), *(f">{each.upper()}" for each in others)], rows)
    click.echo()
    print_paragraph(" ".join(notes))
