"""Demand matrices that follow one another, and the times at which they start."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from provisioner_app.formats.files.cell_numbers import Numbers, is_number
from provisioner_app.formats.files.documents import within
from provisioner_app.formats.files.table import column_name
from provisioner_app.formats.trace.clock import Clock
from provisioner_app.formats.values.durations import TIME_UNIT

Pair = tuple[str, str]
Matrix = Mapping[Pair, float]

_TIME_HEADING = re.compile(
    rf"(?:time|time_?stamp|date|date_?time|start|t)(?:_(?:in_)?({TIME_UNIT}))?(?:_utc)?"
    r"|(second|minute|hour|day)s?"
)


class DemandSeries(NamedTuple):
    """Matrices in order of time. `times_s` counts from the first, if the file has times."""

    matrices: Sequence[Matrix]
    times_s: tuple[float, ...] | None = None


def time_unit(heading: str) -> str | None:
    """The unit of a column of times, which may be "". None if the heading is of something else.

    >>> time_unit("Time (min)"), time_unit("hour"), time_unit("Date"), time_unit("step")
    ('min', 'hour', '', None)
    """
    found = _TIME_HEADING.fullmatch(column_name(heading))
    return found and (found[1] or found[2] or "")


def read_times(cells: Iterable[tuple[int, str]], unit: str, numbers: Numbers) -> list[float]:
    """The times in these cells, each with its line, in seconds."""
    clock, times_s = Clock(), []
    for line, cell in cells:
        with within(line):
            time = numbers.number(cell) if is_number(cell) else cell.strip()
            times_s.append(clock.seconds(time, unit))
    return times_s


def in_order(by_time: Mapping[float, Matrix]) -> DemandSeries:
    times_s = sorted(by_time)
    return DemandSeries([by_time[at] for at in times_s], tuple(at - times_s[0] for at in times_s))
