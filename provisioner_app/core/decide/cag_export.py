"""The CAG spelled out, for display and for checking. No decision needs any of this."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from provisioner_app.core.decide.cag_search import View, can_free
from provisioner_app.core.decide.plan import CagStep
from provisioner_app.core.ledger.network import Network


def vertex_count(network: Network) -> int:
    """Throttleable connections plus links with room. O(links)."""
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
        if can_free(vertex, network.capacity.free_bps, room):
            yield CagStep("connection", key)
    for link in _free_links(network, room):
        yield CagStep("link", link)


def nodes_of(network: Network, vertex: CagStep) -> tuple[str, ...]:
    if vertex.kind == "connection":
        return network.connections[vertex.key].path.nodes
    link = network.topology.ledger_links[vertex.key]
    return link.source, link.target


def _free_links(network: Network, room_bps: int) -> list[int]:
    free, down = network.capacity.free_bps, network.links.down
    return [link for link in range(len(free)) if free[link] >= room_bps and link not in down]
