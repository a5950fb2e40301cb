"""What commands print: JSON for programs, aligned text for people."""

import json
import shutil
import sys
import textwrap
import time
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from itertools import compress
from typing import Any

import click

from provisioner_app.formats.values.durations import format_duration
from provisioner_app.formats.values.rates import format_rate

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


def print_json(value: object) -> None:
    click.echo(json.dumps(value, indent=2))


def printable(value: object) -> str:
    """Users' text, with control characters escaped so that a terminal does not act on them."""
    text = str(value)
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def tell(line: str) -> None:
    """Print a remark on standard error."""
    click.echo(printable(line), err=True)


def warn(*warnings: str) -> None:
    for warning in warnings:
        tell(f"warning: {warning}")


def moment(seconds_since_1970: float) -> str:
    """A date and time in the user's time zone."""
    return time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(seconds_since_1970))


def when(seconds_since_1970: float | None) -> str | None:
    """A time with its weekday, zone and distance from now, so that it cannot be misread."""
    if seconds_since_1970 is None:
        return None
    local = time.strftime("%a %Y-%m-%d %H:%M:%S %Z", time.localtime(seconds_since_1970))
    ahead_s = round(seconds_since_1970 - time.time())
    distance = format_duration(abs(ahead_s))
    if not ahead_s:
        return f"{local}, now"
    return f"{local}, in {distance}" if ahead_s > 0 else f"{local}, {distance} ago"


def print_paragraph(text: str, lead: str = "") -> None:
    """Print text after `lead`, wrapped if it goes to a terminal."""
    text = printable(text)
    if sys.stdout.isatty():
        width = max(20, shutil.get_terminal_size().columns - len(lead))
        lines = textwrap.wrap(text, width, break_on_hyphens=False, break_long_words=False)
        text = ("\n" + " " * len(lead)).join(lines)
    click.echo(lead + text)


def print_fields(fields: Mapping[str, object]) -> None:
    """Print a label and its value on each line. Labels without a value are left out."""
    shown = {label: value for label, value in fields.items() if value not in (None, "")}
    width = max(map(len, shown), default=0)
    for label, value in shown.items():
        print_paragraph(str(value), f"{label:<{width}}  ")


def print_table(
    headings: Sequence[str], rows: Iterable[Sequence[object]], hide_empty: bool = False
) -> None:
    """Print rows unwrapped, so that grep works. A heading that starts with > aligns right."""
    if hide_empty:
        rows = list(rows)
        used = [any(row[n] not in (None, "") for row in rows) for n in range(len(headings))]
        headings, rows = list(compress(headings, used)), [[*compress(row, used)] for row in rows]
    lines = [[heading.lstrip(">") for heading in headings]]
    lines += [["-" if cell in (None, "") else printable(cell) for cell in row] for row in rows]
    widths = [max(map(_width, column)) for column in zip(*lines, strict=True)]
    for number, cells in enumerate(lines):
        padded = []
        for heading, width, cell in zip(headings, widths, cells, strict=True):
            padding = " " * (width - _width(cell))
            padded.append(padding + cell if heading.startswith(">") else cell + padding)
        click.secho("  ".join(padded).rstrip(), bold=True if number == 0 else None)


def print_decision(decision: Mapping[str, Any], *remarks: str | None) -> None:
    """Print a decision's explanation, any remarks, its method, and whom it throttles or moves."""
    for text in filter(None, (decision["explanation"], *remarks)):
        print_paragraph(text)
    if not decision["crunched"] or not decision["path"]:
        return
    if decision["loss_per_s"] is not None:  # A tenant is not shown the search.
        click.echo()
        steps = (each["name"] or each["link"] or f"#{each['id']}" for each in decision["cag_path"])
        print_fields({"Method": decision["method"], "CAG path": " > ".join(steps)})
    if decision["throttled"]:
        click.echo()
        verb = "THROTTLES" if decision["outcome"] == "served" else "WOULD NEED"
        throttled = (
            (each["id"], each["name"], format_rate(each["from_bps"]), format_rate(each["to_bps"]))
            for each in decision["throttled"]
        )
        print_table((">ID", verb, ">FROM", ">TO"), throttled)
    if decision["moved"]:
        click.echo()
        rows = ((each["id"], each["name"], "-".join(each["path"])) for each in decision["moved"])
        print_table((">ID", "MOVES", "TO PATH"), rows)


def _width(text: str) -> int:
    """The columns that the text takes in a terminal."""
    if text.isascii():
        return len(text)
    return sum(
        0 if unicodedata.combining(char) else 1 + (unicodedata.east_asian_width(char) in "WF")
        for char in text
    )
