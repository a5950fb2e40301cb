"""A report as plain rows, and as CSV."""

import csv
import io
from dataclasses import fields
from typing import Any

from provisioner_app.formats.trace.cells import needs_guard
from provisioner_app.simulation.results import Report, Result

_NESTED = {"classes", "methods", "crunch_through_day"}
_COLUMNS = [each.name for each in fields(Result) if each.name not in _NESTED]


def rows_of(report: Report) -> list[dict[str, Any]]:
    """A row for each policy, the bound and each point of a sweep, with the JSON's plain fields."""
    swept = [each for point in report.sweep for each in point.results]
    results = [*report.with_baseline(), report.bound, *swept]
    return [{name: getattr(each, name, None) for name in _COLUMNS} for each in results]


def as_csv(report: Report) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, _COLUMNS, lineterminator="\n")
    writer.writeheader()
    for row in rows_of(report):  # A policy may be named after any file.
        writer.writerow(row | {"policy": "'" * needs_guard(row["policy"]) + row["policy"]})
    return text.getvalue()
