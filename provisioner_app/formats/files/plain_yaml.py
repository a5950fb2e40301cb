"""YAML as plain data, built from PyYAML's events.

PyYAML's own loaders follow YAML 1.1, where the node `NO` is false, `010` is 8 and `1:30` is 90.
They also let a repeated key win silently, and let a few aliases stand for billions of values.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import yaml

from provisioner_app.core.errors import InputError
from provisioner_app.formats.files.text import at_line, quoted

MAX_ALIASED_VALUES = 1_000_000

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_NUMBER = re.compile(r"[+-]?(?:(?:0|[1-9][0-9]{0,63})(\.[0-9]*)?|(\.[0-9]+))([eE][+-]?[0-9]+)?")
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}


def parse_yaml(text: str, max_depth: int) -> Any:
    """Parse a single document. Keys are text, and so are values that only YAML 1.1 converts.

    >>> parse_yaml("nodes: [NO, 01, 7, 1e3, true]", 8)
    {'nodes': ['NO', '01', 7, 1000.0, True]}
    """
    try:
        return _Builder(text, max_depth).document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        near = text.split("\n")[max(0, line - 1) : line + 1]
        cause = error.problem
        if any(each.lstrip(" ").startswith("\t") for each in near):
            cause = "indent with spaces, not tabs"
        elif any("\u00a0" in each for each in near):
            cause = "this line or the one before has a no-break space where a space belongs"
        raise at_line(line + 1, f"not valid YAML: {cause}") from None
    except yaml.reader.ReaderError as error:
        character = chr(int(error.character))
        line = text.count("\n", 0, text.find(character))
        raise at_line(line + 1, f"YAML does not allow the character {character!r}") from None


def line_of(text: str, place: str, max_depth: int) -> int | None:
    """The line of a dotted place in YAML or JSON, or of the nearest place around it."""
    builder = _Builder(text.replace("\t", " "), max_depth, f"{place.lower()}.")
    with suppress(yaml.YAMLError, InputError):  # A few things in JSON are not YAML.
        builder.document()
    return builder.wanted_line


class _Builder:
    def __init__(self, text: str, max_depth: int, wanted: str = "") -> None:
        self._events: Iterator[Any] = yaml.parse(text, _LOADER)
        self._max_depth = max_depth
        # By anchor: its value, and how many values that contains.
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._values = 0
        self._aliased = 0
        self._wanted = wanted
        self.wanted_line: int | None = None

    def document(self) -> Any:
        document = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                found = self._value(event, "", 0)
                if found is not None and document is not None:
                    raise _at(event, "a second YAML document begins; a file holds one")
                document = document if found is None else found
        return document

    def _value(self, event: Any, place: str, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event)
        if event.tag not in (None, "!", "tag:yaml.org,2002:str"):
            raise _at(event, f"the YAML tag {quoted(event.tag)} is not supported")
        before = self._values
        self._values += 1
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            value = event.value if event.style or event.tag else _typed(event.value)
        elif depth >= self._max_depth:
            raise _at(event, f"values are nested more than {self._max_depth} deep")
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [
                self._value(item, self._enter(item, place, index), depth + 1)
                for index, item in enumerate(self._until_the_end())
            ]
        else:
            value = self._mapping(place, depth)
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - before
        return value

    def _mapping(self, place: str, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key in self._until_the_end():
            if not isinstance(key, yaml.ScalarEvent):
                raise _at(key, "a key must be text")
            if key.value in own:
                raise _at(key, f"the key {quoted(key.value)} is given twice")
            value = self._value(next(self._events), self._enter(key, place, key.value), depth + 1)
            if key.value != "<<" or key.style:
                own[key.value] = value
                continue
            for other in value if isinstance(value, list) else [value]:
                if not isinstance(other, dict):
                    raise _at(key, "only mappings can be merged with <<")
                merged = other | merged
        return merged | own

    def _alias(self, event: Any) -> Any:
        if event.anchor not in self._anchors:
            raise _at(event, f"the alias *{event.anchor} has no complete anchor before it")
        value, size = self._anchors[event.anchor]
        self._values += size
        self._aliased += size
        if self._aliased > MAX_ALIASED_VALUES:
            raise _at(event, f"aliases stand for more than {MAX_ALIASED_VALUES:,} values")
        return value

    def _until_the_end(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _enter(self, event: Any, place: str, step: str | int) -> str:
        """The dotted path of a child. Notes the child's line if it is on the way to `_wanted`."""
        if not self._wanted:
            return place
        place = f"{place}{step}.".lower()
        if self._wanted.startswith(place):
            self.wanted_line = event.start_mark.line + 1
        return place


def _typed(text: str) -> Any:
    if number := _NUMBER.fullmatch(text):
        return float(text) if any(number.groups()) else int(text)
    return _WORDS.get(text.lower(), text)


def _at(event: Any, message: str) -> InputError:
    return at_line(event.start_mark.line + 1, message)
