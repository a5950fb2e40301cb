"""A report as CSV."""

import csv
import io
from dataclasses import fields

from provisioner_app.simulation.results import Report, Result

_NESTED = {"classes", "methods", "crunch_through_day"}


def as_csv(report: Report) -> str:
    """A row for each policy, the bound and each point of a sweep, with the JSON's plain fields."""
    columns = [each.name for each in fields(Result) if each.name not in _NESTED]
    text = io.StringIO()
    writer = csv.DictWriter(text, columns, extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    swept = [each for point in report.sweep for each in point.results]
    writer.writerows(map(vars, [*report.with_baseline(), report.bound, *swept]))
    return text.getvalue()
