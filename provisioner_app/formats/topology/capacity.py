"""A link's capacity, under any usual name and with its unit stated in any usual place."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from provisioner_app.core.errors import InputError
from provisioner_app.formats.files.documents import within
from provisioner_app.formats.topology.draft import Draft
from provisioner_app.formats.values.rates import (
    RATE_UNIT,
    SLOW_BPS,
    has_unit,
    known_unit,
    parse_rate,
)
from provisioner_app.formats.values.units import Names

UNIT_OPTION = "--capacity-unit, or the controller's CAPACITY_UNIT setting"

_SURE = ("capacity", "link_speed_raw", "bandwidth", "link_speed")
# These names may also mean something else.
_LIKELY = ("link_capacity", "cap", "bw", "speed", "rate", "bit_rate")
_NAMES = Names((*_SURE, *_LIKELY))
_UNIT_FIELD = re.compile(r"(capacity|bandwidth|link.?speed|bw|speed|rate)?[ _]?units?")
_NO_CAPACITY = re.compile(r"|nan|none|0[0.]*\s*[kmgt]?(bps|b/s|bit/s)?", re.IGNORECASE)


class Capacities:
    """Reads the capacities of one file's links. `unit` is the default for bare numbers.

    A value is only a guess if neither its name nor a unit shows that it is a capacity. Guesses
    count only with `may_guess`.
    """

    def __init__(self, draft: Draft, unit: str, may_guess: bool) -> None:
        self._draft, self._unit, self._may_guess = draft, draft.unit or unit, may_guess
        self.used_unit = False
        self.used_fields: dict[str, None] = {}
        self.ignored_fields: dict[str, None] = {}

    def of(self, fields: Mapping[str, Any]) -> int:
        """A link's capacity in bit/s, or 0 if it has none."""
        for field, name, unit in capacity_fields(tuple(fields)):
            value = fields[field]
            if _NO_CAPACITY.fullmatch(str(value).strip()):
                continue
            unit = unit or unit_among(fields)
            if not (unit or has_unit(value)):
                unit, self.used_unit = self._unit, True
            with within(field):
                rate = (
                    parse_rate(value, unit=unit)
                    if name in _SURE
                    else self._likely(name, value, unit)
                )
            (self.used_fields if rate else self.ignored_fields)[field] = None
            if rate:
                return rate
        return 0

    def _likely(self, name: str, value: object, unit: str) -> int:
        try:
            rate = parse_rate(value, unit=unit)
        except InputError:
            return 0
        is_bare = not (unit or has_unit(value))
        # In a graph, `rate` is as often the link's traffic.
        is_traffic = name == "rate" and not (self._draft.numbers or (unit and unit == self._unit))
        is_guess = (is_bare and name != "link_capacity") or is_traffic
        # Mininet's `bw: 10` means Mbit/s, and others' Gbit/s.
        if (is_bare and rate < SLOW_BPS) or (is_guess and not self._may_guess):
            return 0
        self._draft.guessed |= is_guess
        return rate


@lru_cache
def capacity_fields(fields: tuple[str, ...]) -> list[tuple[str, str, str]]:
    """The fields that may hold a capacity, best first, as (field, plain name, unit)."""
    found = []
    for field in fields:
        name, unit = _NAMES.split(field)
        if name and re.fullmatch(f"|{RATE_UNIT}|[kmgt]b?|[kmgt]bits?", unit):
            found.append((field, name, "bps" if name == "link_speed_raw" else unit))
    return sorted(found, key=lambda each: ((*_SURE, *_LIKELY).index(each[1]), each[2]))


def is_about_capacity(field: str) -> bool:
    return bool(capacity_fields((field,)) or _UNIT_FIELD.fullmatch(field))


def unit_among(fields: Mapping[str, Any]) -> str:
    """The unit of capacities that a link or a graph states in an attribute of its own."""
    for field, value in fields.items():
        if not (value and (found := _UNIT_FIELD.fullmatch(field))):
            continue
        if isinstance(value, dict):  # As in {"units": {"capacity": "Mbps", "length": "km"}}.
            value = next((value[name] for name, _, _ in capacity_fields(tuple(value))), "")
        unit = str(value).strip()
        # A field called just "unit" may hold km.
        if unit and (found[1] or re.fullmatch(f"{RATE_UNIT}|G", unit)):
            with within(field):
                return known_unit(unit)
    return ""
