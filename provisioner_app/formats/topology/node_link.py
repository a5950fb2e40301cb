"""Our own JSON or YAML, and the node-link JSON of networkx and topohub, which it resembles."""

from typing import Any

from provisioner_app.core.errors import InputError
from provisioner_app.formats.files.documents import within
from provisioner_app.formats.files.text import quoted
from provisioner_app.formats.topology.capacity import unit_among
from provisioner_app.formats.topology.delay import units_among
from provisioner_app.formats.topology.draft import Draft, Entry, lower_keys, not_a_topology

_OWN_KEYS = {"name", "capacity_unit", "nodes", "links"}
_NETWORKX_KEYS = {"directed", "multigraph", "graph", "edges"}


def read_node_link(document: Any) -> Draft:
    top = lower_keys(document.items()) if isinstance(document, dict) else {}
    if top.keys().isdisjoint(("nodes", "links", "edges")):
        raise not_a_topology("expected an object with nodes and links")
    draft = Draft(foreign=not _NETWORKX_KEYS.isdisjoint(top))
    if not draft.foreign:
        for key in (key for key in top if key not in _OWN_KEYS):
            with within(key):
                raise InputError(
                    "unknown field; a topology has name, capacity_unit, nodes and links"
                )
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
    if draft.foreign and "links" in top:
        _resolve_positional_ends(draft, is_networkx_1=isinstance(top.get("graph"), list))
    return draft


def take_graph_attributes(draft: Draft, graph: dict[str, Any]) -> None:
    with within("graph"):
        draft.unit = unit_among(graph)
    draft.units = units_among(graph)
    draft.name = str(graph.get("name") or "")
    draft.demands = _demands(graph.get("demands") or {})


def _resolve_positional_ends(draft: Draft, is_networkx_1: bool) -> None:
    """Turn links' ends from list positions, which networkx 1 wrote, into node ids.

    The last releases of networkx 1 wrote `graph` as later ones do, so a file can be ambiguous.
    """
    ids = [node.fields.get("id") for node in draft.nodes]
    pairs: list[Any] = [
        (link.fields.get("source"), link.fields.get("target")) for link in draft.links
    ]
    ends = [end for pair in pairs for end in pair]
    if not all(type(end) is int and 0 <= end < len(ids) for end in ends):
        return
    if all(str(ids[end]) == str(end) for end in ends):
        return
    position = {str(key): number for number, key in enumerate(ids)}
    if is_networkx_1 or not all(str(end) in position for end in ends):
        draft.warnings.append(
            "Read the links' ends as positions in the list of nodes, as networkx 1 wrote them."
        )
        draft.links = [
            Entry({**fields, "source": ids[source], "target": ids[target]}, place)
            for (fields, place), (source, target) in zip(draft.links, pairs, strict=True)
        ]
    elif _in_order(pairs, draft) and not _in_order(
        [(position[str(a)], position[str(b)]) for a, b in pairs], draft
    ):
        draft.warnings.append(
            "Read the links' ends as ids, but their order suggests positions in the list of nodes. "
            'If networkx 1 wrote the file, set its "graph" to [].'
        )


def _in_order(pairs: list[tuple[int, int]], draft: Draft) -> bool:
    """Whether these pairs of positions are in the order in which networkx writes links."""
    sources = [source for source, _ in pairs]
    return sources == sorted(sources) and (draft.directed or all(a <= b for a, b in pairs))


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
