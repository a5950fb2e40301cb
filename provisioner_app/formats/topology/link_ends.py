"""The ends of links in another program's JSON: by other names, or as positions in a list."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from provisioner_app.core.errors import InputError
from provisioner_app.formats.files.table import DESTINATION_COLUMNS, SOURCE_COLUMNS
from provisioner_app.formats.files.text import quoted
from provisioner_app.formats.topology.draft import Draft, Entry

_HOW_TO_CHOOSE = 'add "link_ends": "ids" or "link_ends": "positions" beside "nodes"'


def name_ends(draft: Draft) -> None:
    """Call the ends `source` and `target`. Nodes that have no ids go by name, or by position."""
    draft.links = [Entry(_with_ends(fields), place) for fields, place in draft.links]
    if not any("id" in node.fields for node in draft.nodes):
        by_name = any(isinstance(link.fields.get("source"), str) for link in draft.links)
        draft.nodes = [
            Entry(
                {**fields, "id": fields.get("name", fields.get("label")) if by_name else n}, place
            )
            for n, (fields, place) in enumerate(draft.nodes)
        ]


def _with_ends(fields: Mapping[str, Any]) -> Mapping[str, Any]:
    for end, names in (("source", SOURCE_COLUMNS), ("target", DESTINATION_COLUMNS)):
        if end not in fields and (name := next((x for x in names if x in fields), None)):
            fields = {**fields, end: fields[name]}
    return fields


def resolve_positions(draft: Draft, stated: object, ids_are_usual: bool) -> None:
    """Turn links' ends from list positions, which networkx 1 and d3 wrote, into node ids.

    `stated` is the file's `link_ends`. If both readings fit, the file must state one, unless it
    looks like those of later networkx, which have ids.
    """
    if stated not in (None, "ids", "positions"):
        raise InputError(f"{quoted(stated)} is neither 'ids' nor 'positions'", "link_ends")
    ids = [node.fields.get("id") for node in draft.nodes]
    pairs: list[Any] = [(x.fields.get("source"), x.fields.get("target")) for x in draft.links]
    ends = [end for pair in pairs for end in pair]
    fit = all(type(end) is int and 0 <= end < len(ids) for end in ends)
    if stated == "positions" and not fit:
        raise InputError(f"the links' ends are not all from 0 to {len(ids) - 1}", "link_ends")
    if stated == "ids" or not fit or all(str(ids[end]) == str(end) for end in ends):
        return
    by_position = [
        Entry({**fields, "source": ids[source], "target": ids[target]}, place)
        for (fields, place), (source, target) in zip(draft.links, pairs, strict=True)
    ]
    position = {str(key): number for number, key in enumerate(ids)}
    if not stated and all(str(end) in position for end in ends):
        if ids_are_usual:
            as_ids = [(position[str(a)], position[str(b)]) for a, b in pairs]
            if _in_order(pairs, draft) and not _in_order(as_ids, draft):
                draft.guess(
                    "Read the links' ends as ids, but their order suggests positions in the list "
                    f"of nodes, as networkx 1 wrote them; {_HOW_TO_CHOOSE}."
                )
            return
        if _cables(by_position) != _cables(draft.links):
            cause = "the links' ends could be nodes' ids, or positions in the list of nodes"
            raise InputError(f"{cause}; {_HOW_TO_CHOOSE}", "links")
    if not stated:
        draft.guess("Read the links' ends as positions in the list of nodes, counted from 0.")
    draft.links = by_position


def _in_order(pairs: list[tuple[int, int]], draft: Draft) -> bool:
    """Whether these pairs of positions are in the order in which networkx writes links."""
    sources = [source for source, _ in pairs]
    return sources == sorted(sources) and (draft.directed or all(a <= b for a, b in pairs))


def _cables(links: list[Entry]) -> Counter[tuple[frozenset[str], str]]:
    """The links, whatever their order and direction."""
    return Counter(
        (
            frozenset((str(fields["source"]), str(fields["target"]))),
            repr({**fields, "source": None, "target": None}),
        )
        for fields, _ in links
    )
