"""Settings that named something else to the first release.

It took a comment, or an indented line below, for a part of the value, and made its store under
that whole name. To open an empty store in its place would clear the switches.
"""

import configparser
import re
import stat
from pathlib import Path

from provisioner_app.core.errors import InputError

_ETCD_WITH_PREFIX = re.compile(r"etcd://[^/#;@?]+/(?!.*://)[^,@?]*", re.IGNORECASE)


def first_reading(text: str, section: str) -> dict[str, str]:
    """The values that the first release read. It did not start on a file that gives none."""
    parser = configparser.ConfigParser(interpolation=None, default_section="", strict=False)
    try:
        parser.read_string(text)
    except configparser.Error:
        return {}
    ours = (parser[each] for each in parser.sections() if each.strip().lower() == section)
    return {name: value.strip("\"'") for each in ours for name, value in each.items()}


def check_nothing_is_left_behind(name: str, old: str, new: str) -> None:
    """Refuse a value if its `old` reading names a file, or a store in etcd, and `new` does not."""
    if old == new or name.endswith("password"):
        return
    was = f"the first release read this value as {old!r}"
    if name == "store" and old.isprintable() and _ETCD_WITH_PREFIX.fullmatch(old):
        # etcd may be away at a start, so it cannot be asked which of the two it has.
        quote = "'" if '"' in old else '"'
        raise InputError(
            f"{was}, with all of that in the prefix. If it made the store, write "
            f"`store = {quote}{old}{quote}`. If not, put the comment on a line of its own",
            name,
        )
    if _file(old) not in (None, _file(new)):
        raise InputError(f"{was}, and that file exists. {_advice(old, new)}", name)


def _advice(old: str, new: str) -> str:
    is_free = new not in ("", ":memory:") and "://" not in new and not _file(new)
    keep = f"rename it to {new!r}" if is_free else "give it a new name, and write that name here"
    if _file(log := f"{old}-wal"):
        keep += f"; {log!r} holds its last changes, and needs the same name with -wal"
    other = f"To use {new!r} instead" if _file(new) else "If it is not wanted"
    return f"To go on with it, {keep}. {other}, move it away"


def _file(name: str) -> tuple[int, int] | None:
    """What tells the file of this name from others, if there is one. Any text may be asked."""
    try:
        found = Path(name).expanduser().stat()
    except (OSError, ValueError, RuntimeError):
        return None
    return (found.st_dev, found.st_ino) if stat.S_ISREG(found.st_mode) else None
