"""GraphML, as the Topology Zoo, networkx, Gephi and yEd write it."""

from typing import Any

from provisioner_app.formats.files.text import at_line
from provisioner_app.formats.topology.capacity import unit_among
from provisioner_app.formats.topology.delay import units_among
from provisioner_app.formats.topology.draft import Draft, Entry, attribute_name
from provisioner_app.formats.topology.xml_tree import Element


def read_graphml(root: Element) -> Draft:
    graphs = list(root.all("graph"))
    if len(graphs) != 1:
        raise at_line(root.line, f"expected one graph, and found {len(graphs)}")
    graph = graphs[0]
    for element in (*graph.all("hyperedge"), *graph.all("node", "graph")):
        raise at_line(element.line, "hyperedges and nested graphs (groups) are not supported")
    keys = {key.attributes.get("id", ""): key for key in root.all("key")}
    directed = graph.attributes.get("edgedefault", "").lower() == "directed"
    top = _entry(graph, keys, {}).fields
    node_defaults, link_defaults = _defaults(keys, "node"), _defaults(keys, "edge")
    return Draft(
        name=str(top.get("label") or top.get("name") or ""),
        nodes=[_entry(node, keys, node_defaults) for node in graph.all("node")],
        links=[_entry(edge, keys, link_defaults) for edge in graph.all("edge")],
        directed=directed,
        unit=unit_among(top),
        units=units_among(top),
    )


def _defaults(keys: dict[str, Element], tag: str) -> dict[str, Any]:
    return {
        _name(key): _value(key, default)
        for key in keys.values()
        if key.attributes.get("for", "all") in (tag, "all") and (default := key.text_of("default"))
    }


def _entry(element: Element, keys: dict[str, Element], defaults: dict[str, Any]) -> Entry:
    fields = dict(defaults)
    for data in element.all("data"):
        named = data.attributes.get("key", "")
        if key := keys.get(named):
            fields[_name(key)] = _value(key, data.text)
        else:
            fields[attribute_name(named)] = data.text
        for shape in data.children:  # yEd keeps a node's name and place with its drawing.
            if label := shape.text_of("nodelabel"):
                fields.setdefault("label", label)
            for box in shape.all("geometry"):
                fields |= {axis: box.attributes.get(axis) for axis in "xy"}
    # The Zoo has data called "id" too; links refer to the element's own.
    own = {name: element.attributes.get(name) for name in ("id", "source", "target")}
    return Entry(fields | own, element.line)


def _name(key: Element) -> str:
    return attribute_name(key.attributes.get("attr.name", key.attributes.get("id", "")))


def _value(key: Element, text: str) -> str | int:
    whole = key.attributes.get("attr.type") in ("int", "long")
    return int(text) if whole and text.isdecimal() and len(text) < 64 else text
