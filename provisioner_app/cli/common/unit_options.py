"""The options that supply what a file leaves out: a unit, or the capacity of links."""

import click

from provisioner_app.cli.common.options import Decorator
from provisioner_app.formats.files.documents import within
from provisioner_app.formats.values.rates import known_unit


def _checked(_: click.Context, option: click.Parameter, unit: str | None) -> str | None:
    with within(option.opts[0]):
        return None if unit is None else known_unit(unit)


def _unit_option(name: str, numbers: str) -> Decorator:
    text = f"For {numbers} that have no unit, such as Mbps."
    return click.option(name, metavar="UNIT", callback=_checked, help=text)


capacity_option = click.option(
    "--capacity", metavar="RATE", help="For links that have none, such as 10Gbps."
)
capacity_unit_option = _unit_option("--capacity-unit", "a topology's capacities")
bandwidth_unit_option = _unit_option("--bandwidth-unit", "a trace's rates")
