"""GML. networkx's reader refuses the undeclared parallel links that real files have."""

import html
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from provisioner_app.formats.files.documents import MAX_DEPTH
from provisioner_app.formats.files.text import at_line, quoted
from provisioner_app.formats.topology.capacity import unit_among
from provisioner_app.formats.topology.delay import units_among
from provisioner_app.formats.topology.draft import Draft, Entry, attribute_name

GML_START = re.compile(r"^[ \t]*graph\s*+\[", re.IGNORECASE | re.MULTILINE)

_TOKEN = re.compile(r'"[^"]*"|[\[\]]|#.*|[^\s\[\]"]+|["\n]')
_KEY = re.compile(r"[A-Za-z_][\w.-]*")
_INTEGER = re.compile(r"[+-]?[0-9]{1,64}")
_ENTITY = re.compile(r"&#?\w{1,32};")


class _Pair(NamedTuple):
    key: str
    value: Any  # Text, a whole number, or a list of pairs.
    line: int


def read_gml(text: str) -> Draft:
    start = GML_START.search(text)
    if not start:
        raise at_line(1, "expected GML, which has 'graph ['")
    tokens = _tokens(text[start.start() :], 1 + text.count("\n", 0, start.start()))
    graph, *others = _pairs(tokens, None, 0)
    for other in others:
        if other.key in ("graph", "node", "edge"):
            raise at_line(other.line, f"this {other.key} stands after the end of the graph")
    top = {key: value for key, value, _ in graph.value}
    return Draft(
        name=str(top.get("label") or top.get("name") or ""),
        nodes=[_entry(pair) for pair in graph.value if pair.key == "node"],
        links=[_entry(pair) for pair in graph.value if pair.key == "edge"],
        directed=top.get("directed") in (1, "1"),
        multigraph=top.get("multigraph") in (1, "1"),
        unit=unit_among(top),
        units=units_among(top),
    )


def _tokens(text: str, line: int) -> Iterator[tuple[str, int]]:
    for found in _TOKEN.finditer(text):
        token = found[0]
        if token == '"':
            raise at_line(line, "a quote is never closed")
        if token[0] not in "#\n":
            yield token, line
        line += token.count("\n")


def _pairs(tokens: Iterator[tuple[str, int]], opened: int | None, depth: int) -> list[_Pair]:
    pairs: list[_Pair] = []
    for key, line in tokens:
        if key == "]" and opened:
            return pairs
        if not _KEY.fullmatch(key):
            raise at_line(line, f"expected a GML key, and found {quoted(key)}")
        token, _ = next(tokens, ("]", line))
        if token == "]":
            raise at_line(line, f"{quoted(key)} has no value")
        if token == "[" and depth >= MAX_DEPTH:
            raise at_line(line, f"values are nested more than {MAX_DEPTH} deep")
        value = _pairs(tokens, line, depth + 1) if token == "[" else _scalar(token)
        pairs.append(_Pair(attribute_name(key), value, line))
    if opened:
        raise at_line(opened, "this '[' is never closed; the file may be cut short")
    return pairs


def _scalar(token: str) -> str | int:
    if token[0] == '"':
        return _ENTITY.sub(lambda entity: html.unescape(entity[0]), token[1:-1])
    return int(token) if _INTEGER.fullmatch(token) else token


def _entry(pair: _Pair) -> Entry:
    if not isinstance(pair.value, list):
        raise at_line(pair.line, f"expected '[' after {pair.key}")
    values: dict[str, list[Any]] = {}
    for key, value, _ in pair.value:
        if not isinstance(value, list):
            values.setdefault(key, []).append(value)
        elif key == "graphics":  # Where yEd and Gephi keep a node's position.
            values |= {axis: [number] for axis, number, _ in value if axis in ("x", "y")}
    for key in ("id", "source", "target"):
        if len(values.get(key, ())) > 1:
            raise at_line(pair.line, f"this {pair.key} has its {key} twice")
    # GML writes a list by repeating its key.
    return Entry({key: each if each[1:] else each[0] for key, each in values.items()}, pair.line)
