"""`provisioner links`, `ports`, `drain`, `decisions` and `status`."""

from typing import Any

import click

from provisioner_app.cli.common.client import Exit, with_client
from provisioner_app.cli.common.output import (
    json_option,
    moment,
    print_fields,
    print_json,
    print_paragraph,
    print_table,
)
from provisioner_app.cli.remote.connection_text import ports_of
from provisioner_app.cli.remote.connections import connection_id, find
from provisioner_app.client import Client
from provisioner_app.core.graph.port import port_id
from provisioner_app.formats.values.durations import format_duration
from provisioner_app.formats.values.money import amount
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

    THROTTLEABLE is what throttling could free.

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
    print_table(("LINK", *_LOAD_HEADINGS), map(_load_row, found), hide_empty=True)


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

    A connection that has no other path stays, and the exit code is then 1.

    \b
    Examples:
      provisioner drain 6-9 && echo safe to unplug
      provisioner drain 6-9 --undo
    """
    found = client.drain(link, undo=undo)
    left = 0 if undo else found["connections"]
    if as_json:
        print_json(found)
    elif undo:
        print_paragraph(f"Link {found['id']} is no longer drained; it is {_link_state(found)}.")
    elif left:
        print_paragraph(
            f"Link {found['id']} takes no new connections, but {left} found no other path; "
            "`provisioner list --link` shows which."
        )
    else:
        print_paragraph(f"Link {found['id']} is drained and carries nothing.")
    if not (undo or as_json) and client.connections(link=link, at_risk=True):
        print_paragraph(
            "Some that rely on it are at risk; `provisioner list --at-risk` shows which."
        )
    return Exit.NEGATIVE if left else 0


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
    if not found:
        click.echo("No decisions.")


@click.command()
@json_option
@with_client
def status(client: Client, as_json: bool) -> int:
    """Show whether there is a crunch, what the network earns, and what is wrong.

    The exit code is 1 if a problem is more than a warning, or no controller is deciding requests.

    \b
    Examples:
      provisioner status
      provisioner status --url https://sdn.example.net:8080 --ca ca.pem --json
    """
    found = client.status()
    problems = found["problems"] or []
    if as_json:
        print_json(found)
    else:
        print_fields(_health(found, client.url) | (_business(found) if found["earnings"] else {}))
        if problems:
            click.echo()
            rows = ((p["kind"], p["subject"], p.get("severity"), p["detail"]) for p in problems)
            print_table(("PROBLEM", "WHERE", "SEVERITY", "DETAIL"), rows)
    errors = [each for each in problems if each.get("severity") != "warning"]
    return Exit.NEGATIVE if errors or not (found["ready"] or found["leader"]) else 0


def _load(link: Any) -> float:
    return float(link["allocated_bps"] / link["capacity_bps"])


def _link_state(link: Any) -> str:
    states = {
        "down": not link.get("up", True),
        "drained": link.get("drained"),
        "unreachable": not link["reachable"],
        "excluded": link.get("fault"),
    }
    return ", ".join(state for state, holds in states.items() if holds) or "up"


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


def _headline(entry: Any) -> str:
    parts = entry["trigger"], entry["connection_id"], entry["name"] and f"({entry['name']})"
    who = " ".join(map(str, filter(None, parts)))
    starts = entry["decision"].get("starts_at")
    facts = (
        " to ".join(ports_of(entry)),
        format_rate(entry["requested_bps"]),
        entry["service_class"],
        entry["tenant"] and f"for {entry['tenant']}",
        starts and f"from {moment(starts)}",
    )
    return f"{who}: {', '.join(filter(None, facts))}"


def _health(found: Any, url: str) -> dict[str, object]:
    if found["role"] == "standby":
        state = f"standby for {found['leader']}" if found["leader"] else "standby, with no leader"
    else:
        state = "ready" if found["ready"] else "not ready"
    caller = found["caller"]
    counts = (
        f"{n:,} {name}" for name, n in found["connections"].items() if n or name != "scheduled"
    )
    return {
        "Controller": f"{url}, {state}",
        "Token": caller["name"] and f"{caller['name']}, {caller['role']}",
        "Quota": _quota(caller),
        "Policy": found["policy"],
        "Switches": _switches(found),
        "Connections": ", ".join(counts),
    }


def _quota(caller: Any) -> str:
    count, rate, longest = map(caller.get, ("max_connections", "max_bandwidth", "max_duration_s"))
    limits = (
        None if count is None else f"{count:,} connections",
        rate and f"{format_rate(rate)} in all",
        longest and f"{format_duration(longest)} each",
        *map(_granted, caller.get("ports") or ()),
    )
    return ", ".join(filter(None, limits))


def _granted(grant: Any) -> str:
    vlans = f" (VLANs {' '.join(grant['vlans'])})" if grant["vlans"] else ""
    return f"port {port_id(grant['node'], grant['port'])}{vlans}"


def _switches(found: Any) -> str | None:
    if found["dataplane"] == "none":
        return "none; it only keeps the ledger"
    if found["switches"] is None or found["role"] == "standby":
        return None
    working = sum(switch["in_step"] for switch in found["switches"])
    lent = " that lend what is idle" if found.get("lend_idle") else ""
    scale = "" if found["rate_scale"] == 1 else f", rates scaled by {found['rate_scale']:g}"
    return f"{working} of {len(found['switches'])} up, with {found['enforcement']}{lent}{scale}"


def _business(found: Any) -> dict[str, object]:
    crunch, totals = found["crunch"], found["earnings"]
    return {
        "Crunch": f"{'yes' if crunch['in_crunch'] else 'no'}: {crunch['crunched']:,} of "
        f"{crunch['requests']:,} requests did not fit in the last "
        f"{format_duration(crunch['window_s'])}",
        "Requests": f"{totals['requests']:,} in all, {totals['crunched']:,} crunched, "
        f"{totals['blocked']:,} blocked",
        "Earning": f"{amount(found['revenue_per_s'])}/s, with {amount(found['given_up_per_s'])}/s "
        "given up to throttling",
        "Profit": f"{amount(totals['profit'])}, after penalties of {amount(totals['penalties'])}",
    }
