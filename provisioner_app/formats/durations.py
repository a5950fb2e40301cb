"""Lengths of time as people write them, to seconds and back."""

import re

from provisioner_app.core.errors import InputError

_UNITS_S = {"d": 86_400, "h": 3600, "min": 60, "m": 60, "s": 1}
_NUMBER = r"[0-9]{1,12}(?:\.[0-9]{0,12})?|\.[0-9]{1,12}"
_PART = re.compile(rf"({_NUMBER}) ?({'|'.join(_UNITS_S)}) ?")


def parse_duration(text: str) -> float:
    """Seconds, from a bare number of them or from parts with units.

    >>> parse_duration("90"), parse_duration("1.5h"), parse_duration("1h 30m")
    (90.0, 5400.0, 5400.0)
    """
    text = text.strip()
    if re.fullmatch(_NUMBER, text):
        return float(text)
    if not text or _PART.sub("", text):
        raise InputError(f"{text[:64]!r} is not a length of time such as 90s, 30m, 2h or 7d")
    return sum(float(number) * _UNITS_S[unit] for number, unit in _PART.findall(text))


def format_duration(seconds: float) -> str:
    """A length of time in its two largest units.

    >>> format_duration(59.6), format_duration(5430), format_duration(-1)
    ('1m', '1h30m', '0s')
    """
    left = max(0, round(seconds))
    parts: list[str] = []
    for unit in "dhms":
        number, left = divmod(left, _UNITS_S[unit])
        if number or parts:
            parts.append(f"{number}{unit}" if number else "")
    return "".join(parts[:2]) or "0s"
