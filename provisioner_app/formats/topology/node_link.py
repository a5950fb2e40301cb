"""Our own JSON or YAML, and the node-link JSON of networkx and topohub, which it resembles."""

from typing import Any

from provisioner_app.core.errors import InputError
from provisioner_app.formats.documents import within
from provisioner_app.formats.text import quoted
from provisioner_app.formats.topology.draft import Draft, Entry, lower_keys

_OWN_KEYS = {"name", "nodes", "links"}
_NETWORKX_KEYS = {"directed", "multigraph", "graph", "edges"}


def read_node_link(document: Any) -> Draft:
    top = _mapping(document, "expected an object with nodes and links")
    draft = Draft(foreign=not _NETWORKX_KEYS.isdisjoint(top))
    if not draft.foreign:
        for key in (key for key in top if key not in _OWN_KEYS):
            with within(key):
                raise InputError("unknown field; a topology has name, nodes and links")
    if "edges" in top and "links" in top:
        raise InputError("give links or edges, not both", "edges")
    graph = top.get("graph") or {}
    with within("graph"):
        graph = _mapping(dict(graph) if _is_list_of_pairs(graph) else graph, "expected an object")
    draft.name = str(top.get("name") or graph.get("name") or "")
    draft.directed = _flag(top, "directed")
    draft.multigraph = _flag(top, "multigraph")
    draft.nodes = _entries(top, "nodes")
    draft.links = _entries(top, "edges" if "edges" in top else "links")
    draft.demands = _demands(graph.get("demands") or {})
    return draft


def _mapping(value: object, otherwise: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(otherwise)
    return lower_keys(value.items())


def _is_list_of_pairs(value: object) -> bool:
    """networkx 1 wrote a graph's attributes so."""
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
