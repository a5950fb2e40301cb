"""Demand files: how much traffic each pair of nodes has, in any one unit."""

import io
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path

from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.topology import Topology
from provisioner_app.formats.files.cell_numbers import Numbers, is_number
from provisioner_app.formats.files.documents import within
from provisioner_app.formats.files.table import REMARK_COLUMNS, Table, column_name, end_columns
from provisioner_app.formats.files.text import at_line, naming, quoted, read_text
from provisioner_app.formats.topology import draft_from
from provisioner_app.formats.topology.demands import DemandRow, Demands, demand_rows
from provisioner_app.formats.topology.draft import key_of, known_node, listing
from provisioner_app.formats.topology.matrix import check_matrix_size
from provisioner_app.formats.topology.nodes import named_nodes
from provisioner_app.formats.topology.sndlib import SNDLIB_START
from provisioner_app.formats.values.rates import has_unit, parse_rate
from provisioner_app.formats.values.units import Names

_DEMAND = Names(["demand", "value", "traffic", "weight", "volume", "bandwidth", "bw", "rate"])
_REPETITA_START = re.compile(r"\s*DEMANDS [0-9]+\s+label src dest bw")
_EMPTY = ("", "-")
_HOW_TO_NAME = "name the nodes in a first row and column, and leave their corner empty"


def read_demands(path: Path, topology: Topology, warnings: list[str] | None = None) -> Demands:
    """Weights above zero by (source, destination), from a table or a topology file with demands."""
    text = read_text(path)
    with naming(path):
        if re.match(r"\s*[<{]", text) or SNDLIB_START.search(text):
            with draft_from(text, path.suffix) as draft:
                names = {key: node.id for key, node in named_nodes(draft).items()}
                demands = Demands(demand_rows(draft.demands, names))
            for node in (node for pair in demands for node in pair if node not in topology.nodes):
                raise InputError(f"{quoted(node)} has demands, but is not a node of the topology")
        else:
            by_position = _REPETITA_START.match(text)
            names = {str(n) if by_position else node: node for n, node in enumerate(topology.nodes)}
            demands = Demands(_from_table(text, names, [] if warnings is None else warnings))
        if not demands:
            raise InputError("there is no demand above zero between two nodes")
        return demands


def _from_table(text: str, names: Mapping[str, str], warnings: list[str]) -> Iterator[DemandRow]:
    folded = {name.casefold() for name in names}

    def is_node(cell: str) -> bool:
        return key_of(cell).casefold() in folded

    def is_listed_demand(cells: list[str]) -> bool:
        return len(cells) == 3 and all(map(is_node, cells[:2])) and _is_value(cells[2])

    def is_first_row(cells: list[str]) -> bool:
        names_columns = sum(map(is_node, cells)) >= 2 and not is_node(cells[0])
        return bool(
            end_columns(cells) or names_columns or is_listed_demand(cells) or _all_values(cells)
        )

    expected = "the header source,destination,demand or an empty cell and then nodes"
    table = Table(io.StringIO(text), is_first_row, expected)
    if ends := end_columns(table.header):
        table.take_units()  # Only the demands' proportions matter.
        return _from_list(table, names, *ends, *_demand_columns(table, ends, warnings))
    check_matrix_size(len(table.header) - 1)
    if is_listed_demand(table.header) and not (len(names) == 3 and _all_values(table.header)):
        table.put_header_back()
        return _from_list(table, names, 0, 1, 2, None)
    if _all_values(table.header) and {*map(key_of, table.header[1:])} != names.keys():
        return _from_bare_matrix(table, names, warnings)
    return _from_matrix(table, names)


def _is_value(cell: str) -> bool:
    return is_number(cell) or has_unit(cell)


def _all_values(cells: list[str]) -> bool:
    """Whether a row holds only values, so that its first cell is not a node's name."""
    values = (cell.strip() in _EMPTY or _is_value(cell) for cell in cells)
    return len(cells) > 2 and all(values) and bool(cells[0].strip() and "".join(cells[1:]).strip())


