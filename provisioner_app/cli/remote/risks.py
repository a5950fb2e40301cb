"""`provisioner risks`."""

from typing import Any, Final

import click

from provisioner_app.cli.common.client import with_client
from provisioner_app.cli.common.output import json_option, print_json, print_paragraph, print_table
from provisioner_app.cli.common.terms import DURATION
from provisioner_app.cli.remote.affected import print_affected
from provisioner_app.client import Client, RiskReport
from provisioner_app.client.results import FailureRisk
from provisioner_app.formats.values.money import amount

_HEADINGS = (
    *("KIND", "FAILURE OF", ">LOSS/S", ">DROPPED", ">AT RISK", ">THROTTLED"),
    *(">FAILED OVER", ">REROUTED", ">UNPROTECTED"),
)
_EFFECTS: Final = "dropped", "at_risk", "moved", "throttled", "unprotected"
_WORST, _MOST_FAILURES, _MOST_LISTED = 20, 10_000, 1000


@click.command()
@click.argument("name", required=False)
@click.option("--kind", type=click.Choice(["link", "node", "risk_group"]), help="Only these.")
@click.option(
    "--worst",
    type=click.IntRange(1, _MOST_FAILURES),
    metavar="N",
    help=f"Only the N worst.  [default: {_WORST}, and all with --json]",
)
@click.option(
    "--wait",
    "wait_s",
    type=DURATION,
    default="3s",
    show_default=True,
    help="How long the controller may work on it, up to 20s.",
)
@json_option
@with_client
def risks(client: Client, worst: int | None, as_json: bool, **asked: Any) -> None:
    """Show what the failure of each link, node and risk group would do now, worst first.

    LOSS/S is the revenue that would be lost each second. A DROPPED connection would have no path
    until the repair, and an UNPROTECTED one no backup. With the NAME of a link, a node or a risk
    group, it lists the connections.

    \b
    Examples:
      provisioner risks
      provisioner risks --kind node --worst 5
      provisioner risks 6-9
    """
    if asked["name"] or not as_json:
        asked["listed"] = _MOST_LISTED if asked["name"] else 0
    found = client.risks(limit=worst or (_MOST_FAILURES if as_json else _WORST), **asked)
    if as_json:
        print_json(found)
    else:
        _print_report(found, in_detail=bool(asked["name"]))


def _print_report(found: RiskReport, in_detail: bool) -> None:
    harmful = [each for each in found["risks"] if any((each["counts"] or {}).values())]
    if harmful:
        print_table(_HEADINGS, map(_row, harmful), hide_empty=True)
    elif found["complete"]:
        click.echo("No connection would be affected.")
    for each in harmful if in_detail else ():
        print_affected({effect.replace("_", " "): each[effect] for effect in _EFFECTS})
    if len(harmful) == len(found["risks"]) < found["total"]:
        click.echo(f"These are the worst {len(harmful):,} of {found['total']:,} failures.")
    if not found["complete"]:
        print_paragraph(
            f"There was time to assess only {found['assessed']:,} of {found['total']:,} failures, "
            "beginning with those that carry most revenue. Give a longer --wait, or run it again."
        )


def _row(risk: FailureRisk) -> tuple[object, ...]:
    counts = risk["counts"] or {}
    rerouted = counts["moved"] - counts["failed_over"]
    figures = [counts[name] for name in ("dropped", "at_risk", "throttled", "failed_over")]
    shown = (count or None for count in (*figures, rerouted, counts["unprotected"]))
    return risk["kind"].replace("_", " "), risk["name"], amount(risk["loss_per_s"] or 0), *shown
