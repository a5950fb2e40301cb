"""What a topology file says, before anything is checked or fixed. Every reader makes one."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.topology import Link
from provisioner_app.formats.files.cell_numbers import Numbers
from provisioner_app.formats.files.text import at_line, quoted

FORMATS = (
    "our JSON or YAML, node-link JSON, GraphML, GML, SNDlib, REPETITA, an edge list, or an "
    "adjacency matrix"
)

_NAMES_IN_A_WARNING = 6
_BLANKS = ("", "-", "na", "n/a", "<na>", "nan", "none", "null")


class Entry(NamedTuple):
    """A node, link or demand: its attributes by lower-case name, and its line or dotted place."""

    fields: Mapping[str, Any]
    place: str | int


@dataclass
class Draft:
    """Nodes have an `id`. Links have a `source` and a `target`, and demands also a `value`.

    A file from another program is `foreign`, and its unknown attributes are ignored. Its links are
    sorted, unless it `keeps_order`. `unit` is the default unit of capacities, and `units` has those
    of `delay_ms` and `length_km`. `numbers` reads a table's cells. For messages, `capacities_in`
    says where capacities with no name were found, and `unnamed_numbers` describes numbers that may
    be capacities although the file does not say so.
    """

    name: str = ""
    nodes: list[Entry] = field(default_factory=list)
    links: list[Entry] = field(default_factory=list)
    demands: list[Entry] = field(default_factory=list)
    foreign: bool = True
    keeps_order: bool = False
    directed: bool = False
    multigraph: bool = False
    has_positions: bool = True
    unit: str = ""
    units: dict[str, str] = field(default_factory=dict)
    numbers: Numbers | None = None
    capacities_in: str = ""
    unnamed_numbers: str = ""
    warnings: list[str] = field(default_factory=list)
    guessed: bool = False

    def guess(self, warning: str) -> None:
        """Warn of something that the file did not settle."""
        self.guessed = True
        self.warnings.append(warning)


def not_a_topology(cause: str, line: int | None = None) -> InputError:
    message = f"{cause}; a topology is {FORMATS}"
    return at_line(line, message) if line else InputError(message)


def attribute_name(key: object) -> str:
    """An attribute's name in lower case. "Bps" is spelled out, or bytes would become bits."""
    return re.sub("B(ps|/s)", "byte/s", str(key)).strip().lower()


def lower_keys(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """Attributes by lower-case name. Of `id` and `ID`, the one written in lower case counts."""
    fields: dict[str, Any] = {}
    for key, value in pairs:
        name = attribute_name(key)
        if name not in fields or name == key:
            fields[name] = value
    return fields


def known_end(entry: Entry, end: str, names: Mapping[str, str]) -> str:
    """The name of the node at one end of a link or demand."""
    if entry.fields.get(end) is None:
        raise InputError("this field is required", end)
    return known_node(entry.fields[end], names, end)


def known_node(written: object, names: Mapping[str, str], field: str | None = None) -> str:
    if (key := key_of(written)) not in names:
        folded = {known.casefold(): known for known in names}
        close = difflib.get_close_matches(key[:200].casefold(), folded, 1, 0.8)
        hint = f"; did you mean {quoted(folded[close[0]])}?" if close else ""
        raise InputError(f"{quoted(key)} is not a node{hint}", field)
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


def is_blank(value: object) -> bool:
    """Whether a value is one of the usual ways to write "not known"."""
    return str(value).strip().lower() in _BLANKS


def tally(links: Iterable[Link], noun: str) -> str:
    """The number of links, and the first few of them, for a warning."""
    labels = [f"{link.source}-{link.target}" for link in links]
    return f"{count(len(labels), noun)} ({listing(list(dict.fromkeys(labels)))})"


def count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def listing(names: Sequence[str]) -> str:
    """The first few names, for a warning."""
    more = len(names) - _NAMES_IN_A_WARNING
    return ", ".join(names[:_NAMES_IN_A_WARNING]) + (f" and {more} more" if more > 0 else "")
