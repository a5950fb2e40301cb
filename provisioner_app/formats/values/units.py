"""Units that a file states apart from its numbers: in a heading, a row of units, or a title."""

import re
from collections.abc import Iterable

from provisioner_app.formats.values.durations import TIME_UNIT
from provisioner_app.formats.values.rates import RATE_UNIT

_END_OF_NAME = rf"(?![^\W_])|(?<=[a-z])(?=[A-Z])|(?={RATE_UNIT}$)"
_AROUND_A_UNIT = " _-,.:*/()[]"


class Names:
    """Splits a column's heading into a known name and the rest, which may be a unit.

    >>> names = Names(["link_speed", "bw"])
    >>> names.split("Link speed (in Gbit/s)"), names.split("bwMbps"), names.split("bwana")
    (('link_speed', 'Gbit/s'), ('bw', 'Mbps'), ('', ''))
    """

    def __init__(self, names: Iterable[str]) -> None:
        self._names = sorted(names, key=len, reverse=True)
        groups = "|".join(f"({name})".replace("_", r"[\W_]*") for name in self._names)
        self._pattern = re.compile(rf"[\W_]*(?i:{groups})(?:{_END_OF_NAME})")

    def split(self, heading: str) -> tuple[str, str]:
        found = self._pattern.match(heading.strip())
        if not (found and found.lastindex):
            return "", ""
        return self._names[found.lastindex - 1], _bare(found.string[found.end() :])


def units_in_row(cells: list[str]) -> list[str] | None:
    """The unit of each column, if this is the row of units that some tables have under the header.

    >>> units_in_row(["[min]", "", "node", "Gbps"]), units_in_row(["s", "d"])
    (['min', '', '', 'Gbps'], None)
    """
    bare = [_bare(cell) for cell in cells]
    is_rates = any(re.fullmatch(RATE_UNIT, cell) for cell in bare)
    units = [cell if re.fullmatch(f"{RATE_UNIT}|{TIME_UNIT}", cell) else "" for cell in bare]
    is_times = units == bare and units.count("") >= 2  # Nodes may be called s and d.
    return units if (is_rates or is_times) and not re.search("[0-9]", "".join(cells)) else None


def rate_unit_in_title(title: str) -> str:
    """The rate unit that a title names, if there is exactly one. "100 Gbps" does not count.

    >>> rate_unit_in_title("The 100 Gbps core; capacities in Mbit/s")
    'Mbit/s'
    """
    named = re.findall(rf"([0-9][ -]?)?(?<![^\W\d])({RATE_UNIT})(?![\w/])", title)
    units = {unit for number, unit in named if not number}
    return units.pop() if len(units) == 1 else ""


def time_unit_in_title(title: str, names: Iterable[str]) -> str:
    """The time unit that a title gives for a column with one of these names.

    >>> time_unit_in_title("Times in ms, and durations in hours", ["duration"])
    'hours'
    """
    name = "|".join(names).replace("_", ".")
    lead = r"(?:\bin |[:=(\[] ?)"
    found = re.search(rf"\b(?i:(?:{name})s?)\b[^,;.\n]{{0,40}}?{lead}({TIME_UNIT})", title)
    return found[1] if found else ""


def _bare(unit: str) -> str:
    return re.sub("(?i)^in[ _]", "", unit.strip(_AROUND_A_UNIT))
