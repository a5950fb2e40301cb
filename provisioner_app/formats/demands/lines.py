"""A series with one whole matrix on each line, as Abilene's and GÉANT's are shared."""

import re
from array import array
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import pairwise, permutations, product

from provisioner_app.core.errors import InputError
from provisioner_app.formats.demands.cells import EMPTY, are_values, doubt_about_order, value_reader
from provisioner_app.formats.demands.series import (
    DemandSeries,
    Pair,
    in_order,
    read_times,
    time_unit,
)
from provisioner_app.formats.files.cell_numbers import is_number
from provisioner_app.formats.files.documents import within
from provisioner_app.formats.files.table import REMARK_COLUMNS, Table, column_name, trimmed
from provisioner_app.formats.files.text import at_line, quoted
from provisioner_app.formats.topology.demands import checked_demand
from provisioner_app.formats.topology.draft import count, key_of, listing

_BETWEEN_NODES = re.compile(r"(?=([ _]to[ _]|->|=>|[->→_:/, ]))")
_STAMP = re.compile(r"[0-9][0-9./:T+Z -]*[/:-][0-9.:TZ +-]*[0-9Z]( UTC)?")
_HOW_TO_NAME = "head each column with its pair, as in A->B"


class _Line(Mapping[Pair, float]):
    """One line's demands above zero. The lines share `columns`, as there may be many thousands."""

    def __init__(self, columns: Mapping[Pair, int], values: "array[float]") -> None:
        self._columns, self._values = columns, values

    def __getitem__(self, pair: Pair) -> float:
        if not (value := self._values[self._columns[pair]]):
            raise KeyError(pair)
        return value

    def __iter__(self) -> Iterator[Pair]:
        return (pair for pair, column in self._columns.items() if self._values[column])

    def __len__(self) -> int:
        return sum(1 for _ in self)


def starts_lines(cells: list[str], names: Mapping[str, str]) -> bool:
    """Whether this row is the first matrix of such a series, or a header of pairs."""
    if len(cells := trimmed(cells)) < 3:
        return False
    if _is_matrix(cells):
        return len(cells) > len(names) + 1 and bool(_layout(len(cells), names, _stamps(cells)))
    return sum(bool(_pair(cell, names)) for cell in cells[:5]) >= 2 and not any(
        key_of(cell) in names for cell in cells
    )


