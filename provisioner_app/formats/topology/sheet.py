"""A topology file that is a plain table: either an edge list or a matrix."""

import re
import unicodedata
from collections.abc import Iterator
from itertools import takewhile

from provisioner_app.core.errors import InputError
from provisioner_app.formats.files.cell_numbers import (
    ROWS_THAT_SHOW_THE_DECIMAL_MARK,
    Numbers,
)
from provisioner_app.formats.files.table import TITLE_LINES, Row, split_rows, trimmed
from provisioner_app.formats.topology.delay import units_in_title
from provisioner_app.formats.topology.delimiter import delimiter_of
from provisioner_app.formats.topology.draft import Draft, not_a_topology
from provisioner_app.formats.values.rates import has_unit
from provisioner_app.formats.values.units import rate_unit_in_title

MAX_LINKS = 1_000_000

_COMMENT = re.compile(r'[ \t"]*(#|%|//)')
_TRAILING_COMMENT = re.compile(r"[ \t]#[ \t].*")


class Sheet:
    """Rows of trimmed cells, from the first that has two or more. `above` has the lines before."""

    def __init__(self, text: str, suffix: str = "", delimiter: str = "") -> None:
        check_link_count(text.count("\n") - TITLE_LINES)
        self.lines = unicodedata.normalize("NFC", text).split("\n")
        data = [
            "" if _COMMENT.match(line) else _TRAILING_COMMENT.sub("", line) for line in self.lines
        ]
        self.delimiter = delimiter or delimiter_of(data, suffix)
        rows = split_rows((f"{line}\n" for line in data), self.delimiter)
        self.rows: list[Row] = [
            (line, trimmed(cells)) for line, cells in rows if not _is_rule(cells)
        ]
        del self.rows[: len(list(takewhile(lambda row: len(row[1]) < 2, self.rows)))]
        if not self.rows:
            raise not_a_topology("there is no line with two nodes")
        top = enumerate(data[: self.rows[0][0] - 1], 1)
        self.above = [(line, text) for line, text in top if text.strip()]
        first = self.rows[:ROWS_THAT_SHOW_THE_DECIMAL_MARK]
        self.numbers = Numbers(self.delimiter, (cell for _, row in first for cell in row[2:]))

    def as_aligned_columns(self) -> Iterator["Sheet"]:
        """Other readings of a table with tabs, in which the tabs only line the columns up."""
        if self.delimiter != "\t":
            return
        text = "\n".join(re.sub(r"\t[ \t]*", "\t", line.strip()) for line in self.lines)
        for delimiter in "\t ":
            try:
                sheet = Sheet(text, delimiter=delimiter)
            except InputError:
                continue
            # Only if no cell is left out, or values would move into other columns.
            rows = (cells for line, cells in sheet.rows if line >= self.rows[0][0])
            if len({*map(len, rows)}) == 1:
                yield sheet

    def take_title(self, line: int, draft: Draft) -> None:
        """Give the draft the units that the lines above this one state."""
        title = "\n".join(self.lines[: line - 1])
        draft.unit, draft.units = rate_unit_in_title(title), units_in_title(title)
        if draft.unit:
            draft.guess(f"Read the capacities in {draft.unit}, as the title says.")


def _is_rule(cells: list[str]) -> bool:
    """Whether a row is only a line across the table, such as ------."""
    return len(cells) == 1 and not re.search(r"\w", cells[0])


def check_link_count(links: int) -> None:
    if links > MAX_LINKS:
        raise InputError(f"an edge list or a matrix may have at most {MAX_LINKS:,} links")


def are_rates(cells: list[str]) -> bool:
    """Whether the cells can only be rates. 800m and 2k could also be lengths."""
    rates = all(has_unit(cell.replace(",", ".")) for cell in cells)
    return rates and any(cell[-1] not in "kKmM" for cell in cells)
