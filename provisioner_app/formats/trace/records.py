"""The rows of a trace file in the order listed, with each value under its field's name."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import chain, repeat
from typing import Any, NamedTuple

from provisioner_app.core.errors import InputError
from provisioner_app.formats.files.documents import parse_json, within
from provisioner_app.formats.files.table import Table, column_name
from provisioner_app.formats.files.text import at_line, quoted
from provisioner_app.formats.trace.cells import cell_reader, is_numeric
from provisioner_app.formats.trace.columns import (
    MOMENTS,
    RATES,
    REQUIRED,
    SPELLINGS,
    TIMES,
    Column,
    columns_of,
    is_header,
)
from provisioner_app.formats.values.durations import in_seconds
from provisioner_app.formats.values.units import rate_unit_in_title, time_unit_in_title

Warn = Callable[[str], None]


class Record(NamedTuple):
    """One row of a trace. `units` has the units that the file states for whole columns."""

    line: int
    fields: dict[str, Any]
    units: dict[str, str]


def records_in(lines: Iterator[str], warn: Warn) -> Iterator[Record]:
    blank, first = next(((n, line) for n, line in enumerate(lines) if line.strip()), (0, ""))
    lines = chain(repeat("\n", blank), [first], lines)
    if first.lstrip().startswith("["):
        raise at_line(blank + 1, "a trace in JSON has one object a line, with no list around them")
    return (_json_records if first.lstrip().startswith("{") else _csv_records)(lines, warn)


def _columns(headings: tuple[str, ...], line: int, warn: Warn) -> list[Column]:
    with within(line):
        columns, unknown = columns_of(headings)
    if unknown:
        warn(f"Passed over the trace's unknown columns: {', '.join(map(quoted, unknown))}.")
    return columns


def _json_records(lines: Iterator[str], warn: Warn) -> Iterator[Record]:
    number = 0
    columns_for = lru_cache(lambda keys: _columns(keys, number, warn))
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        record = parse_json(line.strip(), number)
        if not isinstance(record, dict):
            raise at_line(number, "expected an object")
        columns = columns_for(tuple(record))
        values = zip(columns, record.values(), strict=True)
        fields = {field: value for (field, _), value in values if field and value is not None}
        yield Record(number, fields, dict(columns))


def _csv_records(lines: Iterator[str], warn: Warn) -> Iterator[Record]:
    table = Table(lines, is_header, f"a header with the columns {', '.join(REQUIRED)}")
    columns = _columns(tuple(table.header), table.header_line, warn)
    names = [column.field for column in columns]
    given = {*names, "time_s"} if "date" in names else names
    if missing := [name for name in REQUIRED if name not in given]:
        raise at_line(table.header_line, f"there is no column {' or '.join(missing)}")
    units = _units(table, columns, warn)
    numbers = table.numbers_in([n for n, name in enumerate(names) if is_numeric(name)])
    readers = [
        (column, name, cell_reader(name, numbers))
        for column, name in enumerate(names)
        # A first column with no heading has the row numbers of pandas and R.
        if name or (column and not column_name(table.header[column]))
    ]
    for line, cells in table.rows:
        fields = {}
        for column, name, read in readers:
            try:
                if cells[column] and (value := read(cells[column])) is not None:
                    fields[name] = value
            except InputError as error:
                raise at_line(line, InputError(error.message, name)) from None
        yield Record(line, fields, units)


def _units(table: Table, columns: list[Column], warn: Warn) -> dict[str, str]:
    """Each column's unit: from the row of units, else from its heading, else from the title."""
    units = {}
    for (field, in_heading), in_row in zip(columns, table.take_units(), strict=True):
        units[field] = in_row or in_heading
        if field == "max_delay_ms" and in_row and in_seconds(1000, in_row) != 1:
            raise InputError(f"it is in ms, but the row of units says {quoted(in_row)}", field)
        if units[field] or field not in (*RATES, *TIMES):
            continue
        names = [*SPELLINGS[field], "time"] if field in MOMENTS else SPELLINGS[field]
        title = table.title
        unit = rate_unit_in_title(title) if field in RATES else time_unit_in_title(title, names)
        if unit:
            units[field] = unit
            warn(f"Read the trace's {SPELLINGS[field][0]} in {unit}, as its title says.")
    return units
