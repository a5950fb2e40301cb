"""Edge lists: a link a line, with a header or without."""

import ast
import re
import unicodedata
from collections import Counter
from contextlib import suppress
from typing import Any

from provisioner_app.core.errors import InputError
from provisioner_app.formats.files.documents import within
from provisioner_app.formats.files.table import (
    TITLE_LINES,
    Row,
    column_name,
    end_columns,
    split_heading,
)
from provisioner_app.formats.files.text import at_line, quoted
from provisioner_app.formats.topology.capacity import capacity_fields
from provisioner_app.formats.topology.delay import (
    MEASURES,
    is_about_delay,
    measure_of,
    sole_measure,
)
from provisioner_app.formats.topology.delimiter import is_value
from provisioner_app.formats.topology.draft import (
    Draft,
    Entry,
    attribute_name,
    count,
    listing,
    lower_keys,
    not_a_topology,
)
from provisioner_app.formats.topology.preamble import refuse_unannounced_nodes, without_preamble
from provisioner_app.formats.topology.sheet import Sheet, are_rates
from provisioner_app.formats.values.units import units_in_row

_LINK_NAMES = {"", "id", "no", "index", "link", "edge", "link_id", "edge_id", "name", "label"}
_ENDS = ("source", "target")
_PORTS = {"source_port", "target_port"}


def read_edge_list(sheet: Sheet, unit: str) -> Draft:
    draft = Draft(has_positions=False, numbers=sheet.numbers)
    header_line, header = _known_header(sheet) or _other_header(sheet.rows, draft)
    rows = [(line, cells) for line, cells in sheet.rows if line > header_line and cells != header]
    rows = without_preamble(sheet, rows, draft)
    if not rows:
        raise not_a_topology("there is no link below the header")
    if not (header or draft.nodes):
        refuse_unannounced_nodes(rows)
        _refuse_links_above(sheet, rows)
    sheet.take_title(header_line or rows[0][0], draft)
    if header and (units := _units(rows[0][1] + [""] * len(header), header)):
        header = [f"{cell} ({x})" if x else cell for cell, x in zip(header, units, strict=False)]
        del rows[0]
    names = _column_names(header) if header else _unheaded_names(rows, draft, draft.unit or unit)
    for line, cells in rows:
        with within(line):
            draft.links.append(Entry(_fields(names, cells, sheet), line))
    draft.guessed |= sheet.delimiter == " " and any("\t" in line for line in sheet.lines)
    if not end_columns(header):
        _check_ends(draft.links, rows)
        draft.guessed = True
    draft.nodes = draft.nodes or _nodes(draft.links)
    _note_like_names(draft)
    _note_rows_above(sheet, header_line, draft)
    return draft


def _units(cells: list[str], header: list[str]) -> list[str] | None:
    """The unit of each column, if this is a row of units."""
    bare = [cell.strip("()[] ").lower() for cell in cells]
    others = [
        unit
        if is_about_delay(attribute_name(name)) and any(m.size_of(unit) for m in MEASURES)
        else ""
        for name, unit in zip(header, bare, strict=False)
    ]
    units = units_in_row(cells)
    if units or (any(others) and not re.search("[0-9]", "".join(cells))):
        return [other or (units[n] if units else "") for n, other in enumerate(others)]
    return None


def _fields(names: list[str], cells: list[str], sheet: Sheet) -> dict[str, Any]:
    if len(cells) > len(names):
        raise InputError(f"there are more cells than the header's {len(names)}")
    fields: dict[str, Any] = {name: cell for name, cell in zip(names, cells, strict=False) if cell}
    if not all(re.search(r"[^\W_]", fields.get(end, "")) for end in _ENDS):
        raise not_a_topology(f"expected two nodes, and found {quoted(sheet.delimiter.join(cells))}")
    for field, _, _ in capacity_fields(tuple(fields)):
        fields[field] = sheet.numbers.with_decimal_point(fields[field])
    for port in _PORTS:
        if re.fullmatch("[0-9]{1,10}", fields.get(port, "")):
            fields[port] = int(fields[port])
    return _attributes(cells[-1]) | fields if cells[-1].startswith("{") else fields


def _known_header(sheet: Sheet) -> Row | None:
    """The line that names the ends' columns. It may be written as a comment."""
    for number, line in enumerate(sheet.lines[: sheet.rows[0][0] + TITLE_LINES], 1):
        cells = [cell.strip() for cell in split_heading(line, sheet.delimiter)]
        below = next((row for at, row in sheet.rows if at > number), [])
        if end_columns(cells) and (sheet.delimiter != " " or len(cells) == len(below) or not below):
            return number, cells
    return None


def _other_header(rows: list[Row], draft: Draft) -> Row:
    """Find a header such as node1,node2: a row with no number and no node of another link."""
    seen = Counter(cell for _, cells in rows for cell in cells)
    found: Row = (0, [])
    for line, cells in rows[: min(TITLE_LINES, len(rows) - 1)]:
        if any(cell and (seen[cell] > 1 or is_value(cell)) for cell in cells):
            break
        found = line, cells
        draft.guess(f"Took line {line} for headings, not for a link: {quoted(' '.join(cells))}.")
    return found


