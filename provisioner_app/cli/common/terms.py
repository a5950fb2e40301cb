"""The options of `request` and `change`, made from the declarations on `Order`."""

import csv
import math
import re
import time
from typing import Any

import click

from provisioner_app.cli.common.options import Decorator, Parsed, together
from provisioner_app.core.errors import InputError
from provisioner_app.core.terms.field import Kind
from provisioner_app.core.terms.order import OPTIONAL_FIELDS, REQUEST_FIELDS
from provisioner_app.formats.values.durations import parse_duration
from provisioner_app.formats.values.rates import parse_rate, parse_rate_or_zero
from provisioner_app.formats.values.times import parse_typed_time
from provisioner_app.formats.values.vlans import parse_vlan
from provisioner_app.formats.values.volumes import exact_volume, parse_volume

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
    return [(parse_rate_or_zero(rate.strip()), _amount(revenue)) for rate, _, revenue in points]


def _match(text: str) -> dict[str, object]:
    found = re.fullmatch(r"(tcp|udp|vlan)[:/]([0-9]{1,9})|(tcp|udp|icmp)", text.lower())
    if not found:
        raise InputError(f"{text!r} is not tcp, udp, icmp, tcp:PORT, udp:PORT or vlan:ID")
    if found[3]:
        return {"protocol": found[3]}
    number = int(found[2])
    return {"vlan": number} if found[1] == "vlan" else {"protocol": found[1], "port": number}


def _names(text: str) -> list[str]:
    """Names separated by commas. A name that contains a comma goes in double quotes."""
    if not text.strip() or "\n" in text or "\r" in text:
        raise InputError("give names separated by commas")
    return [name.strip() for name in next(csv.reader([text], skipinitialspace=True))]


def _joined(_: click.Context, __: click.Parameter, lists: list[list[str]]) -> list[str] | None:
    """The names from every use of an option that may be repeated."""
    return [name for names in lists for name in names] or None


RATE = Parsed("rate", parse_rate)
DURATION = Parsed("duration", parse_duration)
TIME = Parsed("time", lambda text: parse_typed_time(text, time.time()))

_REPEATABLE = {"multiple": True, "callback": _joined}
# The keywords of `click.option` for each kind of field.
_OPTIONS: dict[Kind, dict[str, Any]] = {
    Kind.TEXT: {},
    Kind.FLAG: {"default": None},
    Kind.INTEGER: {"type": click.INT},
    Kind.NUMBER: {"type": click.FLOAT},
    Kind.MONEY: {"type": Parsed("amount", _amount)},
    Kind.RATE: {"type": RATE},
    Kind.VOLUME: {"type": Parsed("size", lambda text: exact_volume(parse_volume(text)))},
    Kind.DURATION: {"type": DURATION},
    Kind.TIME: {"type": TIME},
    Kind.NODE: {"metavar": "NODE"},
    Kind.PORT: {"metavar": "NAME"},
    Kind.VLAN: {"type": Parsed("vlan", parse_vlan)},
    Kind.MATCH: {"type": Parsed("match", _match)},
    Kind.PATH: {"type": Parsed("nodes", _names)},
    Kind.NODES: {"type": Parsed("nodes", _names), **_REPEATABLE},
    Kind.LINKS: {"type": Parsed("links", _names), **_REPEATABLE},
    Kind.CURVE: {"type": Parsed("points", _curve)},
}
# Added to an option's help, to show how its value is typed.
_SYNTAX = {
    Kind.VOLUME: " Example: 2TB or 500Gbit.",
    Kind.DURATION: " Example: 90s, 30m, 2h or 7d.",
    Kind.VLAN: " Give an id, untagged, all or auto.",
    Kind.MATCH: " Give tcp, udp, icmp, tcp:PORT, udp:PORT or vlan:ID.",
    Kind.PATH: " Example: A,B,C.",
    Kind.NODES: " Example: B,C.",
    Kind.LINKS: " Example: A-B,C-D.",
    Kind.CURVE: " Example: 5G=40,10G=60.",
}


def option_name(name: str) -> str:
    """The option that fills a request's field, without its leading dashes."""
    return REQUEST_FIELDS[name].option or name.replace("_", "-")


def with_fields(*names: str) -> Decorator:
    """Give a command an option for each of these fields. An option left out arrives as None."""
    return together(*map(_option, names))


def _option(name: str) -> Decorator:
    field, option = REQUEST_FIELDS[name], option_name(name)
    flags = f"--{option}/--not-{option}" if field.kind is Kind.FLAG else f"--{option}"
    text = field.help + _SYNTAX.get(field.kind, "")
    unit: dict[str, Any] = {"metavar": "MS"} if name.endswith("_ms") else {}
    return click.option(flags, name, help=text, **_OPTIONS[field.kind] | unit)


with_ports = with_fields("source_port", "destination_port")

# The field behind each option that `--clear` may name. A flag has its `--not-` form instead.
CLEARABLE = {
    option_name(name): name
    for name in OPTIONAL_FIELDS
    if REQUEST_FIELDS[name].kind is not Kind.FLAG
}
