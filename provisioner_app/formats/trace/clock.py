"""The times in a trace, as seconds on one clock. For dates, that is Unix time."""

import re
from contextlib import suppress
from datetime import UTC, datetime

from provisioner_app.core.errors import InputError
from provisioner_app.formats.files.cell_numbers import is_number
from provisioner_app.formats.files.text import quoted
from provisioner_app.formats.values.durations import in_seconds, parse_duration

MAX_TIME_S = 1e11

_YEAR_FIRST = re.compile(r"(?P<y>[0-9]{4})[-/.](?P<m>[0-9]{1,2})[-/.](?P<d>[0-9]{1,2})(?![0-9])")
_DOTTED = re.compile(r"(?P<d>[0-9]{1,2})\.(?P<m>[0-9]{1,2})\.(?P<y>[0-9]{4})(?![0-9])")
_YEAR_LAST = re.compile(r"[0-9]{1,2}[-/][0-9]{1,2}[-/][0-9]{2}")
_SPREADSHEET_DAYS = range(36_526, 54_789)  # Spreadsheets' day numbers for 2000 to 2049.
_EXAMPLE = "2026-03-01 09:00"


class Clock:
    """Reads the times of one trace. It refuses a mix of numbers, zoned dates and zoneless dates."""

    def __init__(self) -> None:
        self._kind = ""

    def seconds(self, value: object, unit: str = "") -> float:
        """A time in seconds, from a number in `unit`, a duration since the start, or a date.

        A date with no zone is in UTC, so that every machine reads it alike.

        >>> Clock().seconds(2, "min"), Clock().seconds("1h"), Clock().seconds("1970-01-02 00:01")
        (120.0, 3600.0, 86460.0)
        """
        if isinstance(value, str) and (moment := _date(value)):
            kind = "a date with a time zone" if moment.tzinfo else "a date with no time zone"
            time_s = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        else:
            kind, time_s = "a number", length_s(value, unit, f"a number or a date like {_EXAMPLE}")
        if not (self._kind or unit) and is_number(str(value)) and time_s // 1 in _SPREADSHEET_DAYS:
            fix = "show the column as dates, or head it time_s for seconds or time_d for days"
            raise InputError(f"{value} could be a spreadsheet's date; {fix}")
        self._kind = self._kind or kind
        if kind != self._kind:
            raise InputError(f"{quoted(value)} is {kind}, but the first time is {self._kind}")
        if not 0 <= time_s <= MAX_TIME_S:
            hint = "a date from 1970 on, or name another unit in the heading, as in time_ms"
            raise InputError(f"it must be between 0 and {MAX_TIME_S:.0e} seconds; give {hint}")
        return time_s


def length_s(value: object, unit: str = "", expected: str = "a length such as 90s or 2h") -> float:
    """A duration in seconds, from a number in `unit` or from text such as "2h"."""
    if type(value) in (int, float) or (
        isinstance(value, str) and is_number(value) and "," not in value
    ):
        return in_seconds(float(str(value)), unit or "s")
    with suppress(InputError):
        if isinstance(value, str):
            return parse_duration(value)
    raise InputError(f"{quoted(value)} is not {expected}")


def _date(text: str) -> datetime | None:
    if _YEAR_LAST.match(text):
        raise InputError(f"{quoted(text)} may have its day or its month first; write {_EXAMPLE}")
    if not (day := _YEAR_FIRST.match(text) or _DOTTED.match(text)):
        return None
    time = re.sub(" ?(UTC|GMT)$", "Z", text[day.end() :].upper()).lstrip("T ")
    time = re.sub("^(?=[0-9]:)", "0", time) or "00:00"
    try:
        return datetime.fromisoformat(f"{day['y']}-{day['m']:0>2}-{day['d']:0>2}T{time}")
    except ValueError:
        raise InputError(f"{quoted(text)} is not a date like {_EXAMPLE}:00+01:00") from None
