"""The CAG spelled out, for display and for checking. No decision needs any of this."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import permutations

import networkx as nx

from provisioner_app.core.cag_search import View, can_free
from provisioner_app.core.network import Network
from provisioner_app.core.plan import CagStep


def vertex_count(network: Network) -> int:
    """Degradable connections plus links with room. O(links)."""
    return len(network.cag.vertices) + len(_free_links(network, 1))


def edge_count(network: Network) -> int:
    """Directed edges: two for each pair of vertices with a node in common.

    Vertices with the same nodes are counted together and neighbours are bit sets, so this takes
    milliseconds where the edges would number millions.
    """
    alike = Counter(frozenset(nodes_of(network, vertex)) for vertex in vertices(network))
    touching: defaultdict[str, int] = defaultdict(int)
    first_bit = 0
    for nodes, count in alike.items():
        bits = ((1 << count) - 1) << first_bit
        first_bit += count
        for node in nodes:
            touching[node] |= bits
    edges = 0
    for nodes, count in alike.items():
        neighbours = 0
        for node in nodes:
            neighbours |= touching[node]
        edges += count * (neighbours.bit_count() - 1)
    return edges


def vertices(network: Network, view: View | None = None) -> Iterator[CagStep]:
    """The vertices of a view, or all of them: connections by id, then free links by index."""
    room = view.room_bps if view else 1
    for key, vertex in sorted(network.cag.vertices.items()):
        if can_free(vertex, network.free_bps, room):
            yield CagStep("connection", key)
    for link in _free_links(network, room):
        yield CagStep("link", link)


def nodes_of(network: Network, vertex: CagStep) -> tuple[str, ...]:
    if vertex.kind == "connection":
        return network.connections[vertex.key].path.nodes
    link = network.topology.booked_links[vertex.key]
    return link.source, link.target


def to_networkx(network: Network, view: View, ends: tuple[str, str] | None = None) -> nx.DiGraph:
    """A view as the paper draws it, with a `weight` on each edge. O(vertices²).

    Vertices are `CagStep`s, each with its `nodes`. With `ends`, a source and a destination node,
    the dummy vertices "source" and "destination" are added.
    """

    def weight(vertex: CagStep) -> float:
        if vertex.kind == "link":
            return view.free_weight
        return network.cag.vertices[vertex.key].loss_per_s(view.rate_bps)

    graph = nx.DiGraph()
    touching = defaultdict(list)
    for vertex in vertices(network, view):
        graph.add_node(vertex, nodes=nodes_of(network, vertex))
        for node in nodes_of(network, vertex):
            touching[node].append(vertex)
    for group in touching.values():
        graph.add_weighted_edges_from((a, b, weight(b)) for a, b in permutations(group, 2))
    if ends:
        graph.add_node("source", nodes=ends[:1])
        graph.add_node("destination", nodes=ends[1:])
        graph.add_weighted_edges_from(("source", each, weight(each)) for each in touching[ends[0]])
        graph.add_weighted_edges_from((each, "destination", 0.0) for each in touching[ends[1]])
    return graph


def _free_links(network: Network, room_bps: int) -> list[int]:
    return [
        link
        for link, free in enumerate(network.free_bps)
        if free >= room_bps and link not in network.down
    ]
