"""Guards against config values that the first release read differently.

That release took a comment, or an indented line below, for a part of the value, and created its
store under that whole name. Opening an empty store instead would clear the switches.
"""

import configparser
import re
import stat
from pathlib import Path

from provisioner_app.core.errors import InputError

_ETCD_WITH_PREFIX = re.compile(r"etcd://[^/#;@?]+/(?!.*://)[^,@?]*", re.IGNORECASE)


def read_as_first_release(text: str, section: str) -> dict[str, str]:
    """The values as the first release read them. Empty if it could not have parsed the file."""
    parser = configparser.ConfigParser(interpolation=None, default_section="", strict=False)
    try:
        parser.read_string(text)
    except configparser.Error:
        return {}
    ours = (parser[each] for each in parser.sections() if each.strip().lower() == section)
    return {name: value.strip("\"'") for each in ours for name, value in each.items()}


def check_same_target(name: str, old: str, new: str) -> None:
    """Refuse a value if its `old` reading names a file, or a store in etcd, and `new` does not."""
    if old == new or name.endswith("password"):
        return
    was = f"the first release read this value as {old!r}"
    if name == "store" and old.isprintable() and _ETCD_WITH_PREFIX.fullmatch(old):
        # etcd may be unreachable at start-up, so we cannot ask which prefix it holds.
        quote = "'" if '"' in old else '"'
        raise InputError(
            f"{was}, with all of that in the prefix. If it made the store, write "
            f"`store = {quote}{old}{quote}`. If not, put the comment on a line of its own",
            name,
        )
    if _file_id(old) not in (None, _file_id(new)):
        raise InputError(f"{was}, and that file exists. {_advice(old, new)}", name)


def _advice(old: str, new: str) -> str:
    is_free = new not in ("", ":memory:") and "://" not in new and not _file_id(new)
    keep = f"rename it to {new!r}" if is_free else "give it a new name, and write that name here"
    if _file_id(log := f"{old}-wal"):
        keep += f"; {log!r} holds its last changes, and needs the same name with -wal"
    other = f"To use {new!r} instead" if _file_id(new) else "If it is not wanted"
    return f"To go on with it, {keep}. {other}, move it away"


def _file_id(name: str) -> tuple[int, int] | None:
    """The device and inode of the file with this name, or None. Any text is a safe argument."""
    try:
        found = Path(name).expanduser().stat()
    except (OSError, ValueError, RuntimeError):
        return None
    return (found.st_dev, found.st_ino) if stat.S_ISREG(found.st_mode) else None
