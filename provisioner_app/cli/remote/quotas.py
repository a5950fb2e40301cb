"""`provisioner quotas`."""

from collections.abc import Callable

import click

from provisioner_app.cli.common.client import with_client
from provisioner_app.cli.common.output import json_option, print_json, print_table
from provisioner_app.client import Client, QuotaUse
from provisioner_app.formats.values.rates import format_rate

_HEADINGS = ("TENANT", ">REQUESTED", ">PEAK", ">CONNECTIONS", ">PEAK", ">BOOKINGS")


@click.command()
@click.option("--tenant", metavar="NAME", help="Only this tenant.")
@json_option
@with_client
def quotas(client: Client, tenant: str | None, as_json: bool) -> None:
    """Show how much of its quota each tenant uses. A tenant sees its own.

    A quota counts requested rates, so a throttled connection counts in full. PEAK is the most at
    any one time from now on, with the bookings.

    \b
    Examples:
      provisioner quotas
      provisioner quotas --tenant acme --json
    """
    found = client.quotas(tenant)
    if as_json:
        print_json({"quotas": found})
    elif found:
        print_table(_HEADINGS, map(_row, found))
    else:
        click.echo("No tenants.")


def _row(use: QuotaUse) -> tuple[object, ...]:
    return (
        use["tenant"],
        _of(use["requested_bps"], use["max_bandwidth"], format_rate),
        format_rate(use["peak_requested_bps"]),
        _of(use["connections"], use["max_connections"], str),
        use["peak_connections"],
        use["bookings"],
    )


def _of(used: int, limit: int | None, in_words: Callable[[int], str]) -> str:
    return in_words(used) if limit is None else f"{in_words(used)} of {in_words(limit)}"
