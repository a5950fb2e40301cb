"""Lengths of time as people write them, to seconds and back."""

import re

from provisioner_app.core.errors import InputError

_UNITS_S = {
    name: seconds
    for seconds, names in (
        (604_800, "w week weeks"),
        (86_400, "d day days"),
        (3600, "h hr hrs hour hours"),
        (60, "m min mins minute minutes"),
        (1, "s sec secs second seconds"),
        (1e-3, "ms msec millisecond milliseconds"),
        (1e-6, "us µs microsecond microseconds"),
        (1e-9, "ns nanosecond nanoseconds"),
    )
    for name in names.split()
}
TIME_UNIT = rf"(?!M\b)(?i:{'|'.join(_UNITS_S)})(?![A-Za-z])"  # A capital M could mean months.

_NUMBER = r"[0-9]{1,12}(?:\.[0-9]{0,12})?|\.[0-9]{1,12}"
_PART = re.compile(rf"({_NUMBER}) ?({TIME_UNIT}),? ?")
_STOPWATCH = re.compile(r"\b([0-9]{1,9}):([0-5][0-9]):([0-5][0-9](?:\.[0-9]{1,12})?)$")
_ISO_8601 = re.compile(r"P([0-9.WD]*)(?:T([0-9.HMS]+))?")


def parse_duration(text: str) -> float:
    """A duration in seconds. The text is a bare number of seconds, or parts with units.

    >>> parse_duration("90"), parse_duration("1.5h"), parse_duration("1 hour 30 min")
    (90.0, 5400.0, 5400.0)
    >>> parse_duration("1:30:00"), parse_duration("PT1H30M")
    (5400.0, 5400.0)
    """
    text = text.strip()
    if re.fullmatch(_NUMBER, text):
        return float(text)
    iso = _ISO_8601.fullmatch(text)
    parts = "".join(iso.groups("")).lower() if iso else _STOPWATCH.sub(r"\1h\2m\3s", text)
    if not parts or _PART.sub("", parts):
        raise InputError(f"{text[:64]!r} is not a length of time such as 90s, 30m, 2h or 7d")
    return sum(in_seconds(float(number), unit) for number, unit in _PART.findall(parts))


def in_seconds(number: float, unit: str) -> float:
    if not re.fullmatch(TIME_UNIT, unit) or unit.lower() not in _UNITS_S:
        raise InputError(f"{unit[:64]!r} is not a unit of time such as ms, s, min, h or d")
    size_s = _UNITS_S[unit.lower()]
    return number * size_s if size_s >= 1 else number / round(1 / size_s)  # 0.001 is inexact.


def format_duration(seconds: float) -> str:
    """A length of time in its two largest units.

    >>> format_duration(59.6), format_duration(5430), format_duration(-1)
    ('1m', '1h30m', '0s')
    """
    left = max(0, round(seconds))
    parts: list[str] = []
    for unit in "dhms":
        number, left = divmod(left, int(_UNITS_S[unit]))
        if number or parts:
            parts.append(f"{number}{unit}" if number else "")
    return "".join(parts[:2]) or "0s"