def _demand_columns(
    table: Table, ends: Collection[int], warnings: list[str]
) -> tuple[int, int | None]:
    """The column of the demands, and the column of their units if there is one."""
    others = {
        column: name
        for column, name in enumerate(map(column_name, table.header))
        if name and name not in REMARK_COLUMNS and column not in ends
    }
    unit = next((n for n, name in others.items() if name.endswith(("unit", "units"))), None)
    if unit is not None and len(others) > 1:
        del others[unit]
    named = [
        column for column, name in others.items() if len(others) == 1 or _DEMAND.split(name)[0]
    ]
    if len(named) != 1:
        raise at_line(table.header_line, "expected three columns: source, destination and demand")
    if unknown := [quoted(table.header[column]) for column in others if column != named[0]]:
        warnings.append(f"Passed over the demands' unknown columns: {listing(unknown)}.")
    return named[0], None if unit == named[0] else unit


def _value_reader(numbers: Numbers) -> Callable[[str], float]:
    """A function that reads a demand. Either all demands have a rate's unit, or none has."""
    with_unit: set[bool] = set()

    def read(cell: str) -> float:
        if is_rate := cell[-1:] > "9" and has_unit(text := numbers.with_decimal_point(cell)):
            value = 0.0 if re.match(r"[0.]+\s*[a-df-z]", text, re.I) else float(parse_rate(text))
        else:
            value = numbers.number(cell)
        if value and is_rate not in with_unit:
            if with_unit:
                raise InputError(f"{quoted(cell)}: give all demands a unit, or none")
            with_unit.add(is_rate)
        return value

    return read


def _from_list(
    table: Table, names: Mapping[str, str], source: int, target: int, value: int, unit: int | None
) -> Iterator[DemandRow]:
    read = _value_reader(table.numbers_in([value]))
    for line, cells in table.rows:
        with within(line):
            demand = read(f"{cells[value]} {'' if unit is None else cells[unit]}".strip())
            near = known_node(cells[source], names, "source")
            yield line, near, {known_node(cells[target], names, "target"): demand}


def _from_matrix(table: Table, names: Mapping[str, str]) -> Iterator[DemandRow]:
    with within(table.header_line):
        columns = {
            column: known_node(name, names)
            for column, name in enumerate(map(key_of, table.header))
            if column and name and (name in names or column_name(name) not in REMARK_COLUMNS)
        }
        if len(set(columns.values())) < len(columns):
            raise InputError("a node heads two columns")
    seen = set()
    for line, first, demands in _matrix_rows(table, columns):
        with within(line):
            if (source := known_node(first, names)) in seen:
                raise InputError(f"{quoted(source)} heads two rows")
        seen.add(source)
        yield line, source, demands


def _from_bare_matrix(
    table: Table, names: Mapping[str, str], warnings: list[str]
) -> Iterator[DemandRow]:
    """Read a matrix without node names, if it can only mean all nodes in the topology's order."""
    nodes, (_, *others) = list(names), [key_of(cell) for cell in table.header]
    numbers = [int(node) for node in nodes if node.isdecimal()]
    doubt = None
    if len(set(others)) == len(others) and names.keys() >= set(others):
        doubt = "its first row could be names or demands"
    elif len(table.header) != len(nodes):
        doubt = f"it has {len(table.header)} columns for {len(nodes)} nodes"
    elif len(numbers) == len(nodes) and numbers != sorted(numbers):
        doubt = "the topology does not list its nodes in the order of their numbers"
    if doubt:
        raise at_line(table.header_line, f"the matrix is ambiguous: {doubt}; {_HOW_TO_NAME}")
    table.put_header_back()
    rows = list(_matrix_rows(table, dict(enumerate(nodes))))
    if len(rows) != len(nodes):
        raise InputError(f"the matrix has {len(rows)} rows for {len(nodes)} nodes; {_HOW_TO_NAME}")
    warnings.append(f"The demand matrix names no nodes; took them as {listing(nodes)}.")
    return ((line, node, demands) for node, (line, _, demands) in zip(nodes, rows, strict=True))


def _matrix_rows(
    table: Table, columns: Mapping[int, str]
) -> Iterator[tuple[int, str, dict[str, float]]]:
    """Each row's line, first cell, and demands by destination."""
    read = _value_reader(table.numbers_in(columns))
    for line, cells in table.rows:
        with within(line):
            filled = ((target, cells[column].strip()) for column, target in columns.items())
            demands = {target: read(cell) for target, cell in filled if cell not in _EMPTY}
        yield line, cells[0], demands
