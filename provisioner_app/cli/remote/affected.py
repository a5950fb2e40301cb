"""The table of the connections that a reload or a maintenance window affects."""

from collections.abc import Mapping, Sequence

import click

from provisioner_app.cli.common.output import print_table
from provisioner_app.client.results import Affected
from provisioner_app.formats.values.rates import format_rate


def print_affected(by_effect: Mapping[str, Sequence[Affected]]) -> None:
    rows = [
        (each["id"], each["name"], each["tenant"], effect, _detail(effect, each))
        for effect, affected in by_effect.items()
        for each in affected
    ]
    if rows:
        click.echo()
        print_table((">ID", "NAME", "TENANT", "EFFECT", "DETAIL"), rows, hide_empty=True)
    else:
        click.echo("No connection is affected.")


def _detail(effect: str, each: Affected) -> str:
    detail = f"from {format_rate(each['previous_bps'])} to {format_rate(each['bandwidth_bps'])}"
    if effect == "moved":
        detail = f"to {'-'.join(each['path'])}"
    return (each["why"] or detail) + (" (a booking)" if each["is_booking"] else "")
