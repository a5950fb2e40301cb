"""Dates and times of day as people write them."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta

from provisioner_app.core.errors import InputError
from provisioner_app.formats.values.durations import parse_duration

_SECONDS = re.compile(r"[0-9]{1,12}(\.[0-9]*)?([eE]\+?[0-9])?")
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
# In a URL's query, a plus that was not encoded arrives as a space.
_UNENCODED_PLUS = re.compile(r"(?<=T)([0-9:.]+) (?=[0-9]{2}:[0-9]{2}$)")

_FROM_NOW = re.compile(r"(?:\+|in )(.*)")
_DAY = rf"today|tomorrow|{_DATE.pattern}"
_TIME_OF_DAY = re.compile(
    rf"(?:(?P<day>{_DAY})(?:t| | at ))?"
    r"(?P<hour>[0-9]{1,2})(?P<rest>(?::[0-9]{2}){1,2}(?:\.[0-9]+)?)? ?(?P<half>[ap]m)?"
    r" ?(?P<zone>z|utc|[+-][0-9]{2}:?[0-9]{2})?"
)
_YEAR_LAST = re.compile(r"[0-9]{1,2}(/[0-9]{1,2}|([.-])[0-9]{1,2}\2)")


def parse_time(text: str, local: bool = False) -> float:
    """Seconds since 1970, from a number or RFC 3339. With `local`, the zone may be left out.

    >>> parse_time("86400"), parse_time("1970-01-02T01:00:00+01:00")
    (86400.0, 86400.0)
    """
    text = text.strip()
    if _SECONDS.fullmatch(text):
        return float(text)
    moment = None
    with suppress(ValueError):
        if _DATE.match(text):
            moment = datetime.fromisoformat(_UNENCODED_PLUS.sub(r"\1+", text.upper()))
    if moment and moment.tzinfo is None and not local:
        raise InputError(f"{text[:64]!r} has no time zone; write it as 2026-12-01T00:00:00Z")
    with suppress(ValueError, OverflowError, OSError):
        if moment:
            return moment.timestamp()
    raise InputError(f"{text[:64]!r} is not a time such as 2026-12-01T00:00:00Z or 1796083200")


def parse_typed_time(text: str, now_s: float) -> datetime:
    """A time as it is typed in a command. It is in the local zone, unless the text names another.

    A time of day with no date means its next occurrence. Ambiguous text is refused.

    >>> [parse_typed_time(text, 0).timestamp() for text in ("in 2h", "tomorrow 02:00 UTC")]
    [7200.0, 93600.0]
    """
    typed, quoted = " ".join(text.lower().split()), repr(text[:64])
    if re.fullmatch(_DAY, typed):
        raise InputError(f"{quoted} needs a time of day, as in '{typed} 18:00'")
    if _YEAR_LAST.match(typed):
        raise InputError(f"{quoted} could begin with the day or the month; write YYYY-MM-DD HH:MM")
    if re.fullmatch(r"(\+|in ) ?[0-9.]+", typed):
        raise InputError(f"{quoted} needs a unit, as in +90s, +30m, +2h or +7d")
    if _FROM_NOW.fullmatch(typed) and re.search(r"[0-9 ]M\b", text):
        raise InputError(f"in {quoted}, M could mean months; write min for minutes, or d for days")
    try:
        moment = _read(typed, now_s)
        readings = [moment.replace(fold=fold).timestamp() for fold in (0, 1)]
        first, second = map(_local, readings)
    except (ValueError, OverflowError, OSError):
        examples = "18:00, 'tomorrow 02:00', '2026-12-24 18:00', +2h or now"
        raise InputError(f"{quoted} is not a time such as {examples}") from None
    if first > second:
        raise InputError(f"there is no {moment:%Y-%m-%d %H:%M} here: the clocks skip that hour")
    if first < second:
        both = " or ".join(repr(each.isoformat(" ", "minutes")) for each in (first, second))
        raise InputError(f"{quoted} comes twice, as the clocks go back; write {both}")
    return moment if moment.tzinfo else first


def _read(typed: str, now_s: float) -> datetime:
    """The typed time, or a `ValueError`. A local time of day comes back with no zone."""
    if typed == "now":
        return _local(now_s)
    if ahead := _FROM_NOW.fullmatch(typed):
        return _local(now_s + parse_duration(ahead[1]))
    if re.fullmatch(r"[0-9]{10}(\.[0-9]*)?", typed):  # Ten digits, so "1800" is not read as 1970.
        return _local(float(typed))
    found = _TIME_OF_DAY.fullmatch(typed)
    if not found or not (found["rest"] or found["half"]):
        raise ValueError(typed)
    hour, day = int(found["hour"]), found["day"]
    if found["half"]:
        if not 1 <= hour <= 12:
            raise ValueError(typed)
        hour = hour % 12 + (12 if found["half"] == "pm" else 0)
    zone = "Z" if found["zone"] in ("z", "utc") else found["zone"] or ""
    clock = time.fromisoformat(f"{hour:02}{found['rest'] or ''}{zone}")
    if day and _DATE.match(day):
        return datetime.combine(date.fromisoformat(day), clock)
    today = datetime.combine(datetime.fromtimestamp(now_s, clock.tzinfo), clock)
    # The current minute still counts as today. When the clocks go back, a time that occurs twice
    # has passed only after its second occurrence (fold=1).
    has_passed = today.replace(fold=1).timestamp() + 60 <= now_s
    return today + timedelta(days=1) if day == "tomorrow" or (has_passed and not day) else today


def _local(time_s: float) -> datetime:
    return datetime.fromtimestamp(time_s, UTC).astimezone()


def format_time(time_s: float) -> str:
    """A time in RFC 3339, in UTC and whole seconds.

    >>> format_time(1796083200.5)
    '2026-12-01T00:00:00Z'
    """
    return f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%dT%H:%M:%SZ}"
