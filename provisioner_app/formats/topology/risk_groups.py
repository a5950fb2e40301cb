"""A link's risk groups: the names of what it shares with other links, such as a duct."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.topology import Link
from provisioner_app.formats.files.documents import within
from provisioner_app.formats.files.text import quoted
from provisioner_app.formats.topology.draft import Draft, count, is_blank, key_of, listing

_FIELD = re.compile(r"(shared.?)?risk.?(link.?)?groups?|srl?gs?(.?ids?)?")
_SEPARATOR = re.compile(r"[,;|]")
_LIST_MARK = "_networkx_list_start"  # networkx puts this before a list of one, in GML.


class RiskGroupReader:
    """Reads the risk groups of one file's links. It treats a bad value as `MeasureReader` does."""

    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        self._spaced: dict[str, None] = {}
        self.unread: list[str] = []

    def of(self, fields: Mapping[str, Any]) -> tuple[str, ...]:
        groups: list[str] = []
        for field in filter(is_about_risk, fields):
            try:
                with within(field):
                    groups += [_name(each) for each in self._parts(fields[field])]
            except InputError as error:
                if not self._draft.foreign:
                    raise
                self.unread.append(str(error))
        return tuple(dict.fromkeys(groups))

    def _parts(self, value: object) -> list[object]:
        if isinstance(value, list | tuple):
            return [each for each in value if each != _LIST_MARK]
        if is_blank(value):
            return []
        if not isinstance(value, str):
            return [value]
        text = value.strip()
        if text[0] + text[-1] in ("[]", "()", "{}"):  # A list that was written into a cell.
            text = text[1:-1]
        parts = text.split() if re.fullmatch(r"[0-9\s]+", text) else _SEPARATOR.split(text)
        if len(parts) == 1 and " " in text and text[0] not in "'\"":
            self._spaced[text] = None
        return [name for part in parts if (name := part.strip(" '\""))]

    def warn(self, links: Iterable[Link]) -> None:
        if self._spaced:
            self._draft.guess(
                f"Took each of {listing([quoted(name) for name in self._spaced])} for one risk "
                "group; put commas between several."
            )
        members = Counter(group for link in links for group in link.risk_groups)
        if alone := [quoted(group) for group, links in members.items() if links == 1]:
            self._draft.warnings.append(
                f"Kept {count(len(alone), 'risk group')} with only one link ({listing(alone)}); "
                "check the spelling, since a group is for links that fail together."
            )


@lru_cache
def is_about_risk(field: str) -> bool:
    return bool(_FIELD.fullmatch(field))


def _name(value: object) -> str:
    if isinstance(value, float) and value.is_integer():  # pandas, if the column has gaps.
        value = int(value)
    name = key_of(value) if type(value) in (str, int) else ""
    if not (0 < len(name) <= 200 and name.isprintable()):
        raise InputError(f"{quoted(value)} is not a name of 1 to 200 characters")
    return name
