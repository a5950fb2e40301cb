"""`provisioner reload`."""

from typing import Final

import click

from provisioner_app.cli.common.client import Exit, with_client
from provisioner_app.cli.common.output import json_option, print_json, print_table, warn
from provisioner_app.cli.remote.affected import print_affected
from provisioner_app.client import Client, ReloadRefusedError, ReloadReport


@click.command()
@click.option("--dry-run", is_flag=True, help="Show what would change, and change nothing.")
@click.option("--force", is_flag=True, help="Drop the connections or backups that cannot be kept.")
@json_option
@with_client
def reload(client: Client, dry_run: bool, force: bool, as_json: bool) -> int:
    """Have the controller read its topology, classes and tokens again.

    It applies all of the change or none of it. If that would drop a connection or a booking, or
    leave a protected one with no backup, the reload is refused, and the exit code is 1.

    \b
    Examples:
      provisioner reload --dry-run
      provisioner reload
    """
    is_refused = False
    try:
        report = client.reload(dry_run=dry_run, force=force)
    except ReloadRefusedError as refusal:
        report, is_refused = refusal.report, True
    if as_json:
        print_json(report)
    else:
        _print_report(report, is_refused)
    return Exit.NEGATIVE if is_refused else 0


def _print_report(report: ReloadReport, is_refused: bool) -> None:
    if is_refused:
        lost = "connections" if report["dropped"] else "backups"
        click.echo(f"Refused: it would drop {lost}. Nothing has changed. --force would do this:")
    elif not report["changes"]:
        click.echo("The topology and the classes have not changed.")
    elif report["applied"]:
        click.echo("Reloaded.")
    else:
        click.echo("Dry run. Nothing has changed, but this is what would happen:")
    if report["changes"]:
        rows = ((x["kind"], x["id"], x["change"], x["detail"]) for x in report["changes"])
        print_table(("KIND", "ID", "CHANGE", "DETAIL"), rows, hide_empty=True)
        effects: Final = "dropped", "unprotected", "moved", "throttled", "raised"
        print_affected({effect: report[effect] for effect in effects})
    warn(*report["warnings"])
    if report["needs_restart"]:
        warn(f"these settings change only at a restart: {', '.join(report['needs_restart'])}")
