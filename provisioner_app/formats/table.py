"""CSV as spreadsheets save it: any usual delimiter, a title, blank rows, decimal commas."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice

from provisioner_app.core.errors import InputError
from provisioner_app.formats.text import at_line, quoted

REMARK_COLUMNS = {"comment", "comments", "description", "note", "notes", "remark", "remarks"}

_DELIMITERS = ",;\t|"
_TITLE_LINES = 30
_LONGEST_NUMBER = 64
_ROWS_THAT_SHOW_THE_DECIMAL_MARK = 1000

_SPACERS = " '_\u00a0\u202f\u2019"
_LEADING_NUMBER = re.compile(rf"([+-]?)([0-9.,]+(?:[{_SPACERS}][0-9][0-9.,]*)*)(.*)", re.DOTALL)
_FRACTION = re.compile(r"[0-9]*([.,])[0-9]*")
_FRACTION_OR_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(
    rf"([1-9][0-9]{{0,2}}([.,{_SPACERS}])[0-9]{{3}}(?:\2[0-9]{{3}})*)(?:(?!\2)([.,])([0-9]*))?"
)
_DECIMAL = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")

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
        self.header_line, self._delimiter, self.header = _find_header(lines, is_header, expected)
        self.rows = self._rows(lines)
        self._decimal_marks = {"," if self._delimiter == ";" else "."}

    def learn_decimal_mark(self, columns: Iterable[int]) -> None:
        """See in the first rows of these columns whether 1,5 or 1.5 is the file's way."""
        ahead = list(islice(self.rows, _ROWS_THAT_SHOW_THE_DECIMAL_MARK))
        self.rows = chain(ahead, self.rows)
        marks = {_decimal_mark(cells[column]) for column in columns for _, cells in ahead} - {""}
        if marks:
            self._decimal_marks = marks if len(marks) == 1 else set()

    def with_decimal_point(self, cell: str) -> str:
        """A cell such as "2,5 Gbps" or "1 000" with its number as programs write it."""
        cell = cell.strip()
        if len(cell) > _LONGEST_NUMBER:
            raise InputError(f"{quoted(cell)} is too long for a number")
        if not (found := _LEADING_NUMBER.fullmatch(cell)):
            return cell
        sign, digits, rest = found.groups()
        if fraction := _FRACTION.fullmatch(digits):
            if fraction[1] not in self._decimal_marks and _could_be_either(digits, rest):
                raise InputError(
                    f"{digits!r} could have a decimal mark or a thousands separator; write "
                    f"{digits.replace(fraction[1], '')} or {digits}0"
                )
            digits = digits.replace(",", ".")
        elif grouped := _GROUPED.fullmatch(digits):
            digits = grouped[1].replace(grouped[2], "") + (f".{grouped[4]}" if grouped[3] else "")
        return sign + digits + rest

    def number(self, cell: str) -> float:
        text = self.with_decimal_point(cell)
        if not _DECIMAL.fullmatch(text):
            raise InputError(f"{quoted(cell.strip())} is not a number")
        return float(text)

    def _rows(self, lines: Iterator[str]) -> Iterator[Row]:
        reader = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True)
        width, line = len(self.header), self.header_line + 1
        try:
            for cells in reader:
                first, line = line, self.header_line + reader.line_num + 1
                if line - first > 1 and "".join(cells).strip().count("\n"):
                    raise at_line(first, "a quoted cell runs past the end of the line")
                if _is_blank(cells) or cells == self.header:
                    continue
                if "".join(cells[width:]).strip():
                    hint = "; put a decimal comma in quotes" if self._delimiter == "," else ""
                    raise at_line(first, f"there are more cells than the header's {width}{hint}")
                yield first, cells[:width] + [""] * (width - len(cells))
        except csv.Error as error:
            raise at_line(line, f"not valid CSV: {error}") from None


def column_name(cell: str) -> str:
    """A heading as a field's name.

    >>> column_name(" Service class "), column_name("Time (s)"), column_name("# minBandwidth")
    ('service_class', 'time_s', 'min_bandwidth')
    """
    return "_".join(re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", cell))).lower()


def _is_blank(cells: list[str]) -> bool:
    """Whether a row is empty, or a comment."""
    first = cells[0].strip() if cells else ""
    return (not first or first.startswith("#")) and not "".join(cells[1:]).strip()


def _find_header(
    lines: Iterator[str], is_header: Callable[[list[str]], bool], expected: str
) -> tuple[int, str, list[str]]:
    first = None
    filled = ((number, line) for number, line in enumerate(lines, 1) if line.strip())
    for number, line in islice(filled, _TITLE_LINES):
        first = first or (number, line.strip())
        for delimiter in _DELIMITERS:
            try:
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            except csv.Error:
                continue
            if is_header(cells):
                return number, delimiter, cells
    if first is None:
        raise InputError("the file is empty")
    raise at_line(first[0], f"expected {expected}, and found {quoted(first[1])}")


def _could_be_either(digits: str, rest: str) -> bool:
    return bool(_FRACTION_OR_THOUSANDS.fullmatch(digits)) and rest[:1] not in ("e", "E")


def _decimal_mark(cell: str) -> str:
    """The decimal mark that a cell shows beyond doubt, if any."""
    if not (found := _LEADING_NUMBER.fullmatch(cell.strip())):
        return ""
    if fraction := _FRACTION.fullmatch(found[2]):
        return "" if _could_be_either(found[2], found[3]) else fraction[1]
    if grouped := _GROUPED.fullmatch(found[2]):
        return grouped[3] or {",": ".", ".": ","}.get(grouped[2], "")
    return ""
