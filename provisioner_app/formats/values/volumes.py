"""Amounts of data as people write them, to whole bits and back."""

import re
from decimal import Decimal

from provisioner_app.core.errors import InputError

MAX_VOLUME_BITS = 8 * 10**18

_PREFIXES = "kmgtpe"
_VOLUME = re.compile(
    r"([0-9]{1,20}\.?[0-9]{0,20}|\.[0-9]{1,20})\s*(?:([kmgtpe])(i?))?(b|bits?|bytes?)",
    re.IGNORECASE,
)
_HINT = "write it in bytes, as '2TB' or '1.5GiB', or in bits, as '500Gbit'"


def parse_volume(value: object) -> int:
    """A volume in bits. The unit is required, because a bare number could mean bits or bytes.

    >>> parse_volume("2TB"), parse_volume("1 KiB"), parse_volume("1.5 Gbit")
    (16000000000000, 8192, 1500000000)
    """
    found = (
        _VOLUME.fullmatch(value.strip()) if isinstance(value, str) and len(value) <= 64 else None
    )
    if not found:
        raise InputError(f"a volume needs its unit; {_HINT}")
    number, prefix, binary, unit = found.groups()
    if unit == "b":  # Bits by the standard, but more often meant as bytes.
        raise InputError(f"{value!r} could mean bits or bytes; {_HINT}")
    power = _PREFIXES.index(prefix.lower()) + 1 if prefix else 0
    bits = Decimal(number) * Decimal(1024 if binary else 1000) ** power
    bits *= 1 if unit.lower().startswith("bit") else 8
    if not 1 <= bits <= MAX_VOLUME_BITS:
        raise InputError("a volume must be between 1 bit and 1 EB")
    return round(bits)


def exact_volume(bits: int) -> str:
    """A volume as text that `parse_volume` reads back without rounding."""
    return f"{bits}bit"


def format_volume(bits: float) -> str:
    """A volume for people to read: in bytes, to four digits.

    >>> format_volume(16 * 10**12), format_volume(0)
    ('2 TB', '0 B')
    """
    for power in range(len(_PREFIXES), 0, -1):
        if bits >= 8 * 1000**power * 0.99995:  # Otherwise rounding could give "1000 GB".
            return f"{bits / 8 / 1000**power:.4g} {'kMGTPE'[power - 1]}B"
    return f"{bits / 8:.4g} B"
