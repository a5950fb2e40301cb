"""The options that `request` and `change` share. Each has the name of the field that it fills."""

import csv
import math
import re
import time
from collections.abc import Callable
from typing import Any

import click

from provisioner_app.cli.common.options import Parsed, together
from provisioner_app.core.errors import InputError
from provisioner_app.formats.values.durations import parse_duration
from provisioner_app.formats.values.rates import parse_rate
from provisioner_app.formats.values.times import parse_typed_time
from provisioner_app.formats.values.vlans import parse_vlan
from provisioner_app.formats.values.volumes import parse_volume

TIMES_HELP = (
    "A TIME is 18:00 or 6pm (the next one), 'tomorrow 02:00', '2026-12-24 18:00', +2h or 'in 2h' "
    "(from now), now, or RFC 3339. It is local, unless it ends in UTC or an offset such as +01:00."
)


def _amount(text: str) -> float:
    try:
        if 0 <= (amount := float(text)) < math.inf:
            return amount
    except ValueError:
        pass
    raise InputError(f"{text!r} is not an amount of zero or more, such as 0.25")


def _curve(text: str) -> list[tuple[int, float]]:
    points = [point.partition("=") for point in text.split(",")]
    if not all(equals for _, equals, _ in points):
        raise InputError(f"{text!r} is not a list of RATE=REVENUE, such as 5G=40,10G=60")
    return [(0 if rate.strip() == "0" else parse_rate(rate), _amount(at)) for rate, _, at in points]


def _match(text: str) -> dict[str, object]:
    found = re.fullmatch(r"(tcp|udp|vlan)[:/]([0-9]{1,9})|(tcp|udp|icmp)", text.lower())
    if not found:
        raise InputError(f"{text!r} is not tcp, udp, icmp, tcp:PORT, udp:PORT or vlan:ID")
    if found[3]:
        return {"protocol": found[3]}
    number = int(found[2])
    return {"vlan": number} if found[1] == "vlan" else {"protocol": found[1], "port": number}


def _names(text: str) -> list[str]:
    """Names between commas, in double quotes if they hold one."""
    if not text.strip() or "\n" in text or "\r" in text:
        raise InputError("give names separated by commas")
    return [name.strip() for name in next(csv.reader([text], skipinitialspace=True))]


RATE = Parsed("rate", parse_rate)
MATCH = Parsed("match", _match)
VLAN = Parsed("vlan", parse_vlan)
DURATION = Parsed("duration", parse_duration)
TIME = Parsed("time", lambda text: parse_typed_time(text, time.time()))
_AMOUNT = Parsed("amount", _amount)

# Option -> (field, type, help).
TERMS: dict[str, tuple[str, Any, str]] = {
    "name": ("name", click.STRING, "A name to call it by."),
    "class": (
        "service_class",
        click.STRING,
        "interactive, elastic, background or the operator's own: fills in the terms below.",
    ),
    "min": ("min_bandwidth", RATE, "It is never throttled below this."),
    "price": ("price_per_gbit", _AMOUNT, "Revenue per second for each Gbit/s."),
    "curve": (
        "revenue_curve",
        Parsed("points", _curve),
        "Revenue per second at some rates, in place of a price: 5G=40,10G=60.",
    ),
    "blocking-cost": ("blocking_cost", _AMOUNT, "Paid once, if the request is blocked."),
    "duration": ("duration_s", DURATION, "From its start: 90s, 30m, 2h, 7d."),
    "start-at": ("start_at", TIME, "Book it, from this time on."),
    "start-by": ("start_by", TIME, "If it does not fit, it may start as late as this."),
    "volume": (
        "volume",
        Parsed("size", lambda text: f"{parse_volume(text)}bit"),
        "Make it a transfer of this much, at up to its bandwidth: 2TB, 500Gbit.",
    ),
    "deadline": ("deadline", TIME, "When the transfer must be done."),
    "path": ("path", Parsed("nodes", _names), "The only path that it may take: A,B,C."),
    "avoid-nodes": ("avoid_nodes", Parsed("nodes", _names), "Keep off these: B,C."),
    "avoid-links": ("avoid_links", Parsed("links", _names), "Keep off these: A-B,C-D."),
    "max-hops": ("max_hops", click.INT, "Use at most this many links."),
}


def with_terms(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command every term as an option. One that is not given arrives as None."""
    command = click.option(
        "--movable/--not-movable", default=None, help="Whether it may be rerouted to make room."
    )(command)
    for option, (field, kind, text) in reversed(TERMS.items()):
        repeats: dict[str, Any] = (
            {"multiple": True, "callback": _joined} if option.startswith("avoid") else {}
        )
        command = click.option(f"--{option}", field, type=kind, help=text, **repeats)(command)
    return command


with_ports = together(
    click.option(
        "--source-port", metavar="NAME", help="One of its named ports.  [default: its own]"
    ),
    click.option("--destination-port", metavar="NAME", help="The same, at the far end."),
)


def _joined(_: click.Context, __: click.Parameter, lists: list[list[str]]) -> list[str] | None:
    return [name for names in lists for name in names] or None
