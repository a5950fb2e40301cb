"""The options about a network and its traffic, which `simulate` and `plan` share."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click

from provisioner_app.cli.common.options import together
from provisioner_app.cli.common.unit_options import (
    bandwidth_unit_option,
    capacity_option,
    capacity_unit_option,
)
from provisioner_app.core.errors import InputError
from provisioner_app.simulation.study import DEFAULT_DAYS, DEFAULT_SCENARIO, RANGES, Study
from provisioner_app.simulation.workload.traffic import SCENARIOS

FILE: dict[str, Any] = {"type": click.Path(path_type=Path, dir_okay=False), "metavar": "FILE"}


class Between(click.ParamType):  # type: ignore[type-arg]
    """A number in a range. Unlike `click.FloatRange`, it refuses nan and takes a percentage."""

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


study_options = together(
    click.option(
        "--topology", default="usnet", show_default=True, metavar="FILE", help="In any format."
    ),
    capacity_option,
    capacity_unit_option,
    click.option(
        "--requests", **FILE, help="A trace in CSV or JSON Lines, in place of a scenario."
    ),
    bandwidth_unit_option,
    click.option(
        "--scenario",
        type=click.Choice(list(SCENARIOS), case_sensitive=False),
        metavar="A|B|C",
        help=f"A mild, a sharp or a long daily crunch.  [default: {DEFAULT_SCENARIO}]",
    ),
    click.option(
        "--days",
        type=click.IntRange(*RANGES["days"]),
        metavar="N",
        help=f"How many to simulate.  [default: {DEFAULT_DAYS}]",
    ),
    click.option(
        "--seed",
        type=click.IntRange(*RANGES["seed"]),
        default=1,
        show_default=True,
        metavar="N",
        help="The same seed gives the same numbers.",
    ),
    click.option(
        "--peak-crunch",
        type=Between(*RANGES["peak_crunch"]),
        metavar="SHARE",
        help="Scale the traffic until the baseline's peak is this, such as 5%.",
    ),
    click.option("--load", type=Between(*RANGES["load"]), help="Multiply the rate of arrivals."),
    click.option(
        "--size-scale",
        type=Between(*RANGES["size_scale"]),
        help="Multiply the bandwidth of requests.",
    ),
    click.option(
        "--demands",
        type=click.Path(path_type=Path),
        metavar="FILE",
        help="A matrix, a series of them or an SNDlib file to draw the pairs of nodes from.",
    ),
    click.option(
        "--demand-step",
        metavar="DURATION|file",
        help="Follow the series through time, with a matrix every 5m, say, or at the file's times.",
    ),
    click.option(
        "--surge",
        multiple=True,
        metavar="AT,FOR,X[,NODE]",
        help="Every day, X times the requests for a while, such as 18:00,1h,5.",
    ),
    click.option(
        "--cut",
        multiple=True,
        metavar="WHAT,AT,FOR",
        help="Every day, a link, node or risk group fails for a while, such as 9-12,11:00,2h.",
    ),
    click.option(
        "--random-cuts",
        multiple=True,
        metavar="N,FOR[,KIND]",
        help="N failures a day on average, such as 0.5,4h. KIND is link, node or risk_group.",
    ),
    click.option(
        "--protect",
        multiple=True,
        metavar="CLASS",
        help="Give this class's requests a backup path, such as interactive.",
    ),
    click.option(
        "--max-delay",
        multiple=True,
        metavar="CLASS,MS",
        help="Limit the delay of this class's paths, such as interactive,20ms.",
    ),
    click.option("--service-classes", **FILE, help="Your own classes, as for the controller."),
    click.option(
        "--price-scale",
        type=Between(*RANGES["price_scale"]),
        default=1.0,
        help="Multiply every price and penalty.",
    ),
    click.option(
        "--movable", is_flag=True, help="Let unprotected connections be moved to make room."
    ),
    click.option(
        "--start-within",
        metavar="DURATION",
        help="Let background requests start this late, such as 2h.",
    ),
    click.option(
        "--as-transfers",
        type=Between(*RANGES["as_transfers"]),
        help="Make background requests transfers, due within X times their duration.",
    ),
)


def check_outputs(study: Study, outputs: Mapping[str, Path | None]) -> None:
    """Refuse, before a long run, an output that cannot be written or would replace an input."""
    inputs = (Path(str(study.topology)), study.requests, study.demands, study.service_classes)
    taken = {path.resolve() for path in inputs if isinstance(path, Path) and path.exists()}
    for option, path in outputs.items():
        if path is None or (path.exists() and not path.is_file()):
            continue
        target = path.resolve()
        if target in taken:
            raise InputError(f"{path} is also named by another option", option)
        if not (target.parent.is_dir() and os.access(target.parent, os.W_OK)):
            raise InputError(f"{path.parent} is not a folder that can be written to", option)
        taken.add(target)