def read_lines(table: Table, names: Mapping[str, str], warnings: list[str]) -> DemandSeries:
    header = table.header = trimmed(table.header)
    is_headed = not _is_matrix(header)
    with within(table.header_line):
        pairs = _headed_pairs(header, names) if is_headed else _implied_pairs(table, names)
    if is_headed:
        table.take_units()
    places = list(pairs.values())
    others = sorted({*range(len(header))}.difference(places))
    lead = [n for n in others if column_name(header[n]) not in REMARK_COLUMNS]
    # Sorted, as in `Demands`.
    columns = dict(sorted((pair, n) for n, pair in enumerate(pairs) if pair[0] != pair[1]))
    numbers = table.numbers_in(places[:: 1 + len(places) // 20])
    read, lines, stamps = value_reader(numbers), [], []
    for line, cells in table.rows:
        with within(line):
            if not (is_headed or cells[-1]):
                raise InputError(f"there are fewer values than the first line's {len(pairs)}")
            values = (
                0.0 if x.strip() in EMPTY else checked_demand(read(x))
                for x in map(cells.__getitem__, places)
            )
            lines.append(array("d", values))
        stamps.append((line, " ".join(cells[n] for n in lead)))
    if len(lines) == len(header) and not (
        is_headed or lead or any(x[n] for n, x in enumerate(lines))
    ):
        raise InputError(
            f"this could be one matrix of {len(lines)} nodes, though the topology has "
            f"{len(names)}; if each line is a matrix, {_HOW_TO_NAME}"
        )
    if not is_headed:
        warnings.append(
            f"Read {count(len(lines), 'line')} as a {len(names)} × {len(names)} demand matrix "
            f"each, row by row, and took the nodes as {listing(list(names))}."
        )
    matrices = [_Line(columns, values) for values in lines]
    unit = time_unit(header[lead[0]]) if is_headed and lead else None
    if lead and (unit is not None or not all(is_number(stamp) for _, stamp in stamps)):
        times_s = read_times(stamps, unit or "", numbers)
        if len(by_time := dict(zip(times_s, matrices, strict=True))) < len(matrices):
            line, stamp = stamps[times_s.index(Counter(times_s).most_common(1)[0][0])]
            raise at_line(line, f"the time {quoted(stamp)} is given twice")
        return in_order(by_time)
    if lead:
        _check_counting([(line, numbers.number(stamp)) for line, stamp in stamps])
        warnings.append("Took the demands' first column for line numbers, and not for times.")
    return DemandSeries(matrices)


def _check_counting(numbers: list[tuple[int, float]]) -> None:
    for (_, before), (line, number) in pairwise(numbers):
        if number <= before:
            cause = "there is one column too many, and the first does not count upward"
            raise at_line(line, f"{cause}; {_HOW_TO_NAME}")


def _is_matrix(cells: list[str]) -> bool:
    return are_values(cells[_stamps(cells) if cells[0] else 1 :])


def _stamps(cells: list[str]) -> int:
    """How many cells at the start are a date or a time of day."""
    return next((n for n in (0, 1) if is_number(cells[n]) or not _STAMP.fullmatch(cells[n])), 2)


def _layout(width: int, names: Mapping[str, str], stamps: int) -> str | None:
    """Whether a line of this width has a matrix's diagonal or not. None if neither fits."""
    whole = len(names) ** 2
    for values in [width - stamps] if stamps else [width, width - 1]:
        if values in (whole, whole - len(names)):
            return "whole" if values == whole else "no diagonal"
    return None


def _implied_pairs(table: Table, names: Mapping[str, str]) -> dict[Pair, int]:
    """The column of each pair, on lines that have every pair in order."""
    if doubt := doubt_about_order(names):
        raise InputError(f"the series is ambiguous: {doubt}; {_HOW_TO_NAME}")
    nodes, first = list(names.values()), table.header
    if _layout(len(first), names, _stamps(first)) == "whole":
        pairs = list(product(nodes, nodes))
    else:
        pairs = list(permutations(nodes, 2))
    # pandas heads unnamed columns 0, 1, 2 and so on.
    if first[-len(pairs) :] != [str(number) for number in range(len(pairs))]:
        table.put_header_back()
    return {pair: column for column, pair in enumerate(pairs, len(first) - len(pairs))}


def _headed_pairs(header: list[str], names: Mapping[str, str]) -> dict[Pair, int]:
    pairs: dict[Pair, int] = {}
    for column, cell in enumerate(header):
        readings = _pair(cell, names)
        is_other = time_unit(cell) is not None or column_name(cell) in REMARK_COLUMNS
        if not readings and (is_other or not (column or _BETWEEN_NODES.search(cell))):
            continue
        if len(readings) != 1:
            fault = "could be more than one pair" if readings else "is not a pair of nodes"
            raise InputError(f"{quoted(cell)} {fault}; {_HOW_TO_NAME}")
        if (pair := readings.pop()) in pairs:
            raise InputError(f"{quoted(cell)} heads two columns")
        pairs[pair] = column
    return pairs


def _pair(heading: str, names: Mapping[str, str]) -> set[Pair]:
    """Each way to read a heading as two nodes. Names may themselves have a dash or a space."""
    text = heading.strip("() ")[:500]
    splits = ((text[: x.start()], text[x.end(1) :]) for x in _BETWEEN_NODES.finditer(text))
    keys = ([key_of(part.strip(" '")) for part in split] for split in splits)
    return {(names[one], names[other]) for one, other in keys if one in names and other in names}
