"""A report as one HTML file that loads nothing else."""

from base64 import b64encode
from collections.abc import Iterable
from dataclasses import dataclass
from importlib.resources import files

from jinja2 import Environment, StrictUndefined

from provisioner_app import __version__
from provisioner_app.simulation.report import tables
from provisioner_app.simulation.report.drawing import Plot, drawn
from provisioner_app.simulation.report.plots import PLOTS
from provisioner_app.simulation.results import Report


@dataclass(frozen=True)
class Page:
    """What a command's report says, from the top down. Tables with no rows are left out."""

    command: str
    title: str
    heading: str
    warnings: Iterable[str]
    summary: Iterable[tables.Table]
    notes: Iterable[str]
    plots: Iterable[Plot]
    details: Iterable[tables.Table]

    def html(self) -> str:
        environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
        environment.filters["base64"] = lambda data: b64encode(data).decode()
        template = files(__package__).joinpath("page.html.j2").read_text(encoding="utf-8")
        return environment.from_string(template).render(vars(self), version=__version__)


def as_html(report: Report) -> str:
    details = (
        tables.requests,
        tables.delays,
        tables.failures,
        tables.protection,
        tables.sweep,
        tables.classes,
        tables.pairs,
    )
    return Page(
        "simulate",
        "What throttling earns",
        tables.heading(report.setup),
        report.warnings,
        [tables.earnings(report)],
        tables.notes(report),
        drawn(report, PLOTS),
        [make(report) for make in details],
    ).html()
