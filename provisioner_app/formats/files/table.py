"""Tables as people save them: any usual delimiter, a title, blank rows, a row of units."""

import csv
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import chain, islice

from provisioner_app.core.errors import InputError
from provisioner_app.formats.files.cell_numbers import ROWS_THAT_SHOW_THE_DECIMAL_MARK, Numbers
from provisioner_app.formats.files.text import at_line, quoted
from provisioner_app.formats.values.rates import RATE_UNIT
from provisioner_app.formats.values.units import units_in_row

REMARK_COLUMNS = {"comment", "comments", "description", "note", "notes", "remark", "remarks"}
SOURCE_COLUMNS = ("source", "src", "from", "origin")
DESTINATION_COLUMNS = ("destination", "dst", "dest", "to", "target")
NODE_WORDS = ("", "node", "id", "node_id", "name", "site")  # As in "Source node".
TITLE_LINES = 30

_DELIMITERS = ",;\t|"
# In a table split by spaces, a unit stays with the word before it, and networkx's {attributes} are
# one cell.
_WORD = re.compile(
    rf'"([^"]*+)"|(\{{[^{{]*\}}|\S++(?: (?:[(\[][\w/ ]++[)\]]|(?<=[0-9] ){RATE_UNIT}(?!\S)))?)'
)

Row = tuple[int, list[str]]


class Table:
    """A header and the rows under it, each with its line and one cell for each column.

    The header is the first row that `is_header` accepts, whichever delimiter makes it so.
    `expected` describes it for the message if there is none.
    """

    def __init__(
        self, lines: Iterable[str], is_header: Callable[[list[str]], bool], expected: str
    ) -> None:
        lines = iter(lines)
        top = list(islice(((n, x) for n, x in enumerate(lines, 1) if x.strip()), TITLE_LINES))
        self.header_line, self._delimiter, self.header = _find_header(top, is_header, expected)
        self.title = "".join(line for number, line in top if number < self.header_line)
        below = map(dict(top).get, range(self.header_line + 1, top[-1][0] + 1))
        self._header_may_recur = True  # Files that were concatenated repeat their header.
        self.repeated_header_lines: list[int] = []
        self.rows = self._rows(chain((line or "\n" for line in below), lines))

    def take_units(self) -> list[str]:
        """Consume the row of units, if one comes first, and return each column's unit."""
        first = list(islice(self.rows, 1))
        if first and (units := units_in_row(first[0][1])):
            return units
        self.rows = chain(first, self.rows)
        return [""] * len(self.header)

    def put_header_back(self) -> None:
        """Treat the header as the first row of data, for a table that turns out to have none."""
        self._header_may_recur = False
        self.rows = chain([(self.header_line, self.header)], self.rows)

    def numbers_in(self, columns: Collection[int]) -> Numbers:
        ahead = list(islice(self.rows, ROWS_THAT_SHOW_THE_DECIMAL_MARK))
        self.rows = chain(iter(ahead), self.rows)
        return Numbers(self._delimiter, (cells[n] for _, cells in ahead for n in columns))

    def _rows(self, lines: Iterator[str]) -> Iterator[Row]:
        width = len(self.header)
        for line, cells in split_rows(lines, self._delimiter, self.header_line + 1):
            if self._header_may_recur and cells == self.header:
                self.repeated_header_lines.append(line)
                continue
            if "".join(cells[width:]).strip():
                hint = "; put a decimal comma in quotes" if self._delimiter == "," else ""
                raise at_line(line, f"there are more cells than the header's {width}{hint}")
            yield line, cells[:width] + [""] * (width - len(cells))


def split_rows(lines: Iterable[str], delimiter: str, first_line: int = 1) -> Iterator[Row]:
    """The rows that are neither blank nor comments. The delimiter " " is any run of white space."""
    if delimiter == " ":
        for line, text in enumerate(lines, first_line):
            if text.strip() and not text.lstrip().startswith("#"):
                yield line, _words(text)
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = first_line
    try:
        for cells in reader:
            first, line = line, first_line + reader.line_num
            if line - first > 1 and "".join(cells).strip().count("\n"):
                raise at_line(first, "a quoted cell runs past the end of the line")
            if not _is_blank(cells):
                yield first, cells
    except csv.Error as error:
        raise at_line(line, f"not valid CSV: {error}") from None


def trimmed(cells: list[str]) -> list[str]:
    """The cells without space around them, and without empty ones at the end."""
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def split_heading(line: str, delimiter: str) -> list[str]:
    """The cells of a line that may be a header, even one written as a comment."""
    if delimiter == " ":
        return _words(line.lstrip("#% "))
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []


def column_name(cell: str) -> str:
    """A heading as a field's name.

    >>> column_name(" Service class "), column_name("Time (s)"), column_name("# minBandwidth")
    ('service_class', 'time_s', 'min_bandwidth')
    """
    return "_".join(re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", cell))).lower()


def end_columns(header: list[str]) -> tuple[int, int] | None:
    """The columns of the source and the destination, if the header has both.

    >>> end_columns(["Link", "To node", "From node"])
    (2, 1)
    """
    parts = [column_name(cell).partition("_") for cell in header]
    names = [name if rest in NODE_WORDS else "" for name, _, rest in parts]
    sources = [column for column, name in enumerate(names) if name in SOURCE_COLUMNS]
    targets = [column for column, name in enumerate(names) if name in DESTINATION_COLUMNS]
    return (sources[0], targets[0]) if sources and targets else None


def _words(line: str) -> list[str]:
    return [in_quotes or word for in_quotes, word in _WORD.findall(line)]


def _is_blank(cells: list[str]) -> bool:
    """Whether a row is empty, or a comment."""
    first = cells[0].strip() if cells else ""
    return (not first or first.startswith("#")) and not "".join(cells[1:]).strip()


def _find_header(
    top: list[tuple[int, str]], is_header: Callable[[list[str]], bool], expected: str
) -> tuple[int, str, list[str]]:
    if not top:
        raise InputError("the file is empty")
    # Spaces come last, since a title's words may look like a header.
    tries = [(number, line, delimiter) for number, line in top for delimiter in _DELIMITERS]
    tries += [(number, line, " ") for number, line in top]
    for number, line, delimiter in tries:
        if is_header(cells := split_heading(line, delimiter)):
            return number, delimiter, cells
    raise at_line(top[0][0], f"expected {expected}, and found {quoted(top[0][1].strip())}")
