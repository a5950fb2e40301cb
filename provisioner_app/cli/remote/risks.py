"""`provisioner risks`."""

import time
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
    *(">FAILED OVER", ">REROUTED", ">UNPROTECTED", "NOT ASSESSED"),
)
_EFFECTS: Final = "dropped", "at_risk", "moved", "throttled", "unprotected"
_WORST, _MOST_FAILURES, _MOST_LISTED = 20, 10_000, 1000
_ONE_CALL_S = 20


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
    default="10s",
    show_default=True,
    help="How long the controller may work on a large network.",
)
@json_option
@with_client
def risks(client: Client, worst: int | None, wait_s: float, as_json: bool, **asked: Any) -> None:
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
    asked["limit"] = worst or (_MOST_FAILURES if as_json else _WORST)
    end = time.monotonic() + wait_s
    found = client.risks(wait_s=min(wait_s, _ONE_CALL_S), **asked)
    while not found["complete"] and (left_s := end - time.monotonic()) > 0:
        found = client.risks(wait_s=min(left_s, _ONE_CALL_S), resume=True, **asked)
    if as_json:
        print_json(found)
    else:
        _print_report(found, in_detail=bool(asked["name"]))


def _print_report(found: RiskReport, in_detail: bool) -> None:
    harmful = [x for x in found["risks"] if x["counts"] is None or any(x["counts"].values())]
    if harmful:
        print_table(_HEADINGS, map(_row, harmful), hide_empty=True)
    else:
        click.echo("No connection would be affected.")
    for each in harmful if in_detail and found["complete"] else ():
        print_affected({effect.replace("_", " "): each[effect] for effect in _EFFECTS})
    if not found["complete"]:
        print_paragraph(
            f"There was time to assess only {found['assessed']:,} of {found['total']:,} failures, "
            "beginning with those that carry most revenue. Give a longer --wait, or a NAME."
        )
    elif len(harmful) == len(found["risks"]) < found["total"]:
        click.echo(f"These are the worst {len(harmful):,} of {found['total']:,} failures.")


def _row(risk: FailureRisk) -> tuple[object, ...]:
    failure = risk["kind"].replace("_", " "), risk["name"]
    if (counts := risk["counts"]) is None:
        load = f"it carries {risk['connections']:,}, which earn {amount(risk['revenue_per_s'])}/s"
        return *failure, *[None] * (len(_HEADINGS) - 3), load
    rerouted = counts["moved"] - counts["failed_over"]
    figures = [counts[name] for name in ("dropped", "at_risk", "throttled", "failed_over")]
    shown = (count or None for count in (*figures, rerouted, counts["unprotected"]))
    return *failure, amount(risk["loss_per_s"] or 0), *shown, None
