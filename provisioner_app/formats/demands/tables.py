"""Demands in a table: a list of pairs, or a matrix, or several of either."""

import io
from bisect import bisect
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from itertools import groupby

from provisioner_app.core.errors import InputError
from provisioner_app.formats.demands.cells import (
    EMPTY,
    are_values,
    doubt_about_order,
    is_value,
    value_reader,
)
from provisioner_app.formats.demands.lines import read_lines, starts_lines
from provisioner_app.formats.demands.series import DemandSeries, in_order, read_times, time_unit
from provisioner_app.formats.files.documents import within
from provisioner_app.formats.files.table import REMARK_COLUMNS, Table, column_name, end_columns
from provisioner_app.formats.files.text import at_line, quoted
from provisioner_app.formats.topology.demands import DemandRow, Demands
from provisioner_app.formats.topology.draft import count, key_of, known_node, listing
from provisioner_app.formats.topology.matrix import check_matrix_size
from provisioner_app.formats.values.units import Names

_DEMAND = Names(["demand", "value", "traffic", "weight", "volume", "bandwidth", "bw", "rate"])
_STEPS = ("step", "time_step", "timestep", "interval", "period", "slot", "snapshot")
_HOW_TO_NAME = "name the nodes in a first row and column, and leave their corner empty"


def read_table(
    text: str, names: Mapping[str, str], warnings: list[str], by_time: bool
) -> DemandSeries:
    """The table's matrices. Without `by_time`, a list's demands add up whatever their times."""
    folded = {name.casefold() for name in names}

    def is_node(cell: str) -> bool:
        return key_of(cell).casefold() in folded

    def is_listed_demand(cells: list[str]) -> bool:
        return len(cells) == 3 and all(map(is_node, cells[:2])) and is_value(cells[2])

    def is_first_row(cells: list[str]) -> bool:
        names_columns = sum(map(is_node, cells)) >= 2 and not is_node(cells[0])
        return bool(
            end_columns(cells) or names_columns or is_listed_demand(cells) or are_values(cells)
        ) or starts_lines(cells, names)

    expected = "the header source,destination,demand or an empty cell and then nodes"
    table = Table(io.StringIO(text), is_first_row, expected)
    if ends := end_columns(table.header):
        units = table.take_units()  # Only the demands' proportions matter.
        if by_time and (series := _from_timed_list(table, names, ends, units, warnings)):
            return series
        rows = _from_list(table, names, *ends, *_demand_columns(table, ends, warnings))
        return DemandSeries([Demands(rows)])
    if starts_lines(table.header, names):
        return read_lines(table, names, warnings)
    check_matrix_size(len(table.header) - 1)
    if is_listed_demand(table.header) and not (len(names) == 3 and are_values(table.header)):
        table.put_header_back()
        return DemandSeries([Demands(_from_list(table, names, 0, 1, 2, None))])
    if are_values(table.header) and {*map(key_of, table.header[1:])} != names.keys():
        matrices = _from_bare_matrices(table, names, warnings)
    else:
        matrices = _from_matrices(table, names)
    if len(matrices) > 1:
        warnings.append(f"Read {len(matrices)} demand matrices, one below another.")
    return DemandSeries(matrices)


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


def _from_timed_list(
    table: Table,
    names: Mapping[str, str],
    ends: tuple[int, int],
    units: list[str],
    warnings: list[str],
) -> DemandSeries | None:
    """A matrix for each time or step in a list. None if it has neither."""
    headings = list(map(column_name, table.header))
    times = [n for n, heading in enumerate(headings) if time_unit(heading) is not None]
    columns = times or [n for n, heading in enumerate(headings) if heading in _STEPS][:1]
    others = {*headings} - {"", *REMARK_COLUMNS, *(headings[n] for n in (*ends, *columns))}
    if not (columns and any(not heading.endswith(("unit", "units")) for heading in others)):
        return None
    rows = list(table.rows)
    table.rows = iter(rows)
    stamps = [(line, " ".join(cells[n] for n in columns)) for line, cells in rows]
    unit = time_unit(table.header[columns[0]]) or units[columns[0]]
    try:
        times_s = read_times(stamps, unit, table.numbers_in(columns))
    except InputError as error:
        warnings.append(f"Added up the demands of all times, which could not be read ({error}).")
        return None
    demands = _from_list(table, names, *ends, *_demand_columns(table, (*ends, *columns), warnings))
    by_time = defaultdict(list)
    for time_s, row in zip(times_s, demands, strict=True):
        by_time[time_s].append(row)
    if len(by_time) > 1:
        warnings.append(
            f"Read a demand matrix for each of the list's {count(len(by_time), 'time')}."
        )
    series = in_order({time_s: Demands(rows) for time_s, rows in by_time.items()})
    return series if times else DemandSeries(series.matrices)


