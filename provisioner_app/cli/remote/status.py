"""`provisioner status`."""

from typing import Any

import click

from provisioner_app.cli.common.client import Exit, with_client
from provisioner_app.cli.common.output import (
    json_option,
    print_fields,
    print_json,
    print_table,
)
from provisioner_app.cli.remote.attention import print_attention
from provisioner_app.client import Client, Link
from provisioner_app.core.graph.port import port_id
from provisioner_app.formats.values.durations import format_duration
from provisioner_app.formats.values.money import amount
from provisioner_app.formats.values.rates import format_rate


@click.command()
@json_option
@with_client
def status(client: Client, as_json: bool) -> int:
    """Show whether there is a crunch, what the network earns, and what is wrong.

    The exit code is 1 if a problem is more than a warning, or no controller is deciding requests.
    The manual's page Troubleshooting explains each kind of problem.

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
        print_attention(found)
        fields = _health(found, client.url) | {"Links": _links_out_of_use(client.links())}
        print_fields(fields | (_business(found) if found["earnings"] else {}))
        if problems:
            click.echo()
            rows = ((p["kind"], p["subject"], p.get("severity"), p["detail"]) for p in problems)
            print_table(("PROBLEM", "WHERE", "SEVERITY", "DETAIL"), rows)
    errors = [each for each in problems if each.get("severity") != "warning"]
    return Exit.NEGATIVE if errors or not (found["ready"] or found["leader"]) else 0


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
        "Billed": f"{amount(found['billed_per_s'])}/s" if found.get("billed_per_s") else None,
    }


def _links_out_of_use(links: list[Link]) -> str:
    found = {
        "down": [link["id"] for link in links if not link["up"]],
        "drained": [link["id"] for link in links if link["drained"]],
    }
    return "; ".join(f"{state}: {', '.join(ids)}" for state, ids in found.items() if ids)


def _quota(caller: Any) -> str:
    count, rate, longest = map(caller.get, ("max_connections", "max_bandwidth", "max_duration_s"))
    ahead_s, shortest_s = caller.get("max_advance_s"), caller.get("min_duration_s")
    limits = (
        None if count is None else f"{count:,} connections",
        rate and f"{format_rate(rate)} in all",
        longest and f"each for at most {format_duration(longest)}",
        None if ahead_s is None else f"booked at most {format_duration(ahead_s)} ahead",
        shortest_s and f"booked for at least {format_duration(shortest_s)}",
        *map(_granted, caller.get("ports") or ()),
    )
    return ", ".join(filter(None, limits))


def _granted(grant: Any) -> str:
    vlans = f" (only {' or '.join(grant['vlans'])})" if grant["vlans"] else ""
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
