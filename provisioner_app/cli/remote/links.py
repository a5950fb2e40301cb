"""`provisioner links`, `ports` and `drain`."""

from shlex import quote
from typing import Any

import click

from provisioner_app.cli.common.client import Exit, with_client
from provisioner_app.cli.common.output import (
    json_option,
    print_json,
    print_paragraph,
    print_table,
)
from provisioner_app.cli.remote.attention import print_attention
from provisioner_app.cli.remote.connection_text import format_delay
from provisioner_app.client import Client, Link
from provisioner_app.formats.values.rates import format_rate

_BAR_WIDTH = 10
_RATES = {
    "ALLOCATED": "allocated_bps",
    "CAPACITY": "capacity_bps",
    "THROTTLEABLE": "degradable_bps",
    "MEASURED": "measured_bps",
    "BORROWED": "borrowed_bps",
}
_LOAD_HEADINGS = ("STATE", "LOAD", *(f">{heading}" for heading in _RATES), ">CONNECTIONS")


@click.command()
@click.option(
    "--busiest", type=click.IntRange(1), metavar="N", help="Only the N fullest, fullest first."
)
@json_option
@with_client
def links(client: Client, busiest: int | None, as_json: bool) -> None:
    """Show the load on each link.

    THROTTLEABLE is what throttling could free. CLAIMED is the most that one failure would move
    onto the link's BACKUPS. Other connections use that capacity until then.

    \b
    Examples:
      provisioner links
      provisioner links --busiest 5
    """
    found = client.links()
    if busiest:
        found = sorted(found, key=_load, reverse=True)[:busiest]
    if as_json:
        print_json({"links": found})
        return
    print_attention(client.status())
    headings = "LINK", *_LOAD_HEADINGS, ">BACKUPS", ">CLAIMED", ">DELAY", "RISK GROUPS"
    print_table(headings, map(_link_row, found), hide_empty=True)


@click.command()
@json_option
@with_client
def ports(client: Client, as_json: bool) -> None:
    """Show the load on each named port.

    \b
    Examples:
      provisioner ports
      provisioner list --port Oslo:acme
    """
    found = client.ports()
    if as_json:
        print_json({"ports": found})
    elif found:
        print_table(("PORT", *_LOAD_HEADINGS), map(_load_row, found), hide_empty=True)
    else:
        click.echo("No named ports.")


@click.command()
@click.argument("link")
@click.option("--undo", is_flag=True, help="Put it back in use.")
@json_option
@with_client
def drain(client: Client, link: str, undo: bool, as_json: bool) -> int:
    """Move connections off a link and keep new ones off, or put it back in use.

    A connection or a backup that has no other path stays, and the exit code is then 1.

    \b
    Examples:
      provisioner drain 6-9 && echo safe to unplug
      provisioner drain 6-9 --undo
    """
    found = client.drain(link, undo=undo)
    left, backups = (0, 0) if undo else (found["connections"], found.get("backups", 0))
    if as_json:
        print_json(found)
    elif undo:
        print_paragraph(f"Link {found['id']} is no longer drained; it is {_link_state(found)}.")
    elif left:
        print_paragraph(
            f"Link {found['id']} takes no new connections, but {left} found no other path; "
            f"`provisioner list --link {quote(found['id'])}` shows which."
        )
    elif not backups:
        print_paragraph(f"Link {found['id']} is drained and carries nothing.")
    if backups and not as_json:
        print_paragraph(
            f"Link {found['id']} still has {backups} {'backups' if backups > 1 else 'backup'} "
            "with no other path. Unplugging it ends that protection."
        )
    if not (undo or as_json) and client.connections(link=link, at_risk=True):
        print_paragraph(
            "Some that rely on it are at risk; `provisioner list --at-risk` shows which."
        )
    return Exit.NEGATIVE if left or backups else 0


def _load(link: Any) -> float:
    return float(link["allocated_bps"] / link["capacity_bps"])


def _link_state(link: Any) -> str:
    states = {
        "down": not link.get("up", True),
        "drained": link.get("drained"),
        "in use": link.get("drained") and link.get("in_use"),
        "in maintenance": link.get("in_maintenance"),
        "unreachable": not link["reachable"],
        "excluded": link.get("fault"),
    }
    return ", ".join(state for state, holds in states.items() if holds) or "up"


def _link_row(link: Link) -> tuple[object, ...]:
    claimed_bps, delay = link.get("backup_bps"), format_delay(link.get("delay_ms"))
    backups = link.get("backups") or None, format_rate(claimed_bps) if claimed_bps else None
    return *_load_row(link), *backups, delay, ", ".join(link.get("risk_groups", ()))


def _load_row(link: Any) -> tuple[object, ...]:
    """The row of a link or a port. A port may have no capacity."""
    bar = None
    if capacity := link["capacity_bps"]:
        filled = _BAR_WIDTH * link["allocated_bps"] // capacity
        percent = 100 * link["allocated_bps"] // capacity  # Only a full link shows 100.
        bar = f"{'#' * filled:.<{_BAR_WIDTH}} {percent:3}%"
    rates = map(link.get, _RATES.values())
    shown = (None if rate is None else format_rate(rate) for rate in rates)
    return link["id"], _link_state(link), bar, *shown, link["connections"]
