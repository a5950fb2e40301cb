"""The cells of a table of demands."""

import re
from collections.abc import Callable, Mapping

from provisioner_app.core.errors import InputError
from provisioner_app.formats.files.cell_numbers import Numbers, is_number
from provisioner_app.formats.files.text import quoted
from provisioner_app.formats.values.rates import has_unit, parse_rate

EMPTY = ("", "-")


def is_value(cell: str) -> bool:
    return is_number(cell) or has_unit(cell)


def are_values(cells: list[str]) -> bool:
    """Whether a row holds only values, so that its first cell is not a node's name."""
    values = (cell.strip() in EMPTY or is_value(cell) for cell in cells)
    return len(cells) > 2 and all(values) and bool(cells[0].strip() and "".join(cells[1:]).strip())


def doubt_about_order(names: Mapping[str, str]) -> str | None:
    """Why values without names may not be in the order of the topology's nodes."""
    numbers = [int(node) for node in names if node.isdecimal()]
    if len(numbers) == len(names) and numbers != sorted(numbers):
        return "the topology does not list its nodes in the order of their numbers"
    return None


def value_reader(numbers: Numbers) -> Callable[[str], float]:
    """A function that reads a demand. Either all demands have a rate's unit, or none has."""
    with_unit: set[bool] = set()

    def read(cell: str) -> float:
        if is_rate := cell[-1:] > "9" and has_unit(text := numbers.with_decimal_point(cell)):
            value = 0.0 if re.match(r"[0.]+\s*[a-df-z]", text, re.I) else float(parse_rate(text))
        else:
            value = numbers.number(cell)
        if value and is_rate not in with_unit:
            if with_unit:
                raise InputError(f"{quoted(cell)}: give all demands a unit, or none")
            with_unit.add(is_rate)
        return value

    return read
