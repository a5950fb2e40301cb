"""Maps a trace's CSV headings, or its JSON keys, to the fields of a request."""

import difflib
from collections.abc import Collection, Sequence
from typing import NamedTuple

from provisioner_app.core.errors import InputError
from provisioner_app.core.terms.field import Kind
from provisioner_app.core.terms.order import REQUIRED_FIELDS, fields_of_kind
from provisioner_app.formats.files.table import (
    DESTINATION_COLUMNS,
    NODE_WORDS,
    REMARK_COLUMNS,
    SOURCE_COLUMNS,
    column_name,
)
from provisioner_app.formats.files.text import quoted
from provisioner_app.formats.request import ConnectionRequest
from provisioner_app.formats.values.durations import in_seconds
from provisioner_app.formats.values.rates import parse_unit
from provisioner_app.formats.values.units import Names
from provisioner_app.formats.values.volumes import parse_volume

REQUIRED = ("time_s", *REQUIRED_FIELDS)
USUAL = (*REQUIRED, "duration_s", "service_class")
FIELDS = (*USUAL, *(name for name in ConnectionRequest.model_fields if name not in USUAL))
MOMENTS = ("time_s", "end", *fields_of_kind(Kind.TIME))  # Read by the trace's `Clock`.
TIMES = (*MOMENTS, *fields_of_kind(Kind.DURATION))
RATES = fields_of_kind(Kind.RATE)
VOLUMES = fields_of_kind(Kind.VOLUME)


def _with_endings(*words: str) -> list[str]:
    return [word + ending for word in words for ending in ("", "_time", "_timestamp", "_date_time")]


# The headings that each column may have. `end` and the columns after it are not fields of a
# request: they supply another column's value, date or unit.
SPELLINGS: dict[str, Sequence[str]] = {field: [field] for field in FIELDS} | {
    "time_s": ["time", "timestamp", "date_time", *_with_endings("start", "started", "arrival")],
    "source": SOURCE_COLUMNS,
    "destination": DESTINATION_COLUMNS,
    "bandwidth": ["bandwidth", "bw", "rate", "bit_rate", "demand"],
    "min_bandwidth": ["min_bandwidth", "minimum_bandwidth", "min_bw", "min_rate"],
    "duration_s": ["duration", "holding", "holding_time", "lifetime"],
    "service_class": ["service_class", "class"],
    "end": _with_endings("end", "ended", "stop", "finish", "departure"),
    "date": ["date", "start_date"],
    "end_date": ["end_date"],
    "unit": ["unit", "units", "bandwidth_unit", "bandwidth_units", "bw_unit", "rate_unit"],
    "duration_unit": ["duration_unit", "duration_units"],
}
_FIELD_OF = {spelling: field for field, spellings in SPELLINGS.items() for spelling in spellings}
_NAMES = Names(_FIELD_OF)
_MIN_SIMILARITY = 0.75
# A heading that is like one of these, as "project" is, is only warned of. Releases have read it.
_NOT_GUESSED = ("protected", "max_delay_ms")
_GUESSED = {*FIELDS, "end"}.difference(_NOT_GUESSED)


class Column(NamedTuple):
    """What a heading means. A column with no `field` is ignored."""

    field: str = ""
    unit: str = ""


def is_header(cells: list[str]) -> bool:
    """Two exact headings make a header. Aliases need three, as a title may say "from" and "to"."""
    exact = {column_name(cell) for cell in cells}.intersection(REQUIRED)
    loose = {_FIELD_OF.get(_NAMES.split(cell)[0]) for cell in cells}.intersection(REQUIRED)
    return len(exact) >= 2 or len(loose) >= 3


def columns_of(headings: Sequence[str]) -> tuple[list[Column], list[str]]:
    """A column for each heading, and the unknown headings."""
    columns = [_column(heading) for heading in headings]
    given: dict[str, str] = {}
    unknown = []
    for heading, (field, _) in zip(headings, columns, strict=True):
        if field in given:
            both = f"as {quoted(given[field])} and {quoted(heading)}"
            raise InputError(f"the column {field} is given twice, {both}")
        if field:
            given[field] = heading
        elif column_name(heading) not in ("", *REMARK_COLUMNS):
            unknown.append(heading.strip())
    for heading in unknown:
        if meant := _near_miss(heading, given):
            hint = f"did you mean {meant}? If not, give it another heading"
            raise InputError(f"unknown column {quoted(heading)}; {hint}")
    return columns, unknown


def _column(heading: str) -> Column:
    spelling, rest = _NAMES.split(heading)
    field = _FIELD_OF.get(spelling, "")
    if field and not column_name(rest):
        return Column(field)
    if field in ("source", "destination") and column_name(rest) in NODE_WORDS:
        return Column(field)
    if field in MOMENTS and rest.upper() in ("UTC", "GMT"):
        return Column(field)
    try:
        if field in RATES and parse_unit(rest):
            return Column(field, rest)
        if field in VOLUMES and parse_volume(f"1{rest}"):
            return Column(field, rest)
        if field in TIMES and in_seconds(1, rest):
            return Column(field, rest)
    except InputError as error:
        if heading.rstrip().endswith((")", "]")) or "bytes" in error.message:
            raise InputError(error.message, quoted(heading)) from None
    return Column()


def _near_miss(heading: str, given: Collection[str]) -> str | None:
    """The missing field that this unknown heading may be a misspelling of."""
    field = _FIELD_OF.get(_NAMES.split(heading)[0])
    if field in (*RATES, "duration_s", *REQUIRED) and field not in given:
        return field
    name = column_name(heading)[:200]
    first, _, rest = name.partition("_")
    for spelling, field in _FIELD_OF.items():
        # source_ip is not a misspelling of source_port, though most of its letters agree.
        known_first, _, known_rest = spelling.partition("_")
        pair = (rest, known_rest) if first == known_first else (name, spelling)
        is_wanted = field in _GUESSED and field not in given and len(spelling) > 3
        if is_wanted and difflib.SequenceMatcher(None, *pair).ratio() >= _MIN_SIMILARITY:
            return field
    return None
