"""The table of the connections that a reload, a maintenance window or a failure affects."""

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
    path = "-".join(each["path"])
    rates = f"from {format_rate(each['previous_bps'])} to {format_rate(each['bandwidth_bps'])}"
    detail = {
        "moved": f"to its backup, {path}" if each.get("by") == "failover" else f"to {path}",
        "unprotected": f"on {path}, with no backup",
        "dropped": "it would wait for a path",
        "at risk": "it might lose its path, or miss its start or deadline",
    }.get(effect, rates)
    return (each["why"] or detail) + (" (a booking)" if each["is_booking"] else "")
