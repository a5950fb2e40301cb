"""A report as one HTML file that loads nothing else."""

from base64 import b64encode
from importlib.resources import files

from jinja2 import Environment, StrictUndefined

from provisioner_app import __version__
from provisioner_app.simulation.report import tables
from provisioner_app.simulation.report.plots import plots
from provisioner_app.simulation.results import Report


def as_html(report: Report) -> str:
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters["base64"] = lambda data: b64encode(data).decode()
    template = files(__package__).joinpath("page.html.j2").read_text(encoding="utf-8")
    details = (tables.requests, tables.failures, tables.sweep, tables.classes, tables.pairs)
    return environment.from_string(template).render(
        report=report,
        heading=tables.heading(report),
        earnings=tables.earnings(report),
        notes=tables.notes(report),
        plots=plots(report),
        details=[table for make in details if (table := make(report)).rows],
        version=__version__,
    )
