"""`provisioner maintenance`."""

from collections.abc import Iterable
from datetime import datetime
from typing import Final

import click

from provisioner_app.cli.common.client import with_client
from provisioner_app.cli.common.output import (
    json_option,
    moment,
    print_fields,
    print_json,
    print_paragraph,
    print_table,
    when,
)
from provisioner_app.cli.common.terms import DURATION, TIME, TIMES_HELP
from provisioner_app.cli.remote.affected import print_affected
from provisioner_app.client import Announcement, Client, Maintenance


@click.command(epilog=TIMES_HELP)
@click.option("--link", "links", metavar="LINK", multiple=True, help="A link. May be repeated.")
@click.option("--node", "nodes", metavar="NODE", multiple=True, help="A node. May be repeated.")
@click.option("--start-at", type=TIME, help="When the work starts.  [default: now]")
@click.option("--duration", "duration_s", type=DURATION, help="How long it takes, as in 2h.")
@click.option("--name", help="What the work is. Tenants see it.")
@click.option("--dry-run", is_flag=True, help="Show whom it would affect, and change nothing.")
@click.option(
    "--cancel", type=click.IntRange(1, 10**18 - 1), metavar="ID", help="Cancel a window, or end it."
)
@json_option
@with_client
def maintenance(
    client: Client,
    links: tuple[str, ...],
    nodes: tuple[str, ...],
    start_at: datetime | None,
    duration_s: float | None,
    name: str | None,
    dry_run: bool,
    cancel: int | None,
    as_json: bool,
) -> None:
    """List the maintenance windows, announce a window, or cancel one.

    During a window, its links and nodes may carry nothing. Bookings move off them at once, and
    running connections shortly before it starts.

    \b
    Examples:
      provisioner maintenance
      provisioner maintenance --link 6-9 --start-at "tomorrow 02:00" --duration 2h --dry-run
      provisioner maintenance --cancel 3
    """
    is_announcing = links or nodes or start_at or duration_s is not None or name or dry_run
    if cancel and is_announcing:
        raise click.UsageError("--cancel takes only the id of a window")
    if cancel:
        client.cancel_maintenance(cancel)
        if as_json:
            print_json({"cancelled": cancel})
        else:
            click.echo(f"Maintenance window {cancel} is cancelled.")
    elif not is_announcing:
        _print_list(client.maintenance(), as_json)
    elif duration_s is None or not (links or nodes):
        raise click.UsageError("a window needs --duration, and at least one --link or --node")
    else:
        announced = client.announce_maintenance(
            links=links,
            nodes=nodes,
            start_at=start_at,
            duration_s=duration_s,
            name=name,
            dry_run=dry_run,
        )
        (print_json if as_json else _print_announcement)(announced)


def subject_of(window: Maintenance) -> str:
    """As in "link A-B and node C"."""
    kinds = ("link", window["links"]), ("node", window["nodes"])
    return " and ".join(f"{kind}{'s' * (len(x) > 1)} {', '.join(x)}" for kind, x in kinds if x)


def print_windows(windows: Iterable[Maintenance]) -> None:
    rows = (
        (x["id"], subject_of(x), moment(x["start_at"]), moment(x["end_at"]), x["name"])
        for x in windows
    )
    print_table((">ID", "MAINTENANCE OF", "FROM", "UNTIL", "NAME"), rows, hide_empty=True)


def _print_list(windows: list[Maintenance], as_json: bool) -> None:
    if as_json:
        print_json({"maintenance": windows})
    elif windows:
        print_windows(windows)
    else:
        click.echo("No maintenance is planned.")


def _print_announcement(window: Announcement) -> None:
    if window["id"] is None:
        click.echo("Dry run. Nothing has changed, but this is what would happen:")
    else:
        print_paragraph(
            f"Maintenance window {window['id']} is announced, for {subject_of(window)}."
        )
    print_fields({"From": when(window["start_at"]), "Until": when(window["end_at"])})
    effects: Final = "stranded", "unprotected", "moved", "throttled"
    print_affected({effect: window[effect] for effect in effects})
