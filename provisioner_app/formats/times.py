"""Moments as people write them."""

import re
from contextlib import suppress
from datetime import UTC, datetime

from provisioner_app.core.errors import InputError

_SECONDS = re.compile(r"[0-9]{1,12}(\.[0-9]*)?([eE]\+?[0-9])?")
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
# In a URL's query, a plus that was not encoded arrives as a space.
_LOST_PLUS = re.compile(r"(?<=T)([0-9:.]+) (?=[0-9]{2}:[0-9]{2}$)")


def parse_time(text: str, local: bool = False) -> float:
    """Seconds since 1970, from that or RFC 3339. Only a `local` one may leave the zone out.

    >>> parse_time("86400"), parse_time("1970-01-02T01:00:00+01:00")
    (86400.0, 86400.0)
    """
    text = text.strip()
    if _SECONDS.fullmatch(text):
        return float(text)
    moment = None
    with suppress(ValueError):
        if _DATE.match(text):
            moment = datetime.fromisoformat(_LOST_PLUS.sub(r"\1+", text.upper()))
    if moment and moment.tzinfo is None and not local:
        raise InputError(f"{text[:64]!r} has no time zone; write it as 2026-12-01T00:00:00Z")
    with suppress(ValueError, OverflowError, OSError):
        if moment:
            return moment.timestamp()
    raise InputError(f"{text[:64]!r} is not a time such as 2026-12-01T00:00:00Z or 1796083200")


def format_time(time_s: float) -> str:
    """
    >>> format_time(1796083200.5)
    '2026-12-01T00:00:00Z'
    """
    return f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%dT%H:%M:%SZ}"
