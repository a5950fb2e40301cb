"""Rates as people write them, to whole bit/s and back."""

import re
from decimal import Decimal

from provisioner_app.core.errors import InputError

MAX_RATE_BPS = 10**15
SLOW_BPS = 10**6  # A smaller number with no unit was probably not meant in bit/s.
# Matches only what must be a rate's unit, in bits or bytes: "Gbps" or "MB/s", but not a bare "G".
RATE_UNIT = r"(?i:[kmgt]?(?:bps|(?:b|bits?|bytes?)(?:[/_]|[ _]?per[ _]?)s(?:ec(?:ond)?)?))"

_PREFIXES = {"k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}
_RATE = re.compile(r"([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,3})?)\s*(.*)")
_UNIT = re.compile(rf"(?=.)(?i:{RATE_UNIT}|[kmgt]?(?:bits?|b)?)", re.ASCII)
_BYTES = re.compile(r"B(?:ps|/s(?:ec)?)?$|(?i:byte)")
_FRACTIONS_MATTER_BELOW = 1000


def parse_rate(value: object, *, unit: str = "") -> int:
    """Whole bit/s from a string with a unit, or a number of `unit`, which is bit/s by default.

    >>> parse_rate("2.5 Gbit/s"), parse_rate("500M"), parse_rate(1e3), parse_rate(2, unit="kbps")
    (2500000000, 500000000, 1000, 2000)
    """
    if isinstance(value, str):
        if not (parts := _number_and_unit(value)):
            hint = "write it like '10Gbps' or '2.5 Gbit/s'"
            raise InputError(f"{value.strip()[:64]!r} is not a rate; {hint}")
        if _BYTES.search(parts[1]):
            hint = "write the rate in bit/s, like '10Gbps'"
            raise InputError(f"{value.strip()!r} could mean bytes; {hint}")
        rate, unit = Decimal(parts[0]), parts[1] or unit
    elif isinstance(value, int | float) and not isinstance(value, bool):
        rate = Decimal(value)
    else:
        raise InputError("a rate is a number of bit/s or a string such as '10Gbps'")
    if not rate.is_finite():
        raise InputError("a rate must be a finite number")
    if unit:
        rate *= parse_unit(unit)
    elif 0 < rate < _FRACTIONS_MATTER_BELOW and rate != round(rate):
        raise InputError(f"the unit of {value} is missing; a rate without one is whole bit/s")
    if not 1 <= rate <= MAX_RATE_BPS:
        raise InputError("a rate must be between 1 bit/s and 1000 Tbit/s")
    return round(rate)


def parse_rate_or_zero(value: object) -> int:
    """The rate of a point on a revenue curve, which may start at zero."""
    return 0 if value in (0, "0") and value is not False else parse_rate(value)


def parse_unit(unit: str) -> int:
    """The size of a unit, in bit/s.

    >>> parse_unit("Mbit/s"), parse_unit("G"), parse_unit("BITSPERSEC")
    (1000000, 1000000000, 1)
    """
    if not _UNIT.fullmatch(unit):
        raise InputError(f"{unit[:64]!r} is not a unit such as Mbps or Gbit/s")
    if _BYTES.search(unit):
        raise InputError(f"{unit!r} could mean bytes; give rates in bits, such as Mbps")
    return _PREFIXES.get(unit[0].lower(), 1)


def known_unit(unit: str) -> str:
    """The unit, unchanged. Raises `InputError` if it is not a unit of bit rates."""
    parse_unit(unit)
    return unit


def has_unit(value: object) -> bool:
    """Whether the value is a rate that is written with its unit, such as "10G"."""
    return isinstance(value, str) and bool((parts := _number_and_unit(value)) and parts[1])


def _number_and_unit(text: str) -> tuple[str, str] | None:
    found = _RATE.fullmatch(text) if len(text := text.strip()) <= 64 else None
    return (found[1], found[2]) if found and (not found[2] or _UNIT.fullmatch(found[2])) else None


def format_rate(rate_bps: float) -> str:
    """A rate for people to read, to four digits.

    >>> format_rate(2_500_000_000)
    '2.5 Gbit/s'
    """
    for prefix, size in (("T", 10**12), ("G", 10**9), ("M", 10**6), ("k", 10**3)):
        if rate_bps >= size:
            return f"{rate_bps / size:.4g} {prefix}bit/s"
    return f"{rate_bps:.0f} bit/s"
