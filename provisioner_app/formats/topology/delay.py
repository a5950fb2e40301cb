"""A link's delay and length, under any usual name and with the unit stated in any usual place."""

import math
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from provisioner_app.core.errors import InputError
from provisioner_app.formats.files.documents import within
from provisioner_app.formats.files.text import quoted
from provisioner_app.formats.topology.draft import Draft, is_blank

_NUMBER = re.compile(r"(\+?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]{1,3})?)\s*(\D*)")
_BEFORE_A_NAME = r"[\W_]*(?:(?:link|one.?way|prop|propagation|fiber|fibre|cable)[\W_]*)?"


class Measure(NamedTuple):
    """Delay or length. `units` has the size of each unit, in our own, by a pattern for it."""

    field: str
    unit: str
    names: str
    units: tuple[tuple[str, float], ...]
    most: float

    @property
    def any_unit(self) -> str:
        return "|".join(pattern for pattern, _ in self.units)

    def size_of(self, unit: str) -> float | None:
        return next((size for pattern, size in self.units if re.fullmatch(pattern, unit)), None)


DELAY = Measure(
    "delay_ms",
    "ms",
    "delay|latency",
    (
        ("ms|msecs?|millis(?:ec(?:ond)?s?)?", 1),
        ("[u\u00b5\u03bc]s(?:ecs?)?|micros(?:ec(?:ond)?s?)?", 1e-3),
        ("ns|nsecs?|nanos(?:ec(?:ond)?s?)?", 1e-6),
        ("s|sec(?:ond)?s?", 1e3),
    ),
    100_000,
)
LENGTH = Measure(
    "length_km",
    "km",
    "length|distance|dist",
    (("kms?|kilomet(?:re|er)s?", 1), ("m|met(?:re|er)s?", 1e-3), ("mi|miles?", 1.609344)),
    10_000_000,
)
MEASURES = (DELAY, LENGTH)


class MeasureReader:
    """Reads one measure from a file's links.

    A bad value is an error in our own format. In another program's file the attribute may mean
    something else, so it is left out, and noted in `unread`.
    """

    def __init__(self, measure: Measure, draft: Draft) -> None:
        self.measure, self._draft = measure, draft
        self.without_unit: dict[str, None] = {}
        self.unread: list[str] = []

    def of(self, fields: Mapping[str, Any]) -> float | None:
        for field, unit in _fields_for(self.measure, tuple(fields)):
            if is_blank(fields[field]):
                continue
            unit = unit or (self._draft.units | units_among(fields)).get(self.measure.field, "")
            try:
                with within(field):
                    return self._parse(fields[field], field, unit)
            except InputError as error:
                if not self._draft.foreign:
                    raise
                self.unread.append(str(error))
        return None

    def _parse(self, value: object, field: str, unit: str) -> float:
        measure = self.measure
        if isinstance(value, str) and self._draft.numbers:
            value = self._draft.numbers.with_decimal_point(value)
        found = _NUMBER.fullmatch(str(value).strip().lower()[:100])
        unit = (found and found[2]) or unit
        size, number = measure.size_of(unit or measure.unit), math.inf
        if found and size:
            number = round(float(found[1]) * size, 9)
        elif found and not found[2]:
            raise InputError(f"{quoted(unit)} is not a unit such as {measure.unit}")
        if number > measure.most:
            raise InputError(
                f"{quoted(value)} is not a number from 0 to {measure.most:,} {measure.unit}"
            )
        if not unit:
            self.without_unit[field] = None
        return number


@lru_cache
def _fields_for(measure: Measure, fields: tuple[str, ...]) -> list[tuple[str, str]]:
    """The fields that may hold the measure, best first, each with the unit in its name."""
    name, unit = f"{_BEFORE_A_NAME}(?:{measure.names})", f"(?:in[ _])?({measure.any_unit})"
    # Whatever is in brackets is a unit, even one that is not known, or that the name has too.
    named = rf"{name}(?:[\W_]*{unit})?[\W_]*?(?:[(\[](?:in )?(.*)[)\]])?"
    found = []
    for field in fields:
        if match := re.fullmatch(named, field):
            found.append((field, " or ".join(dict.fromkeys(filter(None, match.groups())))))
        elif field in (measure.unit, "miles") and measure.size_of(field):
            found.append((field, field))
    return sorted(found, key=lambda each: (each[0] != measure.field, not each[1]))


def is_about_delay(field: str) -> bool:
    return any(_fields_for(measure, (field,)) for measure in MEASURES)


def units_among(fields: Mapping[str, Any]) -> dict[str, str]:
    """The units that a link or a graph states in attributes such as `delay_unit`, by measure."""
    units = {}
    for field in (field for field in fields if "unit" in field and fields[field]):
        name, value = re.sub(r"[\W_]*units?$", "", field), fields[field]
        # As in {"units": {"capacity": "Mbps", "length": "km"}}.
        for each, unit in value.items() if isinstance(value, dict) else [(name, value)]:
            unit = str(unit).strip().lower()
            for measure in MEASURES:
                if re.fullmatch(measure.names, str(each)) or (not each and measure.size_of(unit)):
                    units[measure.field] = unit
    return units


def units_in_title(title: str) -> dict[str, str]:
    """The units that a table's title states, by measure.

    >>> units_in_title("Our core (distances in miles, latency [us])")
    {'delay_ms': 'us', 'length_km': 'miles'}
    """
    units = {}
    for measure in MEASURES:
        lead = rf"\b(?:{measure.names}|{measure.names.replace('cy', 'cies')})s?\b[^,;.\n]{{0,40}}?"
        unit = rf"(?:\bin |[:=(\[] ?)({measure.any_unit})(?![\w/])"
        if found := re.search(lead + unit, title.lower()):
            units[measure.field] = found[1]
    return units


def sole_measure(draft: Draft) -> str:
    """A field's name for a table's only unnamed numbers, if its title says what they are."""
    return "".join(draft.units).partition("_")[0] if len(draft.units) == 1 else ""


def measure_of(cells: list[str]) -> Measure | None:
    """What a column with no heading holds, if its units tell. 800m could also be a rate."""
    found = (_NUMBER.fullmatch(cell.lower().replace(",", ".")) for cell in set(cells))
    units = {each[2] if each else "" for each in found}
    fitting = (measure for measure in MEASURES if all(map(measure.size_of, units)))
    return None if units == {"m"} else next(fitting, None)
