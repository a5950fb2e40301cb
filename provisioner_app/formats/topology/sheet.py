"""A topology file that is a plain table: either an edge list or a matrix."""

import re
import unicodedata
from itertools import islice, takewhile
from statistics import mode

from provisioner_app.core.errors import InputError
from provisioner_app.formats.files.cell_numbers import (
    ROWS_THAT_SHOW_THE_DECIMAL_MARK,
    Numbers,
    is_number,
)
from provisioner_app.formats.files.table import TITLE_LINES, Row, split_rows, trimmed
from provisioner_app.formats.topology.delay import units_in_title
from provisioner_app.formats.topology.draft import Draft, not_a_topology
from provisioner_app.formats.values.rates import has_unit
from provisioner_app.formats.values.units import rate_unit_in_title

MAX_LINKS = 1_000_000

_COMMENT = re.compile(r'[ \t"]*(#|%|//)')
_TRAILING_COMMENT = re.compile(r"[ \t]#[ \t].*")
_SPACED_LINK = re.compile(r"(?:[^\s,;|]+ +[^\s,;|]+(?: +[0-9.]+)+|[0-9]+ +[0-9]+)[,\t][0-9]")


class Sheet:
    """Rows of trimmed cells, from the first that has two or more."""

    def __init__(self, text: str) -> None:
        check_link_count(text.count("\n") - TITLE_LINES)
        self.lines = unicodedata.normalize("NFC", text).split("\n")
        data = [
            "" if _COMMENT.match(line) else _TRAILING_COMMENT.sub("", line) for line in self.lines
        ]
        last = islice((line for line in reversed(data) if re.search(r"\w", line)), TITLE_LINES)
        self.delimiter = mode([_delimiter(line) for line in last] or " ")
        rows = split_rows((f"{line}\n" for line in data), self.delimiter)
        self.rows: list[Row] = [(line, trimmed(cells)) for line, cells in rows]
        del self.rows[: len(list(takewhile(lambda row: len(row[1]) < 2, self.rows)))]
        if not self.rows:
            raise not_a_topology("there is no line with two nodes")
        first = self.rows[:ROWS_THAT_SHOW_THE_DECIMAL_MARK]
        self.numbers = Numbers(self.delimiter, (cell for _, row in first for cell in row[2:]))

    def take_title(self, line: int, draft: Draft) -> None:
        """Give the draft the units that the lines above this one state."""
        title = "\n".join(self.lines[: line - 1])
        draft.unit, draft.units = rate_unit_in_title(title), units_in_title(title)
        if draft.unit:
            draft.guess(f"Read the capacities in {draft.unit}, as the title says.")


def check_link_count(links: int) -> None:
    if links > MAX_LINKS:
        raise InputError(f"an edge list or a matrix may have at most {MAX_LINKS:,} links")


def is_value(cell: str) -> bool:
    return is_number(cell) or has_unit(cell.replace(",", "."))


def are_rates(cells: list[str]) -> bool:
    """Whether the cells can only be rates. 800m and 2k could also be lengths."""
    rates = all(has_unit(cell.replace(",", ".")) for cell in cells)
    return rates and any(cell[-1] not in "kKmM" for cell in cells)


def _delimiter(line: str) -> str:
    line = re.sub(r'"[^"]*"', "text", line.partition("{")[0]).strip(" ")
    if _SPACED_LINK.match(line):  # As in "A B 2,5".
        return " "
    return next((delimiter for delimiter in ";\t|," if delimiter in line), " ")
