"""JSON and YAML files, with errors that name the line."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from provisioner_app.core.errors import InputError
from provisioner_app.formats.files.text import at_line, naming, quoted, read_text

MAX_DEPTH = 64

_JSON_START = re.compile(r"\s*[{\[]")
_JSON_TOKEN = re.compile(r'("(?:[^"\\]|\\.)*+")(\s*:)?|[{\[]|[}\]]')


@contextmanager
def document_in(path: Path) -> Iterator[Any]:
    """The dicts, lists, text, numbers, booleans and None in a JSON or YAML file.

    An `InputError` raised inside gains the file's name and a line: that of the error's `field`,
    a dotted place such as "links.3.capacity".
    """
    text = read_text(path)
    with naming(path), document_from(text, path.suffix) as document:
        yield document


@contextmanager
def document_from(text: str, suffix: str) -> Iterator[Any]:
    """As `document_in`, for text that has been read. The suffix or the text tells its format."""
    if not text.strip():
        raise InputError("the file is empty")
    suffix = suffix.lower()
    if suffix == ".json" or (suffix not in (".yaml", ".yml") and _JSON_START.match(text)):
        document = parse_json(text)
    else:
        from provisioner_app.formats.files.plain_yaml import parse_yaml

        document = parse_yaml(text, MAX_DEPTH)
        if isinstance(document, str):
            first = 1 + text.count("\n", 0, len(text) - len(text.lstrip()))
            raise at_line(first, f"expected JSON or YAML, and found the text {quoted(document)}")
    try:
        yield document
    except InputError as error:
        from provisioner_app.formats.files.plain_yaml import line_of

        line = line_of(text, error.field, MAX_DEPTH) if error.field else None
        raise (at_line(line, error) if line else error) from None


@contextmanager
def within(place: str | int) -> Iterator[None]:
    """Add a location to any `InputError` raised inside: a dotted field path, or a line number."""
    try:
        yield
    except InputError as error:
        if isinstance(place, int):
            raise at_line(place, error) from None
        place = place if place.isprintable() else quoted(place)
        raise InputError(error.message, ".".join(filter(None, (place, error.field)))) from None


def parse_json(text: str, first_line: int = 1) -> Any:
    """`json.loads`, but it refuses a key given twice and deep nesting."""
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        position, cause = _explain(error)
        column = position - text.rfind("\n", 0, position)
        line = first_line + text.count("\n", 0, position)
        raise at_line(line, f"not valid JSON at column {column}: {cause}") from None
    except (_RepeatedKeyError, RecursionError):
        _check_structure(text, first_line)
        raise
    except ValueError:
        digits = re.search("[0-9]{640}", text)
        line = first_line + text.count("\n", 0, digits.start() if digits else 0)
        raise at_line(line, "a number has too many digits") from None
    if text.count("{") + text.count("[") > MAX_DEPTH and _too_deep(document):
        _check_structure(text, first_line)
    return document


class _RepeatedKeyError(Exception):
    pass


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        raise _RepeatedKeyError
    return mapping


def _too_deep(document: Any) -> bool:
    level = [document] if isinstance(document, dict | list) else []
    for _ in range(MAX_DEPTH):
        level = [
            child
            for each in level
            for child in (each.values() if isinstance(each, dict) else each)
            if isinstance(child, dict | list)
        ]
    return bool(level)


def _check_structure(text: str, first_line: int) -> None:
    """Find the line of a fault that `json` reports without one."""
    keys: list[set[str]] = []
    for token in _JSON_TOKEN.finditer(text):
        fault = None
        if token[2]:
            if (key := json.loads(token[1])) in keys[-1]:
                fault = f"the key {quoted(key)} is given twice"
            keys[-1].add(key)
        elif token[0] in "{[":
            keys.append(set())
            if len(keys) > MAX_DEPTH:
                fault = f"values are nested more than {MAX_DEPTH} deep"
        elif not token[1]:
            keys.pop()
        if fault:
            raise at_line(first_line + text.count("\n", 0, token.start()), fault) from None


def _explain(error: json.JSONDecodeError) -> tuple[int, str]:
    """The position of a syntax error, and its cause in plain words."""
    before, rest = error.doc[: error.pos].rstrip(), error.doc[error.pos :].strip()
    if not rest:
        return len(before), "it ends too soon"
    if rest.startswith(("//", "/*", "#")):
        return error.pos, "JSON has no comments; YAML does"
    if rest[0] in "'\u2018\u201c\u201d\u201e":
        return error.pos, 'text needs straight double quotes (")'
    if rest[0] in "]}" and before.endswith(","):
        return len(before) - 1, "there is a comma too many"
    if "trailing comma" in error.msg:  # Python 3.13 points at the comma itself.
        return error.pos, "there is a comma too many"
    cause = error.msg[0].lower() + error.msg[1:].removesuffix(" at")
    return error.pos, f"{cause} at {quoted(rest[:20])}"
