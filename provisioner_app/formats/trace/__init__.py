"""Traces: requests and their times, in CSV or JSON Lines.

Reading and writing use a constant amount of memory, however long the trace is.
"""

import csv
import io
import math
import pickle
import re
import sqlite3
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, closing
from pathlib import Path
from typing import Any, NamedTuple, TextIO

from provisioner_app.core.errors import InputError
from provisioner_app.formats.files.cell_numbers import is_number
from provisioner_app.formats.files.text import at_line, naming, read_lines, writing
from provisioner_app.formats.request import ConnectionRequest
from provisioner_app.formats.service_classes import class_name
from provisioner_app.formats.trace.cells import cell_text, compact_json
from provisioner_app.formats.trace.clock import Clock, length_s
from provisioner_app.formats.trace.columns import (
    FIELDS,
    MOMENTS,
    RATES,
    SPELLINGS,
    TIMES,
    USUAL,
    VOLUMES,
)
from provisioner_app.formats.trace.frame import FrameText, naming_rows
from provisioner_app.formats.trace.records import Record, Warn, records_in
from provisioner_app.formats.values.fields import validate
from provisioner_app.formats.values.rates import SLOW_BPS, has_unit, parse_rate

_MAX_WARNINGS = 20
_TIME_OF_DAY = re.compile(r"[0-9]{1,2}:[0-9]{2}")
_HOW_TO_STATE_A_UNIT = "state it in the heading, as in bandwidth_gbps, or give --bandwidth-unit"


class TraceRow(NamedTuple):
    time_s: float
    asked: ConnectionRequest
    line: int = 0


def read_trace(
    path: Path | FrameText,
    bandwidth_unit: str = "",
    warnings: list[str] | None = None,
    sort: bool = True,
) -> Iterator[TraceRow]:
    """A trace's requests, sorted by time unless `sort` is false. An error names its line.

    `bandwidth_unit` applies to rates that have no unit in the file. Guesses that the user should
    check are appended to `warnings`.
    """

    def warn(warning: str) -> None:
        if warnings is not None and warning not in warnings and len(warnings) < _MAX_WARNINGS:
            warnings.append(warning)

    with naming_trace(path):
        lines = io.StringIO(path.text) if isinstance(path, FrameText) else read_lines(path)
        rows = _rows(records_in(lines, warn), bandwidth_unit, warn)
        yield from _sorted_by_time(rows) if sort else rows


def naming_trace(path: Path | FrameText) -> AbstractContextManager[None]:
    return naming_rows() if isinstance(path, FrameText) else naming(path)


def write_trace(path: Path, rows: Iterable[TraceRow]) -> None:
    """Write JSON Lines if the name ends in .jsonl or .ndjson, and CSV otherwise."""
    records = map(_as_record, rows)
    with writing(path) as file:
        if path.suffix.lower() in (".jsonl", ".ndjson"):
            for record in records:
                file.write(
                    compact_json({key: record[key] for key in FIELDS if key in record}) + "\n"
                )
        else:
            _write_csv(file, records)


def _rows(records: Iterable[Record], bandwidth_unit: str, warn: Warn) -> Iterator[TraceRow]:
    clock, latest_s = Clock(), None
    for line, fields, units in records:
        try:
            time_s = _convert_times(fields, units, clock, warn)
            _convert_rates(fields, units, bandwidth_unit, warn)
            for name in VOLUMES:
                if name in fields and is_number(str(fields[name])):
                    fields[name] = f"{fields[name]}{units.get(name, '')}"
            if isinstance(named := fields.get("service_class"), str):
                fields["service_class"] = class_name(named)
            asked = validate(ConnectionRequest, fields)
        except InputError as error:
            raise at_line(line, error) from None
        if time_s < (latest_s or 0):
            warn("Sorted the trace's rows by time.")
        latest_s = time_s
        yield TraceRow(time_s, asked, line)
    if latest_s is None:
        raise InputError("the trace has no requests")


