"""Usage as CSV, for REST and the command line alike."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping

from provisioner_app.formats.files.text import FORMULA_STARTS

COLUMNS = (
    *("connection_id", "name", "tenant", "from", "to"),
    *("booked_gbit", "revenue", "throttled_s", "waiting_s"),
    *("kind", "missed", "late_s"),
)


def usage_lines(rows: Iterable[Mapping[str, object]]) -> Iterator[str]:
    """A header, then a line for each row of /v1/usage."""
    yield ",".join(COLUMNS) + "\r\n"
    for row in rows:
        yield _line(_as_text(row[column]) for column in COLUMNS)


def _as_text(value: object) -> object:
    """A spreadsheet would run a name that starts like a formula. An apostrophe stops that.

    >>> _as_text("=1+1"), _as_text("backup"), _as_text(-1)
    ("'=1+1", 'backup', -1)
    """
    is_formula = isinstance(value, str) and value.lstrip().startswith(FORMULA_STARTS)
    return f"'{value}" if is_formula else value


def _line(cells: Iterable[object]) -> str:
    text = io.StringIO()
    # Text is quoted, or a spreadsheet that splits at semicolons would find formulas inside it.
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerow(cells)
    return text.getvalue()
