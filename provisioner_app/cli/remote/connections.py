"""`provisioner request`, `list`, `show`, `change` and `release`."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import click

from provisioner_app.cli.common.client import Exit, with_client
from provisioner_app.cli.common.output import (
    json_option,
    moment,
    print_decision,
    print_fields,
    print_json,
    print_paragraph,
    print_table,
    when,
)
from provisioner_app.cli.common.terms import CLEARABLE, RATE, TIMES_HELP, with_fields
from provisioner_app.cli.remote.attention import print_attention
from provisioner_app.cli.remote.connection_text import (
    HEADINGS,
    details_of,
    format_delay,
    frames_of,
    label_of,
    quote_of,
    row_of,
    timing_of,
)
from provisioner_app.cli.remote.ends import ENDS_HELP, with_ports_apart
from provisioner_app.client import (
    BadInputError,
    BlockedError,
    Client,
    Connection,
    DecidedConnection,
    NotFoundError,
)
from provisioner_app.core.terms.order import OPTIONAL_FIELDS, REQUEST_FIELDS, stated

_TIME_LABELS = {"start_at": "Asked from", "start_by": "Latest start", "deadline": "Deadline"}

_EPILOG = f"{ENDS_HELP}\n\n{TIMES_HELP}"

_dry_run_option = click.option(
    "--dry-run", is_flag=True, help="Show the decision, and change nothing."
)


@click.command(epilog=_EPILOG)
@click.argument("source")
@click.argument("destination")
@click.argument("bandwidth", type=RATE)
@with_fields(*OPTIONAL_FIELDS)
@click.option("--tenant", metavar="NAME", help="As an operator, order it for this tenant.")
@_dry_run_option
@click.option("--idempotency-key", metavar="KEY", help="Sent again, it makes no second connection.")
@json_option
@with_client
def request(
    client: Client, dry_run: bool, idempotency_key: str | None, as_json: bool, **fields: Any
) -> int:
    """Ask for a connection, or preview one.

    With neither --class nor --min, it is never throttled. A tenant usually must give one of the
    classes that `provisioner classes` lists. The exit code is 1 if the request is blocked.

    \b
    Examples:
      provisioner request 1 24 10Gbps --class elastic --duration 2h
      provisioner request 1 24 10Gbps --min 5Gbps --price 6 --dry-run
      provisioner request 1 24 1Gbps --match tcp:5201 --avoid-nodes 11
      provisioner request 1 24 10Gbps --start-at "tomorrow 02:00" --duration 3h
      provisioner request 1 24 10Gbps --volume 2TB --deadline 06:00
      provisioner request 1 24 1Gbps --class interactive --protected --max-delay-ms 40
      provisioner request Oslo:acme Bergen:acme 1Gbps --source-vlan 100 --destination-vlan auto
    """
    ask = partial(client.request, idempotency_key=idempotency_key)
    return _decide(ask, with_ports_apart(client, stated(fields)), False, dry_run, as_json)


@click.command(epilog=_EPILOG)
@click.argument("connection")
@with_fields(*REQUEST_FIELDS)
@click.option(
    "--clear",
    type=click.Choice(list(CLEARABLE)),
    metavar="OPTION",
    multiple=True,
    help="Unset one of the options above, as in --clear duration.",
)
@_dry_run_option
@json_option
@with_client
def change(
    client: Client,
    connection: str,
    clear: tuple[str, ...],
    dry_run: bool,
    as_json: bool,
    **fields: Any,
) -> int:
    """Change a connection or a booking, given by id or name.

    If the change is blocked, the connection stays as it is and the exit code is 1.

    \b
    Examples:
      provisioner change backup --bandwidth 20Gbps --dry-run
      provisioner change 7 --min 2Gbps --clear duration
      provisioner change backup --start-at +2h
      provisioner change backup --destination Tromso --match tcp:873
      provisioner change payroll --protected
    """
    patch = with_ports_apart(client, stated(fields))
    for option in dict.fromkeys(clear):
        if (field := CLEARABLE[option]) in patch:
            raise click.UsageError(f"give --{option} or --clear {option}, not both")
        patch[field] = None
    if not patch:
        raise click.UsageError("nothing to change; --help lists the options")
    ask = partial(client.change, find(client, connection)["id"])
    return _decide(ask, patch, True, dry_run, as_json)


@click.command("list")
@click.argument("text", required=False)
@click.option(
    "--state",
    type=click.Choice(["active", "throttled", "waiting", "scheduled"]),
    help="Only connections in this state.",
)
@click.option(
    "--at-risk",
    is_flag=True,
    help="Only those that may lose their path, or miss a start or deadline.",
)
@click.option("--unprotected", is_flag=True, help="Only protected ones that have no backup.")
@click.option("--node", metavar="NODE", help="Only those whose path has this node.")
@click.option("--link", metavar="LINK", help="Only those whose path has this link.")
@click.option("--port", metavar="NODE:NAME", help="Only those that end at this port.")
@json_option
@with_client
def list_connections(client: Client, text: str | None, as_json: bool, **filters: Any) -> None:
    """List the connections, or those with TEXT in their name, tenant, class or ends.

    \b
    Examples:
      provisioner list --state throttled
      provisioner list backup --link 6-9 --json
    """
    found = client.connections(text, **filters)
    if as_json:
        print_json({"connections": found})
        return
    print_attention(client.status())
    if not found:
        is_filtered = text or any(filters.values())
        click.echo("No connections match." if is_filtered else "No connections.")
    else:
        print_table(HEADINGS, map(row_of, found), hide_empty=True)


@click.command()
@click.argument("connection")
@json_option
@with_client
def show(client: Client, connection: str, as_json: bool) -> None:
    """Show one connection, given by id or name.

    \b
    Examples:
      provisioner show backup
      provisioner show 7 --json
    """
    found = find(client, connection)
    if as_json:
        print_json(found)
        return
    details = details_of(found)
    if found["state"] == "waiting":
        details["Why"] = "A link on its path failed, and no other path can take it for now."
    elif found["state"] != "active":
        for entry in client.decisions(found["id"], limit=1):
            cause = f"{entry['trigger']} {entry['connection_id']} at {moment(entry['time'])}"
            details["Why"] = f"{cause}. {entry['decision']['explanation']}"
            is_its_own = entry["connection_id"] == found["id"]
            is_outdated = entry["decision"]["bandwidth_bps"] > found["bandwidth_bps"] > 0
            if is_its_own and is_outdated:  # A tenant is not shown the decision that throttled it.
                details["Why"] = "The network is full. It gets its rate back when room returns."
    print_fields(details)


@click.command()
@click.argument("connections", nargs=-1, required=True, metavar="CONNECTION...")
@json_option
@with_client
def release(client: Client, connections: tuple[str, ...], as_json: bool) -> None:
    """End connections or cancel bookings, given by id or name.

    Throttled connections get the freed capacity. If one of the given connections does not exist,
    none is released.

    \b
    Examples:
      provisioner release backup
      provisioner release 7 8 9
    """
    found = {each["id"]: each for each in (find(client, named) for named in connections)}
    released = []
    try:
        for key, connection in found.items():
            with suppress(NotFoundError):  # The connection ended since it was looked up.
                client.release(key)
            released.append(key)
            if not as_json:
                print_paragraph(f"Released connection {label_of(connection)}.")
    finally:
        if as_json:
            print_json({"released": released})


def find(client: Client, named: str) -> Connection:
    """The connection with this id or, if it is not a number, this name."""
    if named.isascii() and named.isdecimal():
        return client.connection(connection_id(named))
    found = [each for each in client.connections(named) if each["name"] == named]
    if not found:
        raise NotFoundError(f"no connection is named {named!r}")
    if len(found) > 1:
        ids = ", ".join(str(each["id"]) for each in found[:10]) + (", ..." if found[10:] else "")
        raise BadInputError(f"{len(found)} connections are named {named!r}; give an id: {ids}")
    return found[0]


def connection_id(digits: str) -> int:
    try:
        return int(digits)
    except ValueError:  # Python reads at most 4,300 digits.
        raise NotFoundError("no connection has so long an id") from None


def _decide(
    ask: Callable[..., DecidedConnection],
    terms: dict[str, Any],
    is_change: bool,
    dry_run: bool,
    as_json: bool,
) -> int:
    """Send a request or a change, print the result, and return the exit code."""
    made: DecidedConnection | None = None
    try:
        made = ask(dry_run=dry_run, **terms)
        answer: object = made
        decision = made["decision"]
    except BlockedError as blocked:
        answer, decision = blocked.problem, blocked.decision
    if as_json:
        print_json(answer)
    else:
        if dry_run:
            click.echo("Dry run. Nothing has changed, but this is what would happen:")
        elif made:
            done = "changed" if is_change else "booked" if made["state"] == "scheduled" else "up"
            print_paragraph(f"Connection {label_of(made)} is {done}.")
        if made and made.get("source_vlan"):
            print_paragraph(f"It carries {frames_of(made)}.")
        print_decision(decision, _delays(made), quote_of(decision, is_change))
        _print_times(terms, made)
    return 0 if made else Exit.NEGATIVE


def _delays(made: Connection | None) -> str | None:
    """The delays as a sentence, for a connection that limits them."""
    if not (made and made.get("max_delay_ms") and (delay := format_delay(made["delay_ms"]))):
        return None
    backup = format_delay(made["backup_delay_ms"])
    return f"Its delay is {delay}" + (f", and {backup} on its backup." if backup else ".")


def _print_times(terms: dict[str, Any], made: Connection | None) -> None:
    """Print how the typed times were understood, and the resulting start and end."""
    times: dict[str, object] = {
        label: when(terms[field].timestamp())
        for field, label in _TIME_LABELS.items()
        if terms.get(field)
    }
    if made and (times or made["state"] == "scheduled" or made.get("volume_bits")):
        term = timing_of(made)
        times = {label: text for label, text in times.items() if text not in term.values()} | term
    if times:
        click.echo()
        print_fields(times)
