"""A connection, as the API gives it, in words for `list` and `show`."""

import time
from typing import Any

from provisioner_app.cli.output import moment
from provisioner_app.core.port import port_id
from provisioner_app.formats.durations import format_duration
from provisioner_app.formats.money import amount
from provisioner_app.formats.rates import format_rate

HEADINGS = (
    ">ID",
    "NAME",
    "TENANT",
    "CLASS",
    "STATE",
    ">RATE",
    ">ASKED",
    ">MEASURED",
    ">LEFT",
    "PATH",
)


def label_of(connection: Any) -> str:
    return (
        f"{connection['id']} ({connection['name']})"
        if connection["name"]
        else str(connection["id"])
    )


def row_of(each: Any) -> tuple[object, ...]:
    return (
        each["id"],
        each["name"],
        each["tenant"],
        each["service_class"],
        each["state"] + (", not enforced" if each["enforced"] is False else ""),
        format_rate(each["bandwidth_bps"]),
        format_rate(each["requested_bps"]),
        None if each["measured_bps"] is None else format_rate(each["measured_bps"]),
        each["expires_at"] and format_duration(each["expires_at"] - time.time()),
        _path(each),
    )


def ports_of(each: Any) -> list[str]:
    """Of a connection, or of a decision's entry."""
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


def details_of(each: Any) -> dict[str, object]:
    asked, least = format_rate(each["requested_bps"]), format_rate(each["min_bps"])
    measured = None if each["measured_bps"] is None else format_rate(each["measured_bps"])
    ends = each["expires_at"]
    return {
        "Connection": label_of(each),
        "Tenant": each["tenant"],
        "State": each["state"],
        "Rate": f"{format_rate(each['bandwidth_bps'])} (asked for {asked}, at least {least})",
        "Measured": measured,
        "Borrowed": format_rate(each["borrowed_bps"]) if each.get("borrowed_bps") else None,
        "Warning": "its packets bypass its queue" if each["enforced"] is False else None,
        "Path": _path(each),
        "Limits": _limits(each),
        "Packets": _packets(each),
        "VLANs": ", ".join(
            f"{v} on {k}" for k, v in zip(each["links"], each["vlans"], strict=False)
        ),
        "Class": each["service_class"],
        "Earns": f"{amount(each['revenue_per_s'])}/s, {_pricing(each)}",
        "Started": moment(each["created_at"]),
        "Ends": f"{moment(ends)}, in {format_duration(ends - time.time())}"
        if ends
        else "when released",
    }


def _limits(each: Any) -> str:
    links = [link if isinstance(link, str) else "-".join(link) for link in each["avoid_links"]]
    limits = (
        each["fixed_path"] and "fixed path",
        each["avoid_nodes"] and f"avoids nodes {', '.join(each['avoid_nodes'])}",
        f"avoids links {', '.join(links)}" if links else "",
        each["max_hops"] and f"at most {each['max_hops']} hops",
        each["movable"] and "movable",
    )
    return "; ".join(filter(None, limits))


def _packets(each: Any) -> str:
    match = each["match"] or {}
    if match.get("vlan"):
        return f"VLAN {match['vlan']}"
    if each.get("source_vlan"):
        return frames_of(each)
    protocol = str(match.get("protocol") or "").upper() or "all IP"
    return f"{protocol} to port {match['port']}" if match.get("port") else protocol


def _pricing(each: Any) -> str:
    if each["revenue_curve"] is None:
        return f"at {amount(each['price_per_gbit'])} per Gbit"
    points = (
        f"{amount(at)}/s at {format_rate(rate)}" for rate, at in each["revenue_curve"] if rate
    )
    return f"on the curve {', '.join(points)}"
