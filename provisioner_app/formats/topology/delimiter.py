"""What separates the cells of an edge list or a matrix. Nodes' names may hold the same marks."""

import re
from itertools import islice
from statistics import mode

from provisioner_app.formats.files.cell_numbers import is_number
from provisioner_app.formats.files.table import (
    TITLE_LINES,
    end_columns,
    split_heading,
    trimmed,
)
from provisioner_app.formats.files.text import at_line, quoted
from provisioner_app.formats.topology.delay import measure_of
from provisioner_app.formats.values.rates import has_unit

_SPACED_LINK = re.compile(r"(?:[^\s,;|]+ +[^\s,;|]+(?: +[0-9.]+)+|[0-9]+ +[0-9]+)[,\t][0-9]")
_LINES_COMPARED = 1000

Rows = list[list[str]]  # From the last line up, since titles are at the top.


def delimiter_of(lines: list[str], suffix: str) -> str:
    """The delimiter of these lines, whose comments are blank. " " means any white space."""
    last = list(islice((x for x in reversed(lines) if re.search(r"\w", x)), _LINES_COMPARED))
    mark = mode([_likeliest(line) for line in last[:TITLE_LINES]] or " ")
    if mark == " ":
        return mark
    marked = [line for line in last if mark in line]
    by_mark, by_space = _rows(marked, mark), _rows(marked, " ")
    head, is_spaced = _header(lines, mark), len(_header(lines, " ")) == len(by_space[0])
    # Only tabs and spaces are ever mixed. Otherwise a header settles it.
    if head and not (mark == "\t" and is_spaced):
        return mark
    if head and "" in head[1:] and len({*map(len, by_space)}) == 1:  # Tabs line the columns up.
        return " "
    by_mark, by_space = _below_titles(by_mark, by_space)
    filled = [list(filter(None, cells)) for cells in by_mark]
    if filled == by_space or not _have_ends(by_space, mark):
        return mark
    if is_spaced and not head:
        return " "
    if chosen := _better(mark, by_mark, by_space, bool(head) or suffix in (".csv", ".tsv")):
        return chosen
    one, other = (" to ".join(map(quoted, rows[0][:2])) for rows in (by_mark, by_space))
    headers = " or ".join(quoted(each.join(("source", "target"))) for each in (mark, " "))
    cause = f"this could link {one}, or {other}; add a header that begins {headers}"
    raise at_line(lines.index(marked[0]) + 1, cause)


def is_value(cell: str) -> bool:
    return is_number(cell) or has_unit(cell.replace(",", "."))


def _likeliest(line: str) -> str:
    line = re.sub(r'"[^"]*"', "text", line.partition("{")[0]).strip(" ")
    if _SPACED_LINK.match(line):  # As in "A B 2,5".
        return " "
    return next((delimiter for delimiter in ";\t|," if delimiter in line), " ")


def _header(lines: list[str], delimiter: str) -> list[str]:
    top = islice(filter(str.strip, lines), TITLE_LINES)
    return next(filter(end_columns, (trimmed(split_heading(x, delimiter)) for x in top)), [])


def _below_titles(by_mark: Rows, by_space: Rows) -> tuple[Rows, Rows]:
    """Both readings, without the top lines that are a header, or unlike the last line in both."""
    rows = list(zip(by_mark, by_space, strict=False))
    for cells, words in reversed(rows[1:]):
        is_like_last = len(cells) == len(by_mark[0]) or len(words) == len(by_space[0])
        if is_like_last and not end_columns(words):
            break
        rows.pop()
    return [cells for cells, _ in rows], [words for _, words in rows]


def _rows(lines: list[str], delimiter: str) -> Rows:
    return [trimmed(split_heading(line, delimiter)) for line in lines]


def _have_ends(rows: Rows, mark: str = "") -> bool:
    """Whether the rows are of one width, and begin with two names that are not pieces of cells."""
    if len({*map(len, rows)}) != 1 or len(rows[0]) < 2:
        return False
    sources, targets = ({is_value(row[end]) for row in rows} for end in (0, 1))
    ends = (cell for row in rows for cell in row[:2])
    return not sources.isdisjoint(targets) and all(
        cell and cell == cell.strip(mark) and '"' not in cell for cell in ends
    )


def _have_only_values(rows: Rows) -> bool:
    """Whether all cells after the two ends are values."""
    return all(is_value(x) or x[:1] == "{" or measure_of([x]) for row in rows for x in row[2:])


def _better(mark: str, by_mark: Rows, by_space: Rows, is_declared: bool) -> str | None:
    """Choose between two readings. None if each is as good as the other."""
    marked, spaced = _pairs(by_mark), _pairs(by_space)
    if _lead_on(marked) != _lead_on(spaced):
        return mark if _lead_on(marked) else " "
    if is_declared or len(marked) > len(spaced):
        return mark
    has_values = len(by_space[0]) > 2 and _have_only_values(by_space)
    if _have_ends(by_mark) and _have_only_values(by_mark):
        return mark if len(by_mark[0]) > 2 or not has_values else None
    if has_values:
        return " "
    return None if all(mark in one and mark in other for one, other in spaced) else mark


def _pairs(rows: Rows) -> set[tuple[str, str]]:
    return {(row[0], row[1]) for row in rows if len(row) > 1 and row[0] and row[1]}


def _lead_on(pairs: set[tuple[str, str]]) -> bool:
    """Whether some link starts where another ends. Under a wrong delimiter, hardly any does."""
    return not {one for one, _ in pairs}.isdisjoint(other for _, other in pairs)
