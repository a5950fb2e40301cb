"""Rates as people write them, to whole bit/s and back."""

import re
from decimal import Decimal

from provisioner_app.core.errors import InputError

MAX_RATE_BPS = 10**15

_PREFIXES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}
_RATE = re.compile(
    r"([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]{1,3})?)\s*([kmgt]?)(bps|b/s|bits?(?:/s(?:ec)?)?|b)?",
    re.IGNORECASE,
)


def parse_rate(value: object) -> int:
    """Whole bit/s from a number of bit/s or a string with a unit.

    >>> parse_rate("2.5 Gbit/s"), parse_rate("500M"), parse_rate(1e3)
    (2500000000, 500000000, 1000)
    """
    if isinstance(value, str):
        rate = _from_text(value.strip())
    elif isinstance(value, int | float) and not isinstance(value, bool):
        rate = Decimal(value)
    else:
        raise InputError("a rate is a number of bit/s or a string such as '10Gbps'")
    if not rate.is_finite():
        raise InputError("a rate must be a finite number")
    if not 1 <= rate <= MAX_RATE_BPS:
        raise InputError("a rate must be between 1 bit/s and 1000 Tbit/s")
    return round(rate)


def _from_text(text: str) -> Decimal:
    found = _RATE.fullmatch(text) if len(text) <= 64 else None
    if not found:
        raise InputError(f"{text[:64]!r} is not a rate; write it like '10Gbps' or '2.5 Gbit/s'")
    number, prefix, unit = found.groups()
    if unit in ("B", "B/s", "Bps"):
        raise InputError(f"{text!r} could mean bytes; write the rate in bit/s, like '10Gbps'")
    return Decimal(number) * _PREFIXES[prefix.lower()]


def format_rate(rate_bps: float) -> str:
    """A rate for people to read, to four digits.

    >>> format_rate(2_500_000_000)
    '2.5 Gbit/s'
    """
    for prefix, size in (("T", 10**12), ("G", 10**9), ("M", 10**6), ("k", 10**3)):
        if rate_bps >= size:
            return f"{rate_bps / size:.4g} {prefix}bit/s"
    return f"{rate_bps:.0f} bit/s"
