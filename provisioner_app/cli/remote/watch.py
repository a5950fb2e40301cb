"""`provisioner watch`."""

import json

import click

from provisioner_app.cli.common.client import with_client
from provisioner_app.cli.common.output import moment, printable, tell
from provisioner_app.cli.remote.connection_text import label_of
from provisioner_app.cli.remote.maintenance import subject_of
from provisioner_app.client import Client, Event, Gap
from provisioner_app.formats.values.durations import format_duration
from provisioner_app.formats.values.rates import format_rate


@click.command()
@click.option(
    "--after",
    type=click.IntRange(0, 10**18 - 1),
    metavar="ID",
    help="Begin after the event with this sequence number.  [default: now]",
)
@click.option("--json", "as_json", is_flag=True, help="Print each event as a line of JSON.")
@with_client
def watch(client: Client, after: int | None, as_json: bool) -> None:
    """Print what happens to connections, until Ctrl-C. A tenant sees its own.

    It reconnects by itself, and goes on where it stopped.

    \b
    Examples:
      provisioner watch
      provisioner watch --json | jq 'select(.type == "throttled")'
    """

    def on_connected(is_open: bool) -> None:
        tell(f"Watching {client.url}." if is_open else "The stream broke; reconnecting.")

    for event in client.events(after, on_connected=on_connected):
        click.echo(json.dumps(event) if as_json else printable(_line(event)))


def _line(event: Event | Gap) -> str:
    if event["type"] == "gap":
        return "Some events were missed. `provisioner list` shows how things stand."
    who = label_of({"id": event["connection_id"], "name": event["name"]})
    owner = f" of {event['tenant']}" if event["tenant"] else ""
    detail = _detail(event) + _missed(event)
    return f"{moment(event['time'])}  {event['type']:<9}  connection {who}{owner}: {detail}"


def _missed(event: Event) -> str:
    if event.get("missed") == "deadline":
        return "; it missed its deadline"
    is_news = event.get("missed") and event["type"] in ("served", "ended")
    return f"; it missed its start by {format_duration(event['late_s'])}" if is_news else ""


def _detail(event: Event) -> str:
    rate, path = format_rate(event["bandwidth_bps"]), "-".join(event["path"])
    if event["state"] == "throttled":
        rate += f" of the {format_rate(event['requested_bps'])} asked for"
    starts = event.get("starts_at")
    match event["type"]:
        case "scheduled" if starts:
            return (
                f"{format_rate(event['requested_bps'])} on {path} from {moment(starts)}"
                + _backup(event)
            )
        case "at_risk" if starts:
            return f"it may not start at {moment(starts)}: a link on its path is excluded"
        case "at_risk":
            return "as things stand, it will lose its path or miss its deadline"
        case "changed":
            ends = event["expires_at"]
            return f"it ends {f'at {moment(ends)}' if ends else 'when released'}"
        case "maintenance" | "maintenance_cancelled" if window := event["maintenance"]:
            return (
                f"{subject_of(window)}, {moment(window['start_at'])} to {moment(window['end_at'])}"
            )
        case "ended" if event["ended"] == "dropped":
            return "dropped by a change of the network"
        case "ended":
            return f"released by {event['ended_by']}" if event["ended_by"] else str(event["ended"])
        case "port_down" | "port_up":
            down = " and ".join(event["ports_down"])
            return f"the port at {down} is down" if down else "both its ports are up"
        case "protection_ready":
            return f"its backup is on {'-'.join(event['backup_path'] or ())}"
        case "protection_in_use":
            return f"it has failed over to its backup, and has {rate} on {path}"
        case "protection_lost":
            return "it has no backup for now"
        case "waiting":
            return "it has no path for now"
        case "throttled" | "restored" if event["previous_bps"]:
            return f"from {format_rate(event['previous_bps'])} to {rate}"
    return f"{rate} on {path}{_backup(event)}"


def _backup(event: Event) -> str:
    backup = event.get("backup_path") if event["type"] in ("served", "scheduled") else None
    return f", with a backup on {'-'.join(backup)}" if backup else ""
