"""Adjacency matrices, with the nodes' names around them or without."""

import re
from itertools import takewhile

from provisioner_app.core.errors import InputError
from provisioner_app.formats.files.documents import within
from provisioner_app.formats.files.table import REMARK_COLUMNS, Row, column_name, end_columns
from provisioner_app.formats.files.text import at_line, quoted
from provisioner_app.formats.topology.delay import sole_measure
from provisioner_app.formats.topology.delimiter import is_value
from provisioner_app.formats.topology.draft import Draft, Entry, listing
from provisioner_app.formats.topology.sheet import Sheet, are_rates, check_link_count

MAX_MATRIX_NODES = 2500

_ONE = re.compile(r"1([.,]0*)?(e[+-]?0+)?", re.IGNORECASE)
_NO_LINK = re.compile(r"|-|-1|inf|na|nan|0+([.,]0*)?(e[+-]?0+)?", re.IGNORECASE)


def check_matrix_size(nodes: int) -> None:
    if nodes > MAX_MATRIX_NODES:
        raise InputError(f"a matrix may have at most {MAX_MATRIX_NODES:,} nodes; list the pairs")


def read_matrix(sheet: Sheet, unit: str) -> Draft | None:
    """Read the sheet as an adjacency matrix. None if it is not one."""
    check_matrix_size(len(sheet.rows[-1][1]) - 1)
    draft = Draft(has_positions=False, numbers=sheet.numbers, capacities_in="the matrix's values")
    if not (found := _named(sheet.rows) or _unnamed(sheet.rows, draft)):
        return None
    names, rows = found
    cells = {}
    for near, (line, values) in enumerate(rows):
        if len(values) > len(names):
            raise at_line(line, f"there are {len(values)} values for {len(names)} nodes")
        for far, cell in enumerate(values):
            if far != near and not _NO_LINK.fullmatch(cell):
                if not is_value(cell) or cell[0] == "-":
                    raise at_line(line, f"{quoted(cell)} is neither 0 nor a link's value")
                cells[near, far] = cell
        check_link_count(len(cells) // 2)
    if all(cells.get((far, near)) == cell for (near, far), cell in cells.items()):
        cells = {(near, far): cell for (near, far), cell in cells.items() if near < far}
    else:  # A triangle lists each link once.
        draft.directed = len({near < far for near, far in cells}) == 2
    sheet.take_title(rows[0][0], draft)
    are_capacities = draft.unit or unit or are_rates(list(cells.values()))
    measure = "" if are_capacities else sole_measure(draft)
    if not (are_capacities or measure) and not all(map(_ONE.fullmatch, set(cells.values()))):
        draft.unnamed_numbers = draft.capacities_in
    draft.nodes = [Entry({"id": name}, line) for name, (line, _) in zip(names, rows, strict=True)]
    for (near, far), cell in cells.items():
        with within(line := rows[near][0]):
            capacity = sheet.numbers.with_decimal_point(cell) if are_capacities else None
        ends = {"source": names[near], "target": names[far]}
        value = {measure: cell} if measure else {"capacity": capacity}
        draft.links.append(Entry(ends | value, line))
    return draft


def _named(rows: list[Row]) -> tuple[list[str], list[Row]] | None:
    """Read a matrix with a row of node names, and then a row that starts with each name."""
    for start, (line, header) in enumerate(rows[:3]):  # A title may come first.
        body = rows[start + 1 :]
        names = [cells[0] for _, cells in body]
        if len(names) < 2 or len(set(names)) < len(names):
            continue
        if column_name(header[-1]) in REMARK_COLUMNS and header[1:-1] == names:
            header, body = header[:-1], [(at, cells[: len(header) - 1]) for at, cells in body]
        has_corner = header[1:] == names
        # A symmetric matrix without names can look like this too.
        if has_corner and is_value(header[0]):
            if len(names) > 2 and names == [str(number + 1) for number in range(len(names))]:
                raise at_line(line, "this row could be names or values; leave its first cell empty")
        elif has_corner or (header == names and len(body[-1][1]) > len(header)):
            return names, [(line, cells[1:]) for line, cells in body]
        elif not is_value(header[0]) and len(_folded(names) & _folded(header[1:])) > 1:
            raise at_line(line, "a matrix's rows must name the same nodes as its columns, in order")
    return None


def _unnamed(rows: list[Row], draft: Draft) -> tuple[list[str], list[Row]] | None:
    """Read a square of bare values. Its diagonal tells it from an edge list that is square."""
    above = [cells for _, cells in takewhile(lambda row: not _are_values(row[1]), rows)]
    rows = rows[len(above) :]
    if any(map(end_columns, above)):
        return None
    width = max((len(cells) for _, cells in rows), default=0)
    if min(width, len(rows)) < 3 or not all(_are_values(cells) for _, cells in rows):
        return None
    diagonal = {"".join(cells[n : n + 1]) for n, (_, cells) in enumerate(rows[:width])}
    is_empty = all(map(_NO_LINK.fullmatch, diagonal))
    if not (is_empty or (diagonal == {"1"} and {x for _, row in rows for x in row} <= {"0", "1"})):
        return None
    if len(rows) != width:
        if width == 3:
            return None
        raise InputError(f"a matrix must be square, and this has {len(rows)} rows of {width}")
    for line, cells in rows[:-1]:
        if len(cells) < width and "" not in diagonal:
            raise at_line(line, f"there are {len(cells)} values for {width} nodes")
    if above and len(above[-1]) == width:
        draft.guess(f"Read a matrix whose columns alone have names: {listing(above[-1])}.")
        return above[-1], rows
    draft.guess(f"Read a matrix without names, and numbered its nodes from 1 to {width}.")
    return [str(number + 1) for number in range(width)], rows


def _folded(names: list[str]) -> set[str]:
    return set(map(str.casefold, names))


def _are_values(cells: list[str]) -> bool:
    return all(_NO_LINK.fullmatch(cell) or is_value(cell) for cell in set(cells))
