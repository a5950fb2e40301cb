"""`provisioner calendar`."""

import time
from datetime import datetime

import click

from provisioner_app.cli.common.client import with_client
from provisioner_app.cli.common.output import (
    json_option,
    moment,
    print_json,
    print_paragraph,
    print_table,
)
from provisioner_app.cli.remote.connection_text import HEADINGS, row_of
from provisioner_app.cli.remote.maintenance import print_windows
from provisioner_app.client import Client, Overview
from provisioner_app.client.results import CalendarRow
from provisioner_app.formats.values.rates import format_rate

_HOUR_S, _DAY_S = 3600, 86_400
_KEY = "Each cell is the peak of the guaranteed minimums. M is maintenance, and ! is at risk."


@click.command()
@click.argument("link", required=False)
@click.option("--days", type=click.IntRange(1, 200), help="Show this many days.  [default: 7]")
@click.option("--hours", type=click.IntRange(1, 200), help="Show this many hours instead.")
@click.option("--all", "show_all", is_flag=True, help="Show the links with nothing on them too.")
@json_option
@with_client
def calendar(
    client: Client,
    link: str | None,
    days: int | None,
    hours: int | None,
    show_all: bool,
    as_json: bool,
) -> None:
    """Show what is booked on each link over the coming days, with maintenance and what is at risk.

    What backups claim counts as guaranteed. With a LINK or a named port, it shows every time at
    which the guarantees there change. A tenant sees only its own connections.

    \b
    Examples:
      provisioner calendar
      provisioner calendar --hours 12
      provisioner calendar 6-9
    """
    if sum(map(bool, (link, days, hours))) > 1:
        raise click.UsageError("give only one of LINK, --days and --hours")
    if link:
        _print_steps(client, link, as_json)
        return
    hour = datetime.now().replace(minute=0, second=0, microsecond=0)
    first_s = (hour if hours else hour.replace(hour=0)).timestamp()
    found = client.overview(
        first_s, period_s=_HOUR_S if hours else _DAY_S, periods=hours or days or 7
    )
    if as_json:
        print_json(found)
    else:
        _print_overview(found, show_all, by_hour=bool(hours))


def _print_overview(found: Overview, show_all: bool, by_hour: bool) -> None:
    # A day is named by its middle, since the clocks may change by an hour on the way.
    form, offset_s = ("%H:%M", 0) if by_hour else ("%a %d", _DAY_S / 2)
    periods = [time.strftime(f">{form}", time.localtime(x + offset_s)) for x in found["times"][:-1]]
    shown = [
        x for x in found["links"] if show_all or any(x["guaranteed_bps"] + x["in_maintenance"])
    ]
    if shown:
        print_table(("LINK", ">CAPACITY", *periods), map(_cells, shown))
        print_paragraph(_KEY)
    else:
        click.echo("Nothing is booked in that time.")
    if found["maintenance"]:
        click.echo()
        print_windows(found["maintenance"])
    if found["at_risk"]:
        listed, total = len(found["at_risk"]), found["at_risk_total"]
        click.echo("\nAt risk:" if listed == total else f"\nAt risk, {listed} of {total:,}:")
        print_table(HEADINGS, map(row_of, found["at_risk"]), hide_empty=True)


def _cells(row: CalendarRow) -> list[str]:
    capacity_bps = row["capacity_bps"]
    periods = zip(row["guaranteed_bps"], row["in_maintenance"], row["at_risk"], strict=True)
    cells = [row["id"], format_rate(capacity_bps)]
    for bps, in_maintenance, at_risk in periods:
        # Rounded so that only an empty link shows nothing, and only a full one 100.
        percent = f"{max(1, 100 * bps // capacity_bps)}%" if bps else ""
        cells.append(f"{'M' * in_maintenance}{'!' * bool(at_risk)} {percent}".strip())
    return cells


def _print_steps(client: Client, link: str, as_json: bool) -> None:
    found = client.calendar(link)
    if as_json:
        print_json(found)
        return
    has_backups = any(x.get("backup_bps") for x in found["steps"])
    rows = (
        (
            moment(x["time"]),
            format_rate(x["live_bps"]),
            format_rate(x["booked_bps"]),
            format_rate(x["backup_bps"]) if has_backups else None,
        )
        for x in found["steps"]
    )
    print_table(("FROM", ">RUNNING", ">BOOKED", ">BACKUPS"), rows, hide_empty=True)
    if found["truncated"]:
        click.echo("Later changes are left out.")
