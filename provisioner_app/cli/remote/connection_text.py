"""A connection, as the API gives it, in words for `list` and `show`."""

import time
from math import isclose
from typing import Any

from provisioner_app.cli.common.output import moment, when
from provisioner_app.client import Connection, Decision
from provisioner_app.client.results import Risk
from provisioner_app.core.graph.port import port_id
from provisioner_app.core.terms.order import ECHOED_FIELDS
from provisioner_app.core.terms.revenue import GBIT
from provisioner_app.formats.values.durations import format_duration
from provisioner_app.formats.values.money import amount
from provisioner_app.formats.values.rates import format_rate
from provisioner_app.formats.values.volumes import format_volume

HEADINGS = (
    ">ID",
    "NAME",
    "TENANT",
    "CLASS",
    "STATE",
    ">RATE",
    ">REQUESTED",
    ">MEASURED",
    "STARTS",
    ">LEFT",
    ">SENT",
    "DEADLINE",
    "PATH",
    ">DELAY",
    "BACKUP",
)


def label_of(connection: Any) -> str:
    return (
        f"{connection['id']} ({connection['name']})"
        if connection["name"]
        else str(connection["id"])
    )


def row_of(each: Connection) -> tuple[object, ...]:
    starts = each["starts_at"] if each["state"] == "scheduled" else None
    ends, deadline = each["expires_at"], each.get("deadline")
    return (
        each["id"],
        each["name"],
        each["tenant"],
        each["service_class"],
        _state(each) + (", not enforced" if each["enforced"] is False else ""),
        None if starts else format_rate(each["bandwidth_bps"]),
        format_rate(each["requested_bps"]),
        None if each["measured_bps"] is None else format_rate(each["measured_bps"]),
        starts and moment(starts),
        ends and format_duration(ends - max(starts or 0, time.time())),
        _sent(each),
        deadline and moment(deadline),
        _path(each),
        format_delay(each["delay_ms"]) if each.get("max_delay_ms") else None,
        _backup(each),
    )


def _state(each: Connection) -> str:
    notes = each.get("at_risk") and "at risk", each.get("ports_down") and "port down"
    return ", ".join([each["state"], *(note for note in notes if isinstance(note, str))])


def format_delay(delay_ms: float | None) -> str | None:
    return None if delay_ms is None else f"{round(delay_ms, 3):g} ms"


def _backup(each: Connection) -> str | None:
    state = each.get("protection")
    if state == "ready":
        return "-".join(each["backup_path"] or ())
    return state and state.replace("_", " ")


def _protection(each: Connection) -> str | None:
    if each.get("protection") == "ready":
        delay = format_delay(each["backup_delay_ms"])
        return f"ready, with a backup on {_backup(each)}" + (f" ({delay})" if delay else "")
    return {
        "in_use": "in use: it has failed over, and has no new backup yet",
        "lost": "lost: it has no backup, and does not pay for one, until a second path has room",
    }.get(each.get("protection") or "")


def quote_of(decision: Decision, is_change: bool) -> str | None:
    """A decision's quote as a sentence. None if it has none, or if the connection is free."""
    if not ((quote := decision.get("quote")) and quote["max_per_s"]):
        return None

    def between(least: float, most: float) -> str:
        return " to ".join(dict.fromkeys((amount(least), amount(most))))

    cost = f"It costs {between(quote['min_per_s'], quote['max_per_s'])} a second"
    if quote["min_total"] is None or quote["max_total"] is None:
        return f"{cost}, until it is released."
    term = "for the rest of its term" if is_change else "in all"
    return f"{cost}, and {between(quote['min_total'], quote['max_total'])} {term}."


def _left_bits(transfer: Connection) -> float:
    since_s = max(0.0, time.time() - (transfer["left_at"] or 0))
    return max(0.0, (transfer["left_bits"] or 0) - transfer["bandwidth_bps"] * since_s)


def _sent(each: Connection) -> str | None:
    if not (volume := each.get("volume_bits")):
        return None
    return f"{int(100 * (volume - _left_bits(each)) / volume)}% of {format_volume(volume)}"


def timing_of(each: Connection) -> dict[str, object]:
    """A connection's start and end, and a transfer's progress."""
    starts = when(each.get("starts_at") or each["created_at"])
    start = {"Started": starts}
    if each["state"] == "scheduled":
        start = {"Starts": starts, "Latest start": when(each["start_by"])}
    ends = when(each["expires_at"])
    if not (sent := _sent(each)):
        return {**start, "Ends": ends or "when released"}
    return {
        **start,
        "Sent": f"{sent}, {format_volume(_left_bits(each))} to go",
        "Ends": f"{ends}, at its present rate" if each["bandwidth_bps"] else None,
        "Deadline": when(each["deadline"]),
    }


