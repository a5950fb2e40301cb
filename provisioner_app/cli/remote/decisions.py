"""`provisioner decisions`."""

from typing import Any

import click

from provisioner_app.cli.common.client import with_client
from provisioner_app.cli.common.output import (
    json_option,
    moment,
    print_json,
    print_paragraph,
)
from provisioner_app.cli.remote.connection_text import format_delay, ports_of, quote_of
from provisioner_app.cli.remote.connections import connection_id, find
from provisioner_app.client import Client
from provisioner_app.formats.values.money import amount
from provisioner_app.formats.values.rates import format_rate


@click.command()
@click.argument("connection", required=False)
@click.option(
    "-n",
    "--last",
    type=click.IntRange(1, 10**9),
    default=20,
    metavar="N",
    help="How many.  [default: 20]",
)
@click.option("--crunched", is_flag=True, help="Only requests that did not fit.")
@click.option("--blocked", is_flag=True, help="Only requests that were blocked.")
@json_option
@with_client
def decisions(
    client: Client, connection: str | None, last: int, crunched: bool, blocked: bool, as_json: bool
) -> None:
    """Explain recent decisions, newest first.

    With CONNECTION, an id or a name, show only the decisions that placed, started, changed,
    throttled or moved it.

    \b
    Examples:
      provisioner decisions --crunched
      provisioner decisions backup
    """
    key = None
    if connection:  # An id works even after the connection ends.
        key = (
            connection_id(connection) if connection.isdecimal() else find(client, connection)["id"]
        )
    outcome = "blocked" if blocked else None
    found = client.decisions(key, crunched=crunched or None, outcome=outcome, limit=last)
    if as_json:
        print_json({"decisions": found})
        return
    for entry in found:
        print_paragraph(_headline(entry), f"{moment(entry['time'])}  ")
        print_paragraph(entry["decision"]["explanation"], "    ")
        is_ordered = entry["trigger"] in ("request", "change")
        if is_ordered and (quote := quote_of(entry["decision"], entry["trigger"] == "change")):
            print_paragraph(quote, "    ")
        if penalty := entry["decision"]["penalty"]:
            print_paragraph(f"This cost the operator a penalty of {amount(penalty)}.", "    ")
    if not found:
        click.echo("No decisions.")


def _headline(entry: Any) -> str:
    parts = entry["trigger"], entry["connection_id"], entry["name"] and f"({entry['name']})"
    who = " ".join(map(str, filter(None, parts)))
    starts = entry["decision"].get("starts_at")
    facts = (
        " to ".join(ports_of(entry)),
        format_rate(entry["requested_bps"]),
        entry["service_class"],
        entry["decision"].get("backup_path") and "protected",
        format_delay(entry["decision"].get("delay_ms")),
        entry["tenant"] and f"for {entry['tenant']}",
        starts and f"from {moment(starts)}",
    )
    return f"{who}: {', '.join(filter(None, facts))}"
