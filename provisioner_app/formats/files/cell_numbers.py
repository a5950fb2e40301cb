"""Numbers as spreadsheets write them: with a decimal comma, or with thousands set apart."""

import re
from collections.abc import Iterable

from provisioner_app.core.errors import InputError
from provisioner_app.formats.files.text import quoted

ROWS_THAT_SHOW_THE_DECIMAL_MARK = 1000

_LONGEST_NUMBER = 64

_SPACERS = " '_\u00a0\u202f\u2019"
_LEADING_NUMBER = re.compile(rf"([+-]?)([0-9.,]+(?:[{_SPACERS}][0-9][0-9.,]*)*)(.*)", re.DOTALL)
_FRACTION = re.compile(r"[0-9]*([.,])[0-9]*")
_FRACTION_OR_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(
    rf"([1-9][0-9]{{0,2}}([.,{_SPACERS}])[0-9]{{3}}(?:\2[0-9]{{3}})*)(?:(?!\2)([.,])([0-9]*))?"
)
_DECIMAL = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_PLAIN = re.compile(r"[0-9]{1,30}(\.[0-9]{1,30})?")


class Numbers:
    """Reads a file's numbers. A sample of its cells shows whether it writes 1,5 or 1.5."""

    def __init__(self, delimiter: str, sample: Iterable[str]) -> None:
        marks = set(map(_decimal_mark, set(sample))) - {""} or {"," if delimiter == ";" else "."}
        self._decimal_mark = marks.pop() if len(marks) == 1 else None

    def with_decimal_point(self, cell: str) -> str:
        """A cell such as "2,5 Gbps" or "1 000" with its number as programs write it."""
        cell = cell.strip()
        if len(cell) > _LONGEST_NUMBER:
            raise InputError(f"{quoted(cell)} is too long for a number")
        if not (found := _LEADING_NUMBER.fullmatch(cell)):
            return cell
        sign, digits, rest = found.groups()
        if fraction := _FRACTION.fullmatch(digits):
            if fraction[1] != self._decimal_mark and _could_be_either(digits, rest):
                raise InputError(
                    f"{digits!r} could have a decimal mark or a thousands separator; write "
                    f"{digits.replace(fraction[1], '')} or {digits}0"
                )
            digits = digits.replace(",", ".")
        elif grouped := _GROUPED.fullmatch(digits):
            digits = grouped[1].replace(grouped[2], "") + (f".{grouped[4]}" if grouped[3] else "")
        return sign + digits + rest

    def number(self, cell: str) -> float:
        # A fast path, since a file may have millions of cells.
        if self._decimal_mark == "." and _PLAIN.fullmatch(cell):
            return float(cell)
        text = self.with_decimal_point(cell)
        if not _DECIMAL.fullmatch(text):
            raise InputError(f"{quoted(cell.strip())} is not a number")
        return float(text)


def is_number(cell: str) -> bool:
    """Whether a cell is a number with no unit, whichever its decimal mark."""
    return bool(_DECIMAL.fullmatch(cell.strip().replace(",", ".")))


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