def _risk(risk: Risk) -> str:
    since = moment(risk["starts_at"])
    return {
        "no_path": "a link on its path is excluded, and no other path has room",
        "clash": f"after a failure, it has a path only until {since}",
        "deadline": "as things stand, it will miss its deadline",
        "maintenance": f"it has no way around maintenance window {risk['window']}, from {since}",
        "port_down": "it will carry nothing if its port is still down when it starts",
    }.get(risk["kind"], risk["kind"])


def ports_of(each: Any) -> list[str]:
    """The ids of the two ports of a connection, or of an entry in the list of decisions."""
    return [port_id(each[end], each.get(f"{end}_port")) for end in ("source", "destination")]


def frames_of(circuit: Any) -> str:
    words = {"all": "all frames", "untagged": "untagged frames"}
    vlans = circuit["source_vlan"], circuit["destination_vlan"]
    ends = zip(vlans, ports_of(circuit), strict=True)
    return " to ".join(f"{words.get(vlan, f'VLAN {vlan}')} at {port}" for vlan, port in ends)


def _path(connection: Any) -> str:
    source, destination = ports_of(connection)
    if not connection["path"]:
        return f"none, {source} to {destination}"
    return "-".join([source, *connection["path"][1:-1], destination])


def details_of(each: Connection) -> dict[str, object]:
    asked, least = format_rate(each["requested_bps"]), format_rate(each["min_bps"])
    measured = None if each["measured_bps"] is None else format_rate(each["measured_bps"])
    borrowed = each.get("borrowed_bps")
    share = each.get("cancellation_share") or None
    is_booked = each["state"] == "scheduled"
    rate = "none yet" if is_booked else format_rate(each["bandwidth_bps"])
    return {
        "Connection": label_of(each),
        "Tenant": each["tenant"],
        "State": each["state"],
        "At risk": (risk := each.get("risk")) and _risk(risk),
        "Missed": f"its start, by {format_duration(each['late_s'])}"
        if each.get("late_s")
        else None,
        "Ports down": ", ".join(each.get("ports_down", ())),
        "Rate": f"{rate} (requested {asked}, minimum {least})",
        "Measured": measured,
        "Borrowed": format_rate(borrowed) if borrowed else None,
        "Warning": "its packets bypass its queue" if each["enforced"] is False else None,
        "Path": _path(each),
        "Delay": format_delay(each.get("delay_ms")),
        "Protection": _protection(each),
        "Limits": _limits(each),
        "Packets": _packets(each),
        "VLANs": ", ".join(
            f"{v} on {k}" for k, v in zip(each["links"], each["vlans"], strict=False)
        ),
        "Class": each["service_class"],
        "Billed": f"{amount(each['revenue_per_s'])}/s, {_pricing(each)}{_protection_price(each)}",
        "Cancelling": share and f"costs {100 * share:g}% of its minimum's price for the time left",
        **timing_of(each),
    }


def _limits(each: Any) -> str:
    echoes = (_echo(field.echo, each.get(name)) for name, field in ECHOED_FIELDS.items())
    limits = (each["fixed_path"] and "fixed path", *echoes, each["movable"] and "movable")
    return "; ".join(filter(None, limits))


def _echo(words: str, value: object) -> str:
    """An echoed field in its declared words, or nothing if the field is not set."""
    if value is None or value is False or value == []:
        return ""
    if isinstance(value, list):  # An item is a name, or a link as a pair of nodes.
        value = ", ".join(item if isinstance(item, str) else "-".join(item) for item in value)
    return words.format(value)


def _packets(each: Any) -> str:
    match = each["match"] or {}
    if match.get("vlan"):
        return f"VLAN {match['vlan']}"
    if each.get("source_vlan"):
        return frames_of(each)
    protocol = str(match.get("protocol") or "").upper() or "all IP"
    return f"{protocol} to port {match['port']}" if match.get("port") else protocol


def _protection_price(each: Connection) -> str:
    """It is the part of what is billed that the rate does not account for."""
    if each.get("protection") in (None, "lost") or each["price_per_gbit"] is None:
        return ""
    for_rate = each["price_per_gbit"] * each["bandwidth_bps"] / GBIT
    is_free = isclose(each["revenue_per_s"], for_rate)
    return "" if is_free else f" and {amount(each['revenue_per_s'] - for_rate)}/s for protection"


def _pricing(each: Any) -> str:
    if each["revenue_curve"] is None:
        return f"at {amount(each['price_per_gbit'])} per Gbit"
    points = (
        f"{amount(at)}/s at {format_rate(rate)}" for rate, at in each["revenue_curve"] if rate
    )
    return f"on the curve {', '.join(points)}"
