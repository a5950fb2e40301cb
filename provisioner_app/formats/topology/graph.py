"""A networkx graph in memory. It is read as its node-link JSON would be."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

from provisioner_app.core.errors import InputError
from provisioner_app.formats.files.text import quoted
from provisioner_app.formats.topology.draft import Draft, Entry, key_of, lower_keys
from provisioner_app.formats.topology.node_link import take_graph_attributes

if TYPE_CHECKING:
    import networkx as nx

_DEEPEST = 3  # No attribute that is read is nested deeper, and others may contain themselves.


def draft_of_graph(graph: "nx.Graph[Any]") -> Draft:
    draft = Draft(directed=graph.is_directed(), multigraph=graph.is_multigraph())
    names = {node: node_name(node) for node in graph}
    nodes: dict[str, object] = {}
    for node, attributes in graph.nodes(data=True):
        if (other := nodes.setdefault(name := names[node], node)) is not node:
            raise InputError(f"the nodes {quoted(other)} and {quoted(node)} have the same name")
        draft.nodes.append(Entry(_fields(attributes) | {"id": name}, f"nodes[{name}]"))
    for one, other, attributes in graph.edges(data=True):
        source, target = names[one], names[other]
        fields = _fields(attributes) | {"source": source, "target": target}
        draft.links.append(Entry(fields, f"edges[{source}, {target}]"))
    draft.has_positions = False  # Most graphs have none, and there is no map to draw.
    take_graph_attributes(draft, _fields(graph.graph))
    return draft


def node_name(node: object) -> str:
    """The text for a node of any type.

    >>> node_name(7), node_name(7.0), node_name((0, "a"))
    ('7', '7', '0_a')
    """
    if isinstance(node, tuple):
        return "_".join(map(node_name, node))
    if isinstance(node, frozenset):
        return "_".join(sorted(map(node_name, node)))
    plain = _plain(node)
    return key_of(str(int(plain) if isinstance(plain, float) and plain.is_integer() else plain))


def _fields(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    return lower_keys((key, _plain(value)) for key, value in attributes.items())


def _plain(value: Any, depth: int = 0) -> Any:
    """The value in the types that JSON has, where it has such a type."""
    if type(value).__module__ == "numpy" and hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, bool) or depth > _DEEPEST:
        return value
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    if isinstance(value, Mapping):
        return {node_name(key): _plain(each, depth + 1) for key, each in value.items()}
    if isinstance(value, set | frozenset):
        value = sorted(value, key=str)
    if isinstance(value, list | tuple):
        return [_plain(each, depth + 1) for each in value]
    return value
