"""One cell of a CSV trace: from its text to a field's value, and back."""

import ast
import json
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from provisioner_app.core.errors import InputError
from provisioner_app.core.terms.field import Kind
from provisioner_app.core.terms.order import REQUEST_FIELDS
from provisioner_app.formats.files.cell_numbers import Numbers
from provisioner_app.formats.files.documents import parse_json
from provisioner_app.formats.files.text import FORMULA_STARTS, quoted

_NO_VALUE = {"", "na", "n/a", "null", "none", "nan", "nat"}
_BOOLEANS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}

# `Numbers` knows whether the file writes decimals with a point or a comma.
_Parser = Callable[[str, Numbers], Any]


def _text(cell: str, _: Numbers) -> str | None:
    if cell.startswith("'") and needs_guard(cell[1:]):
        return cell[1:]
    return cell.strip() or None


def _number(cell: str, numbers: Numbers) -> float:
    return numbers.number(cell)


def _milliseconds(cell: str, numbers: Numbers) -> float:
    return numbers.number(cell.removesuffix("ms") or cell)


def _integer(cell: str, numbers: Numbers) -> float:
    """A fraction is passed on, so that the request's validation reports it."""
    number = numbers.number(cell)
    return int(number) if number.is_integer() else number


def _quantity(cell: str, numbers: Numbers) -> str:
    """A value that may have a unit stays text, because the unit may be in another cell."""
    return numbers.with_decimal_point(cell)


def _whole(cell: str, _: Numbers) -> str:
    """In a column with gaps, pandas writes 100 as 100.0."""
    return re.sub("[.,]0+$", "", cell)


def _flag(cell: str, numbers: Numbers) -> bool | str:
    return _BOOLEANS.get(_whole(cell, numbers).lower(), cell)


def _nested(cell: str, _: Numbers) -> Any:
    """A list or an object in JSON, or as Python prints it, which is how pandas saves one."""
    try:
        return parse_json(cell)
    except InputError:
        with suppress(ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
            return parse_json(json.dumps(ast.literal_eval(cell)))
        raise


def _names(cell: str, numbers: Numbers) -> Any:
    is_tuple = cell.startswith("(") and cell.endswith(")") and "," in cell
    return _nested(cell, numbers) if cell[0] == "[" or is_tuple else cell.split()


def _no_heading(cell: str, _: Numbers) -> None:
    raise InputError(f"{quoted(cell)} stands in a column that has no heading")


_PARSERS: dict[Kind, _Parser] = {
    Kind.TEXT: _text,
    Kind.FLAG: _flag,
    Kind.INTEGER: _integer,
    Kind.NUMBER: _number,
    Kind.MONEY: _number,
    Kind.RATE: _quantity,
    Kind.VOLUME: _quantity,
    Kind.DURATION: _quantity,
    Kind.TIME: _quantity,
    Kind.NODE: _text,
    Kind.PORT: _text,
    Kind.VLAN: _whole,
    Kind.MATCH: _nested,
    Kind.PATH: _names,
    Kind.NODES: _names,
    Kind.LINKS: _names,
    Kind.CURVE: _nested,
}


def _parser_of(column: str) -> _Parser:
    if column == "max_delay_ms":
        return _milliseconds
    if column in REQUEST_FIELDS:
        return _PARSERS[REQUEST_FIELDS[column].kind]
    return _quantity if column else _no_heading  # A trace's own columns hold times and units.


def is_numeric(column: str) -> bool:
    """Whether the column's cells can show how the file writes decimals."""
    return _parser_of(column) in (_number, _milliseconds, _integer, _quantity)


def cell_reader(column: str, numbers: Numbers) -> Callable[[str], Any]:
    """The function that reads this column's cells. It returns None for a cell with no value."""
    parse = _parser_of(column)
    if parse is _text:  # "NA" and "None" are valid names.
        return lambda cell: _text(cell, numbers)

    def read(cell: str) -> Any:
        cell = cell.strip()
        return None if cell.lower() in _NO_VALUE else parse(cell, numbers)

    return read


def cell_text(value: object) -> str:
    """A value as the text of a cell."""
    if isinstance(value, str):
        return f"'{value}" if needs_guard(value) else value
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return compact_json(value)


def needs_guard(text: str) -> bool:
    """Whether the text needs an apostrophe in front.

    Without one, a spreadsheet would run the text as a formula, or a reader would trim its spaces.
    """
    bare = text.lstrip("'")
    return bare.startswith(FORMULA_STARTS) or bare != bare.strip()


def compact_json(value: object) -> str:
    return json.dumps(value, ensure_ascii=False, separators=(",", ":"))
