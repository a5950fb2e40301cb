"""Our own JSON or YAML, and the node-link JSON of networkx and topohub, which it resembles."""

from typing import Any

from provisioner_app.core.errors import InputError
from provisioner_app.formats.files.documents import within
from provisioner_app.formats.files.text import quoted
from provisioner_app.formats.topology.capacity import unit_among
from provisioner_app.formats.topology.delay import units_among
from provisioner_app.formats.topology.draft import Draft, Entry, listing, lower_keys, not_a_topology
from provisioner_app.formats.topology.link_ends import name_ends, resolve_positions
from provisioner_app.formats.topology.own_format import (
    TOP_FIELDS,
    fields_of_another_program,
    is_read,
)

_NETWORKX_KEYS = {"directed", "multigraph", "graph", "edges"}


def read_node_link(document: Any) -> Draft:
    top = lower_keys(document.items()) if isinstance(document, dict) else {}
    if top.keys().isdisjoint(("nodes", "links", "edges")):
        raise not_a_topology("expected an object with nodes and links")
    is_networkx = not _NETWORKX_KEYS.isdisjoint(top)
    draft = Draft(foreign=is_networkx, keeps_order=not is_networkx)
    if not (is_networkx or top.keys() >= {"nodes", "links"}):
        _check_own_fields(top)
    if "edges" in top and "links" in top:
        raise InputError("give links or edges, not both", "edges")
    graph = top.get("graph") or {}
    with within("graph"):
        graph = _mapping(dict(graph) if _is_list_of_pairs(graph) else graph, "expected an object")
    take_graph_attributes(draft, graph)
    draft.unit = unit_among(top) or draft.unit
    draft.units |= units_among(top)
    draft.name = str(top.get("name") or draft.name)
    draft.directed = _flag(top, "directed")
    draft.multigraph = _flag(top, "multigraph")
    draft.nodes = _entries(top, "nodes")
    draft.links = _entries(top, "edges" if "edges" in top else "links")
    if not is_networkx:
        _tell_ours_from_plain(top, draft)
    if draft.foreign:
        name_ends(draft)
        if "links" in top or "link_ends" in top:
            # The last releases of networkx 1 wrote `graph` as later ones do.
            is_recent = is_networkx and not isinstance(top.get("graph"), list)
            resolve_positions(draft, top.get("link_ends"), ids_are_usual=is_recent)
    return draft


def _tell_ours_from_plain(top: dict[str, Any], draft: Draft) -> None:
    if not (others := fields_of_another_program(top, draft)):
        _check_own_fields(top)
        return
    draft.foreign, draft.has_positions = True, False
    unread = [quoted(field) for field in others if not is_read(field)]
    draft.guess(
        f"Read this as another program's file, since our format has no {quoted(others[0])}."
        + (f" Passed over {listing(unread)}." if unread else "")
    )


def _check_own_fields(top: dict[str, Any]) -> None:
    for key in (key for key in top if key not in TOP_FIELDS):
        with within(key):
            raise InputError("unknown field; a topology has name, capacity_unit, nodes and links")


def take_graph_attributes(draft: Draft, graph: dict[str, Any]) -> None:
    with within("graph"):
        draft.unit = unit_among(graph)
    draft.units = units_among(graph)
    draft.name = str(graph.get("name") or "")
    draft.demands = _demands(graph.get("demands") or {})


def _mapping(value: object, otherwise: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(otherwise)
    return lower_keys(value.items())


def _is_list_of_pairs(value: object) -> bool:
    """networkx 1 wrote a graph's attributes as a list of pairs."""
    return isinstance(value, list) and all(
        isinstance(pair, list) and len(pair) == 2 and isinstance(pair[0], str) for pair in value
    )


def _flag(top: dict[str, Any], key: str) -> bool:
    if (value := top.get(key)) not in (None, True, False):
        raise InputError(f"{quoted(value)} is neither true nor false", key)
    return bool(value)


def _entries(top: dict[str, Any], key: str) -> list[Entry]:
    if not isinstance(items := top.get(key), list):
        raise InputError("expected a list" if key in top else "this field is required", key)
    entries = []
    for index, item in enumerate(items):
        if key == "nodes" and not isinstance(item, dict):
            item = {"id": item}
        with within(place := f"{key}.{index}"):
            entries.append(Entry(_mapping(item, "expected an object"), place))
    return entries


def _demands(matrix: object) -> list[Entry]:
    if not isinstance(matrix, dict) or not all(isinstance(row, dict) for row in matrix.values()):
        raise InputError("expected {source: {target: value}}", "graph.demands")
    return [
        Entry({"source": source, "target": target, "value": value}, f"graph.demands.{source}")
        for source, row in matrix.items()
        for target, value in row.items()
    ]
