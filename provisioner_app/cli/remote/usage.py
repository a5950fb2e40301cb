"""`provisioner usage`."""

import re
from functools import partial
from math import fsum
from typing import Any

import click

from provisioner_app.cli.common.client import with_client
from provisioner_app.cli.common.options import Parsed
from provisioner_app.cli.common.output import json_option, moment, print_json, print_table, warn
from provisioner_app.client import Client
from provisioner_app.core.errors import InputError
from provisioner_app.formats.usage_csv import usage_lines
from provisioner_app.formats.values.durations import format_duration
from provisioner_app.formats.values.money import amount
from provisioner_app.formats.values.times import parse_time

_HEADINGS = (
    *(">ID", "NAME", "TENANT", "FROM", "TO"),
    *(">GBIT", ">THROTTLED", ">WAITING", ">REVENUE", "NOTE"),
)
_TIME = Parsed("time", partial(parse_time, local=True))


def _month(text: str) -> tuple[float, float]:
    if not re.fullmatch("[0-9]{4}-(0[1-9]|1[0-2])", text):
        raise InputError(f"{text!r} is not a month such as 2026-11")
    year, month = map(int, text.split("-"))
    following = f"{year + month // 12:04}-{month % 12 + 1:02}"
    return parse_time(f"{text}-01", local=True), parse_time(f"{following}-01", local=True)


@click.command()
@click.option("--from", "from_s", type=_TIME, help="2026-11-01, 2026-11-01T09:30 or with a zone.")
@click.option("--to", "to_s", type=_TIME, help="Up to but not at this time.  [default: now]")
@click.option("--month", type=Parsed("month", _month), help="Or a whole month: 2026-11.")
@click.option("--tenant", metavar="NAME", help="Only this tenant's connections.")
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV.")
@json_option
@with_client
def usage(
    client: Client,
    from_s: float | None,
    to_s: float | None,
    month: tuple[float, float] | None,
    tenant: str | None,
    as_csv: bool,
    as_json: bool,
) -> None:
    """Show what each connection has used, live or ended. Times with no zone are local.

    \b
    Examples:
      provisioner usage
      provisioner usage --month 2026-11 --tenant acme --csv > acme.csv
    """
    if as_csv and as_json:
        raise click.UsageError("give --csv or --json, not both")
    if month and (from_s, to_s) != (None, None):
        raise click.UsageError("give --month, or --from and --to, not both")
    from_s, to_s = month or (from_s, to_s)
    rows, complete_from = client.usage(from_s, to_s, tenant=tenant)
    if complete_from > max(0, from_s or 0):
        warn(f"usage from before {moment(complete_from)} is not on record")
    if as_csv:
        for line in usage_lines(rows):
            click.echo(line.encode(), nl=False)  # As bytes, so that it is UTF-8 in any locale.
    elif as_json:
        print_json({"usage": list(rows), "complete_from": complete_from})
    else:
        _print_with_total(list(rows))


def _print_with_total(rows: list[Any]) -> None:
    if not rows:
        click.echo("No usage.")
        return
    summed = ("booked_gbit", "throttled_s", "waiting_s", "revenue")
    total = {name: fsum(row[name] for row in rows) for name in summed}
    lines: list[tuple[object, ...]] = [
        (row["connection_id"], row["name"], row["tenant"], moment(row["from"]), moment(row["to"]))
        for row in rows
    ]
    lines.append(("Total", None, None, None, None))
    figures = map(_figures, [*rows, total])
    print_table(_HEADINGS, [(*a, *b) for a, b in zip(lines, figures, strict=True)], hide_empty=True)


def _figures(row: Any) -> tuple[object, ...]:
    throttled, waiting = format_duration(row["throttled_s"]), format_duration(row["waiting_s"])
    return amount(row["booked_gbit"]), throttled, waiting, amount(row["revenue"]), _note(row)


def _note(row: Any) -> str | None:
    if row.get("kind") == "cancellation":
        return "cancellation charge"
    if row.get("missed") == "start":
        return f"missed its start by {format_duration(row['late_s'])}"
    return "missed its deadline" if row.get("missed") else None
