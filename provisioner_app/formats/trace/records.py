"""The rows of a trace file in the order listed, with each value under its field's name."""

import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import chain, repeat
from typing import Any, NamedTuple

from provisioner_app.core.errors import InputError
from provisioner_app.formats.files.cell_numbers import Numbers
from provisioner_app.formats.files.documents import parse_json, within
from provisioner_app.formats.files.table import Table, column_name
from provisioner_app.formats.files.text import FORMULA_STARTS, at_line, quoted
from provisioner_app.formats.trace.columns import (
    RATES,
    REQUIRED,
    SPELLINGS,
    TIMES,
    Column,
    columns_of,
    is_header,
)
from provisioner_app.formats.values.units import rate_unit_in_title, time_unit_in_title

_TEXT = {"source", "destination", "source_port", "destination_port", "name", "service_class"}
_VLANS = {"source_vlan", "destination_vlan"}
_NUMBERS = {"price_per_gbit", "blocking_cost", "max_hops"}
_MEASURES = {*RATES, *TIMES, "volume", "date", "end_date", "unit", "duration_unit"}
_NAME_LISTS = {"path", "avoid_nodes", "avoid_links"}
_NO_VALUE = {"", "na", "n/a", "null", "none", "nan", "nat"}
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}

Warn = Callable[[str], None]


class Record(NamedTuple):
    """`units` has those that the file states for whole columns."""

    line: int
    fields: dict[str, Any]
    units: dict[str, str]


def records_in(lines: Iterator[str], warn: Warn) -> Iterator[Record]:
    blank, first = next(((n, line) for n, line in enumerate(lines) if line.strip()), (0, ""))
    lines = chain(repeat("\n", blank), [first], lines)
    if first.lstrip().startswith("["):
        raise at_line(blank + 1, "a trace in JSON has one object a line, with no list around them")
    return (_json_records if first.lstrip().startswith("{") else _csv_records)(lines, warn)


def needs_guard(text: str) -> bool:
    """Whether a spreadsheet would run the text as a formula, or a reader would trim it."""
    bare = text.lstrip("'")
    return bare.startswith(FORMULA_STARTS) or bare != bare.strip()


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
    numbers = table.numbers_in([n for n, name in enumerate(names) if name in _NUMBERS | _MEASURES])
    readers = [
        (column, name, _cell_reader(name, numbers))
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
    """The nearest statement of each column's unit: a row of units, its heading, or the title."""
    units = {}
    for (field, in_heading), in_row in zip(columns, table.take_units(), strict=True):
        units[field] = in_row or in_heading
        if units[field] or field not in (*RATES, *TIMES):
            continue
        names = SPELLINGS[field] if field == "duration_s" else [*SPELLINGS[field], "time"]
        title = table.title
        unit = rate_unit_in_title(title) if field in RATES else time_unit_in_title(title, names)
        if unit:
            units[field] = unit
            warn(f"Read the trace's {SPELLINGS[field][0]} in {unit}, as its title says.")
    return units


def _cell_reader(name: str, numbers: Numbers) -> Callable[[str], Any]:
    def read(cell: str) -> Any:
        cell = cell.strip()
        if cell.lower() in _NO_VALUE:
            return None
        if name in _MEASURES:
            return numbers.with_decimal_point(cell)
        if name in _NUMBERS:
            number = numbers.number(cell)
            return int(number) if name == "max_hops" and number.is_integer() else number
        if name in _VLANS:  # pandas writes 100.0 in a column with gaps.
            return re.sub("[.,]0+$", "", cell)
        if name == "movable":
            return _TRUTH.get(cell.lower(), cell)
        if not name:
            raise InputError(f"{quoted(cell)} stands in a column that has no heading")
        return cell.split() if name in _NAME_LISTS and cell[0] != "[" else parse_json(cell)

    return _unguarded if name in _TEXT else read


def _unguarded(cell: str) -> str | None:
    if cell.startswith("'") and needs_guard(cell[1:]):
        return cell[1:]
    return cell.strip() or None