def _column_names(header: list[str]) -> list[str]:
    names = [attribute_name(cell) for cell in header]
    names = [column_name(name) if column_name(name) in _PORTS else name for name in names]
    others = [n for n, cell in enumerate(header) if column_name(cell) not in _LINK_NAMES]
    for column, end in zip(end_columns(header) or others, _ENDS, strict=False):
        names[column] = end
    for name in names:
        if name and names.count(name) > 1:
            raise not_a_topology(f"the column {quoted(name)} is given twice")
    return names


def _unheaded_names(rows: list[Row], draft: Draft, unit: str) -> list[str]:
    """Guess the columns of a list with no header. A number with no unit may be a length."""
    width = len(rows[0][1])
    for line, cells in rows:
        if len(cells) != width:
            cause = f"line {rows[0][0]} has {width} cells and this one {len(cells)}, with no header"
            raise not_a_topology(cause, line)
    columns = [[cells[column] for _, cells in rows] for column in range(width)]
    if width > 2 and not all(map(is_value, columns[2])) and set(columns[2]) & set(columns[1]):
        raise not_a_topology("the third column has nodes too; head the ends' source and target")
    names = ["source", "target", *[""] * (width - 2)]
    for n in range(2, width):
        if (measure := measure_of(columns[n])) and measure.field not in names:
            names[n] = measure.field
    numeric = [n for n in range(2, width) if not names[n] and any(map(is_value, columns[n]))]
    rates = [n for n in numeric if are_rates(columns[n]) or (unit and len(numeric) == 1)]
    if len(rates) == 1:
        names[rates[0]], draft.capacities_in = "capacity", f"column {rates[0] + 1}"
    elif len(numeric) == 1 and (name := sole_measure(draft)):
        names[numeric[0]] = name
    elif len(numeric) == 1:
        draft.unnamed_numbers = f"the numbers in column {numeric[0] + 1}"
    elif numeric:
        draft.warnings.append("Passed over all but two columns, since no header names them.")
    return names


def _refuse_links_above(sheet: Sheet, rows: list[Row]) -> None:
    """Refuse a first link with another delimiter than the rest. It would pass for a title."""
    nodes = {cell for _, cells in rows for cell in cells[:2]}
    for line, text in sheet.above:
        words = re.split(r"[\s,;|]+", text.strip())
        is_link = len(words) == len(rows[0][1]) and all(map(is_value, words[2:]))
        if is_link and nodes.intersection(words[:2]):
            cause = "this could be a title, or a link with another delimiter than the rest"
            raise at_line(line, f"{cause}; begin a title with #")


def _check_ends(links: list[Entry], rows: list[Row]) -> None:
    """Refuse a matrix with faulty names, which would be read as links to nodes 0 and 1."""
    sources, targets = ({is_value(link.fields[end]) for link in links} for end in _ENDS)
    if sources.isdisjoint(targets) or not all(cells[0] for _, cells in rows):
        cause = "the first columns do not look like links' ends; head those source and target"
        raise not_a_topology(cause, rows[0][0])


def _attributes(cell: str) -> dict[str, Any]:
    """networkx writes a link's attributes as a Python dict."""
    with suppress(ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
        if isinstance(attributes := ast.literal_eval(cell), dict):
            return lower_keys(attributes.items())
    raise InputError(f"{quoted(cell)} is not a dict of plain values")


def _nodes(links: list[Entry]) -> list[Entry]:
    """The links' nodes: in numeric order if all are numbers, or else as they first appear."""
    places: dict[str, str | int] = {}
    for fields, place in links:
        for end in _ENDS:
            places.setdefault(fields[end], place)
    names = list(places)
    if all(map(str.isdecimal, names)):
        names.sort(key=lambda name: (len(name), name))
    return [Entry({"id": name}, places[name]) for name in names]


def _note_rows_above(sheet: Sheet, header_line: int, draft: Draft) -> None:
    """Rows above the header are a title, unless sorting the file has put links there."""
    names = {node.fields["id"] for node in draft.nodes}
    above = [row for row in sheet.rows[:TITLE_LINES] if row[0] < header_line]
    if lines := [str(line) for line, cells in above if names.intersection(cells)]:
        draft.guess(
            f"Passed over {count(len(lines), 'line')} above the header ({listing(lines)}); if "
            "links are listed there, move the header to the top."
        )


def _note_like_names(draft: Draft) -> None:
    """With no list of nodes to check against, a name that is typed in two ways makes two nodes."""
    first: dict[str, str] = {}
    alike = []
    for name in (node.fields["id"] for node in draft.nodes):
        plain = "".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")
        if first.setdefault(plain, name) != name:
            alike.append(f"{quoted(first[plain])} and {quoted(name)}")
    if alike:
        draft.guess(f"Kept nodes apart whose names are nearly the same: {listing(alike)}.")
