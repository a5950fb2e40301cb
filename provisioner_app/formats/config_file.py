"""Reads the [provisioner] section of ryu-manager's config file.

configparser is not used, because it takes a trailing comment, or an indented line below, for a part
of the value.
"""

import difflib
import logging
import re
from collections.abc import Collection, Iterator
from pathlib import Path

from provisioner_app.core.errors import InputError
from provisioner_app.formats.config_upgrade import check_same_target, read_as_first_release
from provisioner_app.formats.files.documents import within
from provisioner_app.formats.files.text import naming, read_text

SECTION = "provisioner"

log = logging.getLogger(__name__)

_HEADER = re.compile(r"\[([^\]]*)\]\s*([#;].*)?")
_ASSIGNMENT = re.compile(r"([^=:]+)[=:](.*)")
_QUOTED = re.compile(r"""(["'])(.*?)\1\s*(?:[#;].*)?""")
_COMMENT = re.compile(r"(?:^|\s)[#;]++(?:\s.*)?$")
_PERHAPS_A_COMMENT = re.compile(r"(?:^|\s)(?:[#;]|//\s)|[#;](?:\s|$)")
_QUOTES = "\"'\u2018\u2019\u201c\u201d\u201e"


def read_section(path: Path, names: Collection[str], overridden: Collection[str]) -> dict[str, str]:
    """The values of the settings in `names`. A likely mistake gives an error or a warning."""
    text = read_text(path)
    lines = list(_lines(text))
    old = {k: v for k, v in read_as_first_release(text, SECTION).items() if k not in overridden}
    has_ours = any(section == SECTION for section, _ in lines)
    values: dict[str, str] = {}
    numbers: dict[str, int] = {}
    for number, (section, line) in enumerate(lines, 1):
        line = line.strip()
        if not line or line[0] in "#;" or _HEADER.fullmatch(line):
            continue
        found = _ASSIGNMENT.fullmatch(line)
        name = found[1].strip().lower() if found else ""
        with naming(path), within(number):
            if section != SECTION:
                # Other apps' sections may use our names for settings of their own.
                is_near = difflib.get_close_matches(section, [SECTION, "default", ""], 1, 0.7)
                if name in names and is_near and not has_ours:
                    raise InputError(f"{name} must stand below a line [{SECTION}]")
                if name in names and (is_near or not has_ours):
                    _warn(path, number, f"{name} is not read, since it is outside [{SECTION}]")
            elif not found:
                raise InputError("expected NAME = VALUE, on one line")
            elif name not in names:
                close = difflib.get_close_matches(name, names, 1)
                hint = f"; did you mean {close[0]}?" if close else ""
                raise InputError(f"unknown setting {name!r}{hint}")
            else:
                try:
                    value = _value(name, found[2].strip())
                # Check this first: following the error's advice could abandon a store that is in
                # use.
                except InputError:
                    check_same_target(name, old.get(name, ""), "")
                    raise
                if values.get(name, value) != value:
                    _warn(path, number, f"{name} is given twice, and this value is taken")
                values[name], numbers[name] = value, number
    for name, value in values.items():
        with naming(path), within(numbers[name]):
            check_same_target(name, old.get(name, value), value)
    return values


def _warn(path: Path, line: int, what: str) -> None:
    """Report a mistake that earlier releases accepted, so that such a file still loads."""
    log.warning("%s: line %d: %s", path, line, what)


def without_our_section(text: str) -> list[str]:
    """The file's lines for ryu-manager, with our section blanked to keep the line numbers."""
    return ["" if section == SECTION else line for section, line in _lines(text)]


def _lines(text: str) -> Iterator[tuple[str, str]]:
    """Each line with its section."""
    section = ""
    for line in text.split("\n"):
        if header := _HEADER.fullmatch(line.strip()):
            section = header[1].strip().lower()
        yield section, line


def _value(name: str, text: str) -> str:
    if in_quotes := _QUOTED.fullmatch(text):
        return in_quotes[2]
    value = _COMMENT.sub("", text).strip()
    # A password may hold any character, and a misread one just fails to log in.
    if name.endswith("password"):
        return value
    if _PERHAPS_A_COMMENT.search(value):
        fix = "put a space on each side of a comment's #, or the whole value in quotes"
        raise InputError(f"{value!r} may end in a comment; {fix}", name)
    if value != value.strip(_QUOTES):
        raise InputError(f"{value!r} needs a straight quote at each end, or none", name)
    return value
