"""Reads topology files in every supported format.

Each format has a reader module that makes a `Draft`, and `draft_from` picks the reader. `nodes`,
`links` and `demands` then check and fix every draft in the same way.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from provisioner_app.core.errors import InputError
from provisioner_app.core.graph.topology import Topology
from provisioner_app.formats.files.documents import document_from
from provisioner_app.formats.files.text import naming, read_text
from provisioner_app.formats.topology.demands import Demands, demand_rows
from provisioner_app.formats.topology.draft import Draft, count, listing, not_a_topology
from provisioner_app.formats.topology.edge_list import read_edge_list
from provisioner_app.formats.topology.gml import GML_START, read_gml
from provisioner_app.formats.topology.graph import draft_of_graph
from provisioner_app.formats.topology.graphml import read_graphml
from provisioner_app.formats.topology.links import checked_links
from provisioner_app.formats.topology.matrix import read_matrix
from provisioner_app.formats.topology.node_link import read_node_link
from provisioner_app.formats.topology.nodes import named_nodes
from provisioner_app.formats.topology.repetita import REPETITA_START, read_repetita
from provisioner_app.formats.topology.sheet import Sheet
from provisioner_app.formats.topology.sndlib import (
    SNDLIB_START,
    read_sndlib_native,
    read_sndlib_xml,
)
from provisioner_app.formats.topology.xml_tree import parse_xml

if TYPE_CHECKING:
    import networkx as nx

_OTHER_FORMATS = {  # Unsupported formats, which would otherwise look like a broken supported one.
    "Graphviz DOT": r'(strict +)?(di)?graph\b[\w" .-]*+\s*+\{',
    "Pajek": r"\*vertices\b",
    "Matrix Market": r"%%MatrixMarket\b",
    "BRITE": r"Topology: \( *[0-9]+ Nodes",
}
_YAML_KEY = re.compile(r"""^[ \t]*+["']?[\w-]++["']? *+:(?!\S)""", re.MULTILINE)
_BRACKET = re.compile(r"^[ \t-]*+[{\[]", re.MULTILINE)


class TopologyFile(NamedTuple):
    """A topology, warnings about what was fixed or assumed, and the file's demands."""

    topology: Topology
    warnings: list[str]
    demands: Demands


def read_topology(
    source: str | Path, capacity_bps: int | None = None, capacity_unit: str | None = None
) -> TopologyFile:
    """Read a file in any known format, or the built-in `usnet`.

    `capacity_bps` goes to the links that have none; without it they are an error. `capacity_unit`,
    such as "Mbps", is for capacities to which the file gives no unit.

    >>> topology = read_topology("usnet").topology
    >>> len(topology.nodes), len(topology.links)
    (24, 42)
    """
    path = Path(__file__).with_name("usnet.json") if source == "usnet" else Path(source)
    text = read_text(path)
    with naming(path), draft_from(text, path.suffix, capacity_unit or "") as draft:
        draft.name = draft.name or path.stem
        return _finish(draft, capacity_bps, capacity_unit or "")


def load_topology(
    source: str | Path, capacity_bps: int | None = None, capacity_unit: str | None = None
) -> Topology:
    """As `read_topology`, for the topology alone."""
    return read_topology(source, capacity_bps, capacity_unit).topology


def topology_from_document(
    document: Any, capacity_bps: int | None = None, capacity_unit: str | None = None
) -> Topology:
    """A topology from the parsed form of our JSON or YAML, or of node-link JSON."""
    return _finish(read_node_link(document), capacity_bps, capacity_unit or "").topology


def read_graph(
    graph: "nx.Graph[Any]", capacity_bps: int | None = None, capacity_unit: str | None = None
) -> TopologyFile:
    """As `read_topology`, for a networkx graph of any class.

    >>> import networkx as nx
    >>> [link.id for link in read_graph(nx.path_graph("ABC"), 10**9).topology.links]
    ['A-B', 'B-C']
    """
    draft = draft_of_graph(graph)
    draft.name = draft.name or "graph"
    return _finish(draft, capacity_bps, capacity_unit or "")


@contextmanager
def draft_from(text: str, suffix: str, unit: str = "") -> Iterator[Draft]:
    """Detect the format and read a draft. An `InputError` raised inside gains a line number."""
    first, suffix = text.lstrip()[:1], suffix.lower()
    if not first:
        raise InputError("the file is empty")
    for name, start in _OTHER_FORMATS.items() if first not in "<{" else ():
        if re.search(rf"^[ \t]*+{start}", text, re.IGNORECASE | re.MULTILINE):
            raise not_a_topology(f"{name} is not read")
    if first == "<" or suffix in (".xml", ".graphml"):
        yield _read_xml(text, unit)
    elif first != "{" and (GML_START.search(text) or suffix == ".gml"):
        yield read_gml(text)
    elif first != "{" and SNDLIB_START.search(text):
        yield read_sndlib_native(text, unit)
    elif first != "{" and REPETITA_START.search(text):
        yield read_repetita(text, unit)
    elif _is_document(text, suffix):
        with document_from(text, suffix) as document:
            yield read_node_link(document)
    else:
        yield _read_table(text, suffix, unit)


def _read_table(text: str, suffix: str, unit: str) -> Draft:
    sheet = Sheet(text, suffix)
    try:
        return read_matrix(sheet, unit) or read_edge_list(sheet, unit)
    except InputError:
        for aligned in sheet.as_aligned_columns():
            with suppress(InputError):
                draft = read_matrix(aligned, unit) or read_edge_list(aligned, unit)
                draft.guess(
                    "Took each run of tabs for one gap between cells, and not for empty cells."
                )
                return draft
        raise


def _is_document(text: str, suffix: str) -> bool:
    if suffix in (".json", ".yaml", ".yml") or _BRACKET.search(text):
        return True
    return suffix not in (".csv", ".tsv") and len(_YAML_KEY.findall(text)) > 1


def _read_xml(text: str, unit: str) -> Draft:
    root = parse_xml(text)
    if root.tag == "graphml":
        return read_graphml(root)
    if root.tag == "network":
        return read_sndlib_xml(root, unit)
    cause = f"expected GraphML or an SNDlib network, and found <{root.tag}>"
    raise not_a_topology(cause, root.line)


def _finish(draft: Draft, capacity_bps: int | None, unit: str) -> TopologyFile:
    nodes = named_nodes(draft)
    names = {key: node.id for key, node in nodes.items()}
    links, capacities_from = checked_links(draft, names, capacity_bps, unit)
    name = "".join(filter(str.isprintable, draft.name)).strip()[:200]
    topology = Topology(list(nodes.values()), links, name)
    _, *smaller = sorted(_connected_parts(topology), key=len, reverse=True)
    if smaller:
        draft.warnings.append(
            f"Kept {len(smaller) + 1} separate parts; requests between them are blocked. Outside "
            f"the largest: {listing([node for part in smaller for node in part])}."
        )
    if draft.guessed:
        draft.warnings.append(
            f"Understood {count(len(nodes), 'node')} and {count(len(links), 'link')}, with "
            f"capacities from {capacities_from}."
        )
    return TopologyFile(topology, draft.warnings, Demands(demand_rows(draft.demands, names)))


def _connected_parts(topology: Topology) -> Iterator[list[str]]:
    seen: set[str] = set()
    for start in topology.nodes:
        if start in seen:
            continue
        seen.add(start)
        part = [start]
        for node in part:  # A breadth-first search: `part` grows during the loop.
            nearby = (near for near, _ in topology.neighbours[node] if near in topology.nodes)
            found = dict.fromkeys(near for near in nearby if near not in seen)
            seen.update(found)
            part.extend(found)
        yield part
