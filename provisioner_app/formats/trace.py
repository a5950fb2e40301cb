"""Traces: requests in order of arrival, in CSV or JSON Lines. Both ways work in flat memory."""

import csv
import difflib
import json
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, repeat
from pathlib import Path
from typing import Any, NamedTuple, TextIO

from provisioner_app.core.errors import InputError
from provisioner_app.formats.documents import parse_json
from provisioner_app.formats.fields import validate
from provisioner_app.formats.request import ConnectionRequest
from provisioner_app.formats.service_classes import class_name
from provisioner_app.formats.table import REMARK_COLUMNS, Table, column_name
from provisioner_app.formats.text import at_line, naming, quoted, read_lines, writing

MAX_TIME_S = 1e11

_REQUIRED = ("time_s", "source", "destination", "bandwidth")
_USUAL = (*_REQUIRED, "duration_s", "service_class")
_COLUMNS = (*_USUAL, *(name for name in ConnectionRequest.model_fields if name not in _USUAL))
_TEXT = {"source", "destination", "source_port", "destination_port", "name", "service_class"}
_VLANS = {"source_vlan", "destination_vlan"}
_RATES = {"bandwidth", "min_bandwidth"}
_NUMBERS = {"time_s", "duration_s", "price_per_gbit", "blocking_cost", "max_hops"}
_NAME_LISTS = {"path", "avoid_nodes", "avoid_links"}
_NO_VALUE = {"", "na", "n/a", "null", "none"}
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}

_Record = tuple[int, dict[str, Any]]


class TraceRow(NamedTuple):
    time_s: float
    asked: ConnectionRequest
    line: int = 0


def read_trace(path: Path) -> Iterator[TraceRow]:
    """The requests in a file. A bad one raises an `InputError` with its line when it is reached."""
    with naming(path):
        earliest, line = 0.0, 0
        for line, fields in _records(read_lines(path)):
            try:
                earliest = _time_of(fields.pop("time_s", None), earliest)
                if isinstance(named := fields.get("service_class"), str):
                    fields["service_class"] = class_name(named)
                asked = validate(ConnectionRequest, fields)
            except InputError as error:
                raise at_line(line, error) from None
            yield TraceRow(earliest, asked, line)
        if not line:
            raise InputError("the trace has no requests")


def write_trace(path: Path, rows: Iterable[TraceRow]) -> None:
    """Write JSON Lines if the name ends in .jsonl or .ndjson, and CSV otherwise."""
    records = ({"time_s": row.time_s, **row.asked.model_dump(exclude_none=True)} for row in rows)
    with writing(path) as file:
        if path.suffix.lower() in (".jsonl", ".ndjson"):
            for record in records:
                file.write(_json({key: record[key] for key in _COLUMNS if key in record}) + "\n")
        else:
            _write_csv(file, records)


def _time_of(value: object, earliest: float) -> float:
    if value is None:
        raise InputError("this field is required", "time_s")
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(f"{quoted(value)} is not a number", "time_s")
    if not 0 <= value <= MAX_TIME_S:
        raise InputError(f"it must be between 0 and {MAX_TIME_S:.0e} seconds", "time_s")
    if value < earliest:
        raise InputError(f"{value} is before the last row's {earliest}; sort by time", "time_s")
    return float(value)


def _records(lines: Iterator[str]) -> Iterator[_Record]:
    blank, first = next(((n, line) for n, line in enumerate(lines) if line.strip()), (0, ""))
    lines = chain(repeat("\n", blank), [first], lines)
    if first.lstrip().startswith("["):
        raise at_line(blank + 1, "a trace in JSON has one object a line, with no list around them")
    return _json_records(lines) if first.lstrip().startswith("{") else _csv_records(lines)


def _json_records(lines: Iterator[str]) -> Iterator[_Record]:
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        record = parse_json(line.strip(), number)
        if not isinstance(record, dict):
            raise at_line(number, "expected an object")
        fields = {key if key in _COLUMNS else column_name(key): record[key] for key in record}
        if len(fields) < len(record):
            raise at_line(number, "a field is given twice, in different spellings")
        yield number, fields


