"""`provisioner availability`."""

from typing import Any

import click

from provisioner_app.cli.common.client import Exit, with_client
from provisioner_app.cli.common.output import json_option, print_fields, print_json, when
from provisioner_app.cli.common.terms import DURATION, TIME, TIMES_HELP, with_ports
from provisioner_app.cli.remote.ends import ENDS_HELP, with_ports_apart
from provisioner_app.client import Client
from provisioner_app.formats.values.rates import format_rate


@click.command(epilog=f"{ENDS_HELP}\n\n{TIMES_HELP}")
@click.argument("source")
@click.argument("destination")
@click.option("--start-at", type=TIME, help="From this time on.  [default: now]")
@click.option("--duration", "duration_s", type=DURATION, help="For this long.  [default: no end]")
@click.option("--max-delay-ms", type=float, metavar="MS", help="Only over paths within this delay.")
@with_ports
@json_option
@with_client
def availability(client: Client, as_json: bool, **asked: Any) -> int:
    """Show the most that can be guaranteed between two nodes for a term.

    It assumes that other connections are throttled to their minimums, if the policy throttles. A
    request for that much must still be profitable and within its quota. It counts on one path,
    so for a protected connection, make a dry run of the request instead.
    The exit code is 1 if nothing is available.

    \b
    Examples:
      provisioner availability 1 24
      provisioner availability 1 24 --start-at "tomorrow 02:00" --duration 3h
      provisioner availability Oslo:acme Bergen:acme --max-delay-ms 5
    """
    found = client.availability(**with_ports_apart(client, asked))
    if as_json:
        print_json(found)
    else:
        rate_bps = found["bandwidth_bps"]
        most = "no limit" if rate_bps is None else format_rate(rate_bps)
        print_fields(
            {
                "Available": most if found["path"] else "nothing",
                "Path": "-".join(found["path"]),
                "From": when(found["starts_at"]),
                "Until": when(found["expires_at"]) or "no end",
            }
        )
    return 0 if found["path"] else Exit.NEGATIVE
