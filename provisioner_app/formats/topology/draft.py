"""What a topology file says, before anything is checked or mended. Every reader makes one."""

import difflib
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from provisioner_app.core.errors import InputError
from provisioner_app.formats.text import quoted

_NAMES_IN_A_WARNING = 6


class Entry(NamedTuple):
    """A node, link or demand: its attributes by lower-case name, and its line or dotted place."""

    fields: Mapping[str, Any]
    place: str | int


@dataclass
class Draft:
    """Nodes have an `id`; links a `source` and `target`; demands those two and a `value`.

    Files from other programs are `foreign`: attributes that mean nothing here are passed over.
    """

    name: str = ""
    nodes: list[Entry] = field(default_factory=list)
    links: list[Entry] = field(default_factory=list)
    demands: list[Entry] = field(default_factory=list)
    foreign: bool = True
    directed: bool = False
    multigraph: bool = False
    warnings: list[str] = field(default_factory=list)


def lower_keys(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """Attributes by lower-case name. Of `id` and `ID`, the one written in lower case counts."""
    fields: dict[str, Any] = {}
    for key, value in pairs:
        name = str(key).strip().lower()
        if name not in fields or name == key:
            fields[name] = value
    return fields


def known_end(entry: Entry, end: str, names: Mapping[str, str]) -> str:
    """The name of the node at one end of a link or demand."""
    if entry.fields.get(end) is None:
        raise InputError("this field is required", end)
    if (key := key_of(entry.fields[end])) not in names:
        folded = {known.casefold(): known for known in names}
        close = difflib.get_close_matches(key[:200].casefold(), folded, 1, 0.8)
        hint = f"; did you mean {quoted(folded[close[0]])}?" if close else ""
        raise InputError(f"{quoted(key)} is not a node{hint}", end)
    return names[key]


def key_of(value: object) -> str:
    """A node's id as text. networkx writes a node that is a tuple as a list."""
    if isinstance(value, list) and all(isinstance(part, str | int) for part in value):
        return "_".join(map(str, value))
    if isinstance(value, float) and value.is_integer():
        raise InputError(f"write the node {value} without decimals, or in quotes")
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise InputError(f"{quoted(value)} cannot name a node; put the name in quotes")
    return unicodedata.normalize("NFC", str(value).strip())  # "ö" has two spellings.


def count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def listing(names: Sequence[str]) -> str:
    """The first few names, for a warning."""
    more = len(names) - _NAMES_IN_A_WARNING
    return ", ".join(names[:_NAMES_IN_A_WARNING]) + (f" and {more} more" if more > 0 else "")