def _from_list(
    table: Table, names: Mapping[str, str], source: int, target: int, value: int, unit: int | None
) -> Iterator[DemandRow]:
    read = value_reader(table.numbers_in([value]))
    for line, cells in table.rows:
        with within(line):
            demand = read(f"{cells[value]} {'' if unit is None else cells[unit]}".strip())
            near = known_node(cells[source], names, "source")
            yield line, near, {known_node(cells[target], names, "target"): demand}


def _from_matrices(table: Table, names: Mapping[str, str]) -> list[Demands]:
    """Read matrices with the nodes' names around them. Each begins with the same header."""
    with within(table.header_line):
        columns = {
            column: known_node(name, names)
            for column, name in enumerate(map(key_of, table.header))
            if column and name and (name in names or column_name(name) not in REMARK_COLUMNS)
        }
        if len(set(columns.values())) < len(columns):
            raise InputError("a node heads two columns")
    rows = _matrix_rows(table, columns)
    by_matrix = groupby(rows, lambda row: bisect(table.repeated_header_lines, int(row[0])))
    blocks = [Demands(_named_rows(block, names)) for _, block in by_matrix]
    sources = [source for block in blocks for source in block.by_source]
    if len(blocks) != 1 and len(set(sources)) == len(sources):  # A header on each page.
        return [Demands((0, *row) for block in blocks for row in block.by_source.items())]
    return blocks


def _named_rows(rows: Iterator[DemandRow], names: Mapping[str, str]) -> Iterator[DemandRow]:
    seen = set()
    for line, first, demands in rows:
        with within(line):
            if (source := known_node(first, names)) in seen:
                raise InputError(f"{quoted(source)} heads two rows")
        seen.add(source)
        yield line, source, demands


def _from_bare_matrices(
    table: Table, names: Mapping[str, str], warnings: list[str]
) -> list[Demands]:
    """Read matrices without node names, if they can only mean all nodes in the topology's order."""
    nodes, (_, *others) = list(names), [key_of(cell) for cell in table.header]
    doubt = doubt_about_order(names)
    if len(set(others)) == len(others) and names.keys() >= set(others):
        doubt = "its first row could be names or demands"
    elif len(table.header) != len(nodes):
        doubt = f"it has {len(table.header)} columns for {len(nodes)} nodes"
        doubt += f", and a whole matrix on one line has {len(nodes) ** 2}"
    if doubt:
        raise at_line(table.header_line, f"the matrix is ambiguous: {doubt}; {_HOW_TO_NAME}")
    table.put_header_back()
    rows = list(_matrix_rows(table, dict(enumerate(nodes))))
    if len(rows) % len(nodes):
        raise InputError(f"the matrix has {len(rows)} rows for {len(nodes)} nodes; {_HOW_TO_NAME}")
    warnings.append(f"The demand matrix names no nodes; took them as {listing(nodes)}.")
    named = [(line, nodes[n % len(nodes)], demands) for n, (line, _, demands) in enumerate(rows)]
    return [Demands(named[n : n + len(nodes)]) for n in range(0, len(named), len(nodes))]


def _matrix_rows(table: Table, columns: Mapping[int, str]) -> Iterator[DemandRow]:
    """Each row's line, first cell, and demands by destination."""
    read = value_reader(table.numbers_in(columns))
    for line, cells in table.rows:
        with within(line):
            filled = ((target, cells[column].strip()) for column, target in columns.items())
            demands = {target: read(cell) for target, cell in filled if cell not in EMPTY}
        yield line, cells[0], demands
