"""Searches for paths. Results that depend on the topology alone are cached."""

from collections import deque
from collections.abc import Callable, Collection, Iterator, Sequence
from copy import copy
from functools import lru_cache, partial
from heapq import heappop, heappush
from itertools import islice, pairwise

import networkx as nx

from provisioner_app.core.graph.constraints import AllowedPaths, Visits
from provisioner_app.core.graph.failures import Failures
from provisioner_app.core.graph.pairs import working_paths
from provisioner_app.core.graph.topology import Path, Topology

_Tree = dict[str, tuple[str, int]]  # For each node that was reached, the node and link before it.

_CACHED_PAIRS = 20_000
_CACHED_TREE_NODES = 500_000
_CACHED_PATH_LISTS = 4_000
_CACHED_PATHS = 100_000


class Routes:
    """Shortest and k shortest paths by hops. Ties go to the links listed first."""

    def __init__(self, topology: Topology) -> None:
        self.topology = topology
        self._adjacent = {
            node: [(neighbour, link, (node, link)) for neighbour, link in neighbours]
            for node, neighbours in topology.neighbours.items()
        }
        self._any_room = [0] * len(topology.ledger_links)
        self.failures = Failures(topology)
        # The caches call a twin. A cycle through `self` would keep them until a full collection.
        twin = copy(self)
        trees = lru_cache(_CACHED_TREE_NODES // (len(self._adjacent) + 1))(twin._tree_from)
        self.shortest = lru_cache(_CACHED_PAIRS)(partial(_shortest, trees))
        self.has_path = lru_cache(_CACHED_PAIRS)(twin._has_path)
        self.has_pair = lru_cache(_CACHED_PAIRS)(twin._has_pair)
        self._first = lru_cache(_CACHED_PATH_LISTS)(twin._first_in_order)
        self._path_lists: dict[int, _PathLists] = {}

    def with_room(
        self, allowed: AllowedPaths, room_bps: Sequence[int], rate_bps: int
    ) -> Path | None:
        """The shortest allowed path whose links all have `rate_bps` of room."""
        source, destination, excluded, _ = allowed
        tree = self._breadth_first(source, destination, excluded, room_bps, rate_bps)
        if destination not in tree:
            return None
        if allowed.within_budgets(path := _trace_back(tree, source, destination)):
            return path
        paths = self._within_budgets(allowed, room_bps, rate_bps)
        return next((path for path in paths if path.nodes[-1] == destination), None)

    def shortest_allowed(self, allowed: AllowedPaths) -> Path | None:
        """The shortest allowed path, however full its links are."""
        return self.with_room(allowed, self._any_room, 0)

    def widest(self, allowed: AllowedPaths, room_bps: Sequence[int]) -> tuple[Path | None, int]:
        """The allowed path whose narrowest link has the most room, and that room. None if 0."""
        best, rate_bps = None, 0
        while path := self.with_room(allowed, room_bps, rate_bps + 1):
            best, rate_bps = path, min(map(room_bps.__getitem__, path.links))
        return best, rate_bps

    def reachable(
        self, allowed: AllowedPaths, room_bps: Sequence[int], rate_bps: int
    ) -> Collection[str]:
        """The nodes that an allowed path with this much room can reach from the source."""
        if allowed.budgets:
            return {path.nodes[-1] for path in self._within_budgets(allowed, room_bps, rate_bps)}
        return self._breadth_first(allowed.source, None, allowed.excluded, room_bps, rate_bps)

    def k_shortest(self, allowed: AllowedPaths, k: int) -> tuple[Path, ...]:
        """The k shortest allowed paths that have no loop."""
        if any(budget.per_link for budget in allowed.budgets):
            return self._first(allowed, k)  # Those with the fewest hops may all be too slow.
        if k not in self._path_lists:
            ends = tuple((link.source, link.target) for link in self.topology.ledger_links)
            self._path_lists[k] = _path_lists(ends, k)
        paths = self._path_lists[k].between(allowed.source, allowed.destination, allowed.excluded)
        return tuple(filter(allowed.within_budgets, paths)) if allowed.budgets else paths

    def in_order(self, allowed: AllowedPaths) -> Iterator[Path]:
        """Every allowed path that has no loop, shortest first (Yen's method, with budgets)."""
        # The best path that begins with some fixed links, and then takes none of the banned ones.
        heap: list[tuple[int, Path, int, frozenset[int]]] = []

        def branch(nodes: tuple[str, ...], links: tuple[int, ...], banned: frozenset[int]) -> None:
            behind = (link for node in nodes[:-1] for _, link in self.topology.neighbours[node])
            left = tuple(budget.after(links) for budget in allowed.budgets)
            rest = allowed.without(banned.union(behind))._replace(source=nodes[-1], budgets=left)
            if found := self.shortest_allowed(rest):
                path = Path(nodes[:-1] + found.nodes, links + found.links)
                heappush(heap, (len(path.links), path, len(links), banned))

        branch((allowed.source,), (), frozenset())
        while heap:
            _, path, fixed, banned = heappop(heap)
            yield path
            for at in range(fixed, len(path.links)):
                branch(path.nodes[: at + 1], path.links[:at], banned | {path.links[at]})
                banned = frozenset()

    def hops(self, source: str, destination: str) -> int:
        """The distance in the intact topology, access links included; 0 between separate parts."""
        path = self.shortest(source, destination)
        return len(path.links) if path else 0

    def _has_path(self, allowed: AllowedPaths) -> bool:
        return self.shortest_allowed(allowed) is not None

    def _has_pair(self, allowed: AllowedPaths) -> bool:
        """Whether a path is found that has a backup, however full the links are."""
        paths = working_paths(self.topology, allowed, self.in_order(allowed), allowed)
        return any(self._has_path(allowed.without(self.failures.failing_with(x))) for x in paths)

    def _first_in_order(self, allowed: AllowedPaths, k: int) -> tuple[Path, ...]:
        return tuple(islice(self.in_order(allowed), k))

    def _tree_from(self, source: str) -> _Tree:
        return self._breadth_first(source, None, frozenset(), self._any_room, 0)

    def _breadth_first(
        self,
        source: str,
        destination: str | None,
        excluded: frozenset[int],
        room_bps: Sequence[int],
        rate_bps: int,
    ) -> _Tree:
        """Search the links with room, and stop at the destination. O(links); ignores budgets."""
        adjacent = self._adjacent
        tree = {source: (source, -1)}
        queue = [source]
        for node in queue:
            for neighbour, link, previous in adjacent[node]:
                if neighbour in tree or room_bps[link] < rate_bps or link in excluded:
                    continue
                tree[neighbour] = previous
                if neighbour == destination:
                    return tree
                queue.append(neighbour)
        return tree

    def _within_budgets(
        self, allowed: AllowedPaths, room_bps: Sequence[int], rate_bps: int
    ) -> Iterator[Path]:
        """Allowed paths from the source, shortest first, except those that `Visits` rules out."""
        queue, visits = deque([(Path((allowed.source,), ()), allowed.nothing_spent)]), Visits()
        while queue:
            path, spent = queue.popleft()
            if not visits.add(path.nodes[-1], spent):
                continue
            yield path
            for neighbour, link in self.topology.neighbours[path.nodes[-1]]:
                usable = room_bps[link] >= rate_bps and link not in allowed.excluded
                if usable and (after := allowed.spend(spent, link)) is not None:
                    queue.append((Path((*path.nodes, neighbour), (*path.links, link)), after))


class _PathLists:
    """The k shortest paths between the pairs of nodes most recently asked for (Yen's method)."""

    def __init__(self, ends: tuple[tuple[str, str], ...], k: int) -> None:
        self._ends, self._k = ends, k
        self.between = lru_cache(min(_CACHED_PATH_LISTS, _CACHED_PATHS // k))(self._between)
        self._graph = lru_cache(8)(self._graph_without)

    def _between(self, source: str, destination: str, excluded: frozenset[int]) -> tuple[Path, ...]:
        if source > destination:
            other_way = self.between(destination, source, excluded)
            return tuple(Path(nodes[::-1], links[::-1]) for nodes, links in other_way)
        graph = self._graph(excluded)
        if not (source in graph and destination in graph):
            return ()
        walks = nx.shortest_simple_paths(graph, source, destination, graph.graph.get("weight"))
        try:
            return tuple(_path_along(graph, walk) for walk in islice(walks, self._k))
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


def _shortest(tree_from: Callable[[str], _Tree], source: str, destination: str) -> Path | None:
    tree = tree_from(source)
    return _trace_back(tree, source, destination) if destination in tree else None


def _trace_back(tree: _Tree, source: str, destination: str) -> Path:
    nodes, links = [destination], []
    while nodes[-1] != source:
        node, link = tree[nodes[-1]]
        nodes.append(node)
        links.append(link)
    return Path(tuple(nodes[::-1]), tuple(links[::-1]))


def _path_along(graph: nx.Graph, walk: list[str | int]) -> Path:
    links = dict.fromkeys(graph[one][other]["link"] for one, other in pairwise(walk))
    return Path(tuple(node for node in walk if isinstance(node, str)), tuple(links))