def _convert_times(
    fields: dict[str, Any], units: dict[str, str], clock: Clock, warn: Warn
) -> float:
    """Turn every time into seconds, and an end into a duration. Remove and return `time_s`."""
    _join_dates(fields)
    if unit := fields.pop("duration_unit", None):
        units = units | {"duration_s": str(unit)}
    for name in filter(fields.__contains__, TIMES):
        value, unit = fields[name], units.get(name, "")
        if name in MOMENTS:  # Every point in time defaults to the unit of `time_s`.
            unit = unit or units.get("time_s", "")
        if not unit and is_number(str(value)):
            warn(f"Read the trace's {SPELLINGS[name][0]} in seconds, since it states no unit.")
        try:
            fields[name] = (clock.seconds if name in MOMENTS else length_s)(value, unit)
        except InputError as error:
            raise InputError(error.message, name) from None
    if "time_s" not in fields:
        raise InputError("this field is required", "time_s")
    time_s: float = fields.pop("time_s")
    if "end" in fields:
        if (lasts_s := round(fields.pop("end") - time_s, 6)) <= 0:
            raise InputError("it must be after the start", "end")
        stated_s = fields.setdefault("duration_s", lasts_s)
        if not math.isclose(stated_s, lasts_s, rel_tol=0.01, abs_tol=1):  # Either may be rounded.
            raise InputError(
                f"it is {lasts_s:g} s after the start, but the duration is {stated_s:g} s", "end"
            )
    return time_s


def _join_dates(fields: dict[str, Any]) -> None:
    """A spreadsheet may keep the day and the time of day in two columns."""
    date, end_date = fields.pop("date", None), fields.pop("end_date", None)
    for name, own, day in (("time_s", date, date), ("end", end_date, end_date or date)):
        if day and _TIME_OF_DAY.match(str(fields.get(name))):
            fields[name] = f"{day} {fields[name]}"
        elif own:
            fields.setdefault(name, own)


def _convert_rates(
    fields: dict[str, Any], units: dict[str, str], fallback: str, warn: Warn
) -> None:
    row_unit = str(fields.pop("unit", ""))
    for name in filter(fields.__contains__, RATES):
        value, unit = (
            fields[name],
            row_unit or units.get(name) or units.get("bandwidth") or fallback,
        )
        try:
            fields[name] = parse_rate(value, unit=unit)
        except InputError as error:
            hint = f"; {_HOW_TO_STATE_A_UNIT}" if "is missing" in error.message else ""
            raise InputError(error.message + hint, name) from None
        if fields[name] < SLOW_BPS and not (unit or has_unit(value)):
            warn(
                f"Read the trace's {name} in bit/s, and some are below 1 Mbit/s. If a unit is "
                f"missing, {_HOW_TO_STATE_A_UNIT}."
            )


def _sorted_by_time(rows: Iterable[TraceRow]) -> Iterator[TraceRow]:
    """Sort in SQLite, which spills to disk. Rows with equal times keep their order."""
    try:
        with closing(sqlite3.connect("", check_same_thread=False)) as scratch:
            scratch.execute("CREATE TABLE rows (time_s, line, row)")
            values = ((row.time_s, row.line, pickle.dumps(row)) for row in rows)
            scratch.executemany("INSERT INTO rows VALUES (?, ?, ?)", values)
            for (row,) in scratch.execute("SELECT row FROM rows ORDER BY time_s, line"):
                yield pickle.loads(row)
    except sqlite3.OperationalError as error:
        raise InputError(f"it cannot be sorted in the temporary folder: {error}") from None


def _as_record(row: TraceRow) -> dict[str, Any]:
    record = {"time_s": row.time_s, **row.asked.model_dump(exclude_none=True)}
    slow = (name for name in RATES if record.get(name, SLOW_BPS) < SLOW_BPS)
    # A low rate gets its unit, or reading it back would warn that the unit may be missing.
    return record | {name: f"{record[name]}bps" for name in slow}


def _write_csv(file: TextIO, records: Iterable[dict[str, Any]]) -> None:
    # Which columns are in use is known only at the end, so the rows wait on disk.
    used = set(USUAL)
    with tempfile.TemporaryFile("w+", encoding="utf-8", newline="") as waiting:
        writer = csv.writer(waiting)
        writer.writerow(FIELDS)
        for record in records:
            used.update(record)
            writer.writerow([cell_text(record[name]) if name in record else "" for name in FIELDS])
        waiting.seek(0)
        keep = [number for number, name in enumerate(FIELDS) if name in used]
        rows = ([cells[number] for number in keep] for cells in csv.reader(waiting))
        csv.writer(file, lineterminator="\n").writerows(rows)