def _csv_records(lines: Iterator[str]) -> Iterator[_Record]:
    table = Table(
        lines,
        lambda cells: len({*map(column_name, cells)}.intersection(_REQUIRED)) >= 2,
        f"a header with the columns {', '.join(_REQUIRED)}",
    )
    names = [column_name(cell) for cell in table.header]
    _check_columns(names, table.header_line)
    table.learn_decimal_mark(n for n, name in enumerate(names) if name in _NUMBERS | _RATES)
    readers = [_cell_reader(name, table) for name in names]
    for column, name in enumerate(names):
        if name in REMARK_COLUMNS or not (column or name):  # Or the row numbers of pandas and R.
            readers[column] = lambda _: None
    for line, cells in table.rows:
        fields = {}
        for name, read, cell in zip(names, readers, cells, strict=True):
            try:
                if cell and (value := read(cell)) is not None:
                    fields[name] = value
            except InputError as error:
                raise at_line(line, InputError(error.message, name)) from None
        yield line, fields


def _check_columns(names: list[str], line: int) -> None:
    for name in (name for name in names if name and name not in REMARK_COLUMNS):
        if name not in _COLUMNS:
            close = difflib.get_close_matches(name, _COLUMNS, 1)
            hint = f"did you mean {close[0]}?" if close else f"a trace has {', '.join(_COLUMNS)}"
            raise at_line(line, f"unknown column {quoted(name)}; {hint}")
        if names.count(name) > 1:
            raise at_line(line, f"the column {name} is given twice")
    if missing := [name for name in _REQUIRED if name not in names]:
        raise at_line(line, f"there is no column {' or '.join(missing)}")


def _cell_reader(name: str, table: Table) -> Callable[[str], Any]:
    def read(cell: str) -> Any:
        cell = cell.strip()
        if cell.lower() in _NO_VALUE:
            return None
        if name in _RATES:
            return table.with_decimal_point(cell)
        if name in _NUMBERS:
            number = table.number(cell)
            return int(number) if name == "max_hops" and number.is_integer() else number
        if name in _VLANS:  # pandas writes 100.0 in a column with gaps.
            return re.sub("[.,]0+$", "", cell)
        if name == "movable":
            return _TRUTH.get(cell.lower(), cell)
        if not name:
            raise InputError(f"{quoted(cell)} stands in a column that has no heading")
        return cell.split() if name in _NAME_LISTS and cell[0] != "[" else parse_json(cell)

    return _unguarded if name in _TEXT else read


def _write_csv(file: TextIO, records: Iterable[dict[str, Any]]) -> None:
    # Which columns are in use is known only at the end, so the rows wait on disk.
    used = set(_USUAL)
    with tempfile.TemporaryFile("w+", encoding="utf-8", newline="") as waiting:
        writer = csv.writer(waiting)
        writer.writerow(_COLUMNS)
        for record in records:
            used.update(record)
            writer.writerow([_cell(record[name]) if name in record else "" for name in _COLUMNS])
        waiting.seek(0)
        keep = [number for number, name in enumerate(_COLUMNS) if name in used]
        rows = ([cells[number] for number in keep] for cells in csv.reader(waiting))
        csv.writer(file, lineterminator="\n").writerows(rows)


def _cell(value: object) -> str:
    if isinstance(value, str):
        return f"'{value}" if _needs_guard(value) else value
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return _json(value)


def _json(value: object) -> str:
    return json.dumps(value, ensure_ascii=False, separators=(",", ":"))


def _needs_guard(text: str) -> bool:
    """Whether a spreadsheet would run the text as a formula, or a reader would trim it."""
    bare = text.lstrip("'")
    return bare.startswith(("=", "+", "-", "@")) or bare != bare.strip()


def _unguarded(cell: str) -> str | None:
    if cell.startswith("'") and _needs_guard(cell[1:]):
        return cell[1:]
    return cell.strip() or None
