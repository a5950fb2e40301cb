"""Paths through a topology. What hangs on the topology alone is computed once, on demand."""

from collections.abc import Sequence, Set
from functools import lru_cache
from itertools import islice, pairwise, takewhile
from math import inf

import networkx as nx

from provisioner_app.core.graph.topology import Path, Topology

Reached = dict[str, tuple[str, int]]
"""What a search records: per node, the node and the link that led to it."""

_CACHED_PAIRS = 20_000
_CACHED_TREE_NODES = 500_000
_CACHED_PATH_LISTS = 4_000
_CACHED_PATHS = 100_000


class Routes:
    """Shortest and k shortest paths by hops. Ties go to the links listed first."""

    def __init__(self, topology: Topology) -> None:
        self.topology = topology
        self._ways = {
            node: [(neighbour, link, (node, link)) for neighbour, link in neighbours]
            for node, neighbours in topology.neighbours.items()
        }
        self._tree = lru_cache(_CACHED_TREE_NODES // (len(self._ways) + 1))(self._tree_from)
        self.shortest = lru_cache(_CACHED_PAIRS)(self._shortest)
        self._path_lists: dict[int, _PathLists] = {}

    def with_room(
        self,
        source: str,
        destination: str,
        room_bps: Sequence[int],
        rate_bps: int,
        excluded: Set[int] = frozenset(),
        max_hops: int | None = None,
    ) -> Path | None:
        """The shortest path whose links all have `rate_bps` of room: breadth first, O(links)."""
        reached = self.spread(source, destination, room_bps, rate_bps, excluded, max_hops)
        return trace_back(reached, source, destination) if destination in reached else None

    def hops(self, source: str, destination: str) -> int:
        """The distance in the intact topology, access links included; 0 between separate parts."""
        path = self.shortest(source, destination)
        return len(path.links) if path else 0

    def _shortest(self, source: str, destination: str) -> Path | None:
        reached = self._tree(source)
        return trace_back(reached, source, destination) if destination in reached else None

    def _tree_from(self, source: str) -> Reached:
        return self.spread(
            source, None, [0] * len(self.topology.booked_links), 0, frozenset(), None
        )

    def spread(
        self,
        source: str,
        destination: str | None,
        room_bps: Sequence[int],
        rate_bps: int,
        excluded: Set[int],
        max_hops: int | None,
    ) -> Reached:
        """Breadth first over the links with room, until the destination if there is one."""
        ways = self._ways
        reached = {source: (source, -1)}
        frontier = [source]
        for _ in range(max_hops or len(ways)):
            further = []
            for node in frontier:
                for neighbour, link, way_back in ways[node]:
                    if neighbour in reached or room_bps[link] < rate_bps or link in excluded:
                        continue
                    reached[neighbour] = way_back
                    if neighbour == destination:
                        return reached
                    further.append(neighbour)
            if not further:
                break
            frontier = further
        return reached

    def k_shortest(
        self,
        source: str,
        destination: str,
        k: int,
        excluded: frozenset[int] = frozenset(),
        max_hops: int | None = None,
    ) -> tuple[Path, ...]:
        """Up to k loop-free paths, shortest first (Yen's algorithm, from networkx)."""
        if k not in self._path_lists:
            ends = tuple((link.source, link.target) for link in self.topology.booked_links)
            self._path_lists[k] = _path_lists(ends, k)
        return self._path_lists[k].between(source, destination, excluded, max_hops)


class _PathLists:
    """The k shortest paths between the pairs of nodes most recently asked for."""

    def __init__(self, ends: tuple[tuple[str, str], ...], k: int) -> None:
        self._ends, self._k = ends, k
        self.between = lru_cache(min(_CACHED_PATH_LISTS, _CACHED_PATHS // k))(self._between)
        self._graph = lru_cache(8)(self._graph_without)

    def _between(
        self, source: str, destination: str, excluded: frozenset[int], max_hops: int | None
    ) -> tuple[Path, ...]:
        if source > destination:
            other_way = self.between(destination, source, excluded, max_hops)
            return tuple(Path(nodes[::-1], links[::-1]) for nodes, links in other_way)
        graph = self._graph(excluded)
        if not (source in graph and destination in graph):
            return ()
        walks = nx.shortest_simple_paths(graph, source, destination, graph.graph.get("weight"))
        paths = (_path_along(graph, walk) for walk in islice(walks, self._k))
        try:
            return tuple(takewhile(lambda path: len(path.links) <= (max_hops or inf), paths))
        except nx.NetworkXNoPath:
            return ()

    def _graph_without(self, excluded: frozenset[int]) -> nx.Graph:
        graph = nx.Graph()
        for link, (source, target) in enumerate(self._ends):
            if link in excluded:
                continue
            if graph.has_edge(source, target):
                # Yen's algorithm takes no multigraph, so a parallel link gets a node in its middle.
                graph.add_edge(source, link, link=link, hops=0.5)
                graph.add_edge(link, target, link=link, hops=0.5)
                graph.graph["weight"] = "hops"
            else:
                graph.add_edge(source, target, link=link, hops=1)
        return graph


# Networks with the same wiring share their lists: a simulation makes many such networks.
_path_lists = lru_cache(4)(_PathLists)


def trace_back(reached: Reached, source: str, destination: str) -> Path:
    nodes, links = [destination], []
    while nodes[-1] != source:
        node, link = reached[nodes[-1]]
        nodes.append(node)
        links.append(link)
    return Path(tuple(nodes[::-1]), tuple(links[::-1]))


def _path_along(graph: nx.Graph, walk: list[str | int]) -> Path:
    links = dict.fromkeys(graph[one][other]["link"] for one, other in pairwise(walk))
    return Path(tuple(node for node in walk if isinstance(node, str)), tuple(links))
