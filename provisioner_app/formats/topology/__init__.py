"""Topology files. A reader for each format makes a `Draft`, and all drafts are mended alike."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from provisioner_app.core.errors import InputError
from provisioner_app.core.topology import Topology
from provisioner_app.formats.documents import document_from, within
from provisioner_app.formats.text import at_line, naming, quoted, read_text
from provisioner_app.formats.topology.draft import Draft, known_end, listing
from provisioner_app.formats.topology.gml import GML_START, read_gml
from provisioner_app.formats.topology.graphml import read_graphml
from provisioner_app.formats.topology.links import mended_links
from provisioner_app.formats.topology.node_link import read_node_link
from provisioner_app.formats.topology.nodes import named_nodes
from provisioner_app.formats.topology.sndlib import (
    SNDLIB_START,
    read_sndlib_native,
    read_sndlib_xml,
)
from provisioner_app.formats.topology.xml_tree import parse_xml

Demands = dict[tuple[str, str], float]


class TopologyFile(NamedTuple):
    """A topology, what was done to the file to get it, and the file's demands if it has any."""

    topology: Topology
    warnings: list[str]
    demands: Demands


def read_topology(source: str | Path, capacity_bps: int | None = None) -> TopologyFile:
    """Read a file in any known format, or the built-in `usnet`.

    `capacity_bps` goes to the links that have none; without it they are an error.

    >>> topology = read_topology("usnet").topology
    >>> len(topology.nodes), len(topology.links)
    (24, 42)
    """
    path = Path(__file__).with_name("usnet.json") if source == "usnet" else Path(source)
    text = read_text(path)
    with naming(path), draft_from(text, path.suffix) as draft:
        draft.name = draft.name or path.stem
        return _finish(draft, capacity_bps)


def load_topology(source: str | Path, capacity_bps: int | None = None) -> Topology:
    """As `read_topology`, for the topology alone."""
    return read_topology(source, capacity_bps).topology


def topology_from_document(document: Any, capacity_bps: int | None = None) -> Topology:
    """A topology from the parsed form of our JSON or YAML, or of node-link JSON."""
    return _finish(read_node_link(document), capacity_bps).topology


@contextmanager
def draft_from(text: str, suffix: str) -> Iterator[Draft]:
    """The draft in a file's text, whose content tells the format. Errors inside gain a line."""
    first = text.lstrip()[:1]
    if not first:
        raise InputError("the file is empty")
    if first == "<" or suffix.lower() in (".xml", ".graphml"):
        yield _read_xml(text)
    elif first != "{" and (GML_START.search(text) or suffix.lower() == ".gml"):
        yield read_gml(text)
    elif first != "{" and SNDLIB_START.search(text):
        yield read_sndlib_native(text)
    else:
        with document_from(text, suffix) as document:
            yield read_node_link(document)


def demands_in(draft: Draft, names: Mapping[str, str]) -> Demands:
    """A draft's demands between the named nodes, summed by pair."""
    demands: Demands = {}
    for entry in draft.demands:
        with within(entry.place):
            pair = known_end(entry, "source", names), known_end(entry, "target", names)
            value = _demand(entry.fields["value"])
        if value and pair[0] != pair[1]:
            demands[pair] = demands.get(pair, 0.0) + value
    return dict(sorted(demands.items()))  # The same draws from a seed, however the file is ordered.


def _demand(value: object) -> float:
    try:
        number = float(str(value))
    except ValueError:
        number = math.nan
    if not 0 <= number <= 1e30:
        raise InputError(f"the demand {quoted(value)} is not a number from 0 to 1e30")
    return number


def _read_xml(text: str) -> Draft:
    root = parse_xml(text)
    if root.tag == "graphml":
        return read_graphml(root)
    if root.tag == "network":
        return read_sndlib_xml(root)
    raise at_line(root.line, f"expected GraphML or an SNDlib network, and found <{root.tag}>")


def _finish(draft: Draft, capacity_bps: int | None) -> TopologyFile:
    nodes = named_nodes(draft)
    names = {key: node.id for key, node in nodes.items()}
    links = mended_links(draft, names, capacity_bps)
    name = "".join(filter(str.isprintable, draft.name)).strip()[:200]
    topology = Topology(list(nodes.values()), links, name)
    _, *smaller = sorted(_parts(topology), key=len, reverse=True)
    if smaller:
        draft.warnings.append(
            f"Kept {len(smaller) + 1} separate parts; requests between them are blocked. Outside "
            f"the largest: {listing([node for part in smaller for node in part])}."
        )
    return TopologyFile(topology, draft.warnings, demands_in(draft, names))


def _parts(topology: Topology) -> Iterator[list[str]]:
    seen: set[str] = set()
    for start in topology.nodes:
        if start in seen:
            continue
        seen.add(start)
        part = [start]
        for node in part:  # It grows as it is walked.
            nearby = (near for near, _ in topology.neighbours[node] if near in topology.nodes)
            found = dict.fromkeys(near for near in nearby if near not in seen)
            seen.update(found)
            part.extend(found)
        yield part
