"""Working paths that may leave a backup. The shortest path of all can cut every backup off."""

from collections import deque
from collections.abc import Iterator
from itertools import chain, islice

from provisioner_app.core.graph.constraints import AllowedPaths, Budget
from provisioner_app.core.graph.topology import Path, Topology

MAX_WORKING_PATHS = 24  # Besides those of Suurballe's method.

_Place = tuple[str, bool]  # A node's way in, or (True) its way out. One path may pass between them.
_Arc = tuple[_Place, _Place, int]  # From, to, and the link. Within a node there is no link.
_NO_LINK = -1


def working_paths(
    topology: Topology, allowed: AllowedPaths, in_order: Iterator[Path], for_backup: AllowedPaths
) -> Iterator[Path]:
    """The paths worth trying, the most promising first. `in_order` has the allowed, shortest first.

    Suurballe's pair settles the matter unless there are risk groups, budgets, or links that only a
    backup can use, by sharing. With those the problem is NP-hard, so the search is bounded.
    """
    by_delay = (each for each in allowed.budgets if each.per_link)
    pairs = [disjoint_pair(topology, allowed, weights) for weights in (Budget(0), *by_delay)]
    if not (pairs[0] or disjoint_pair(topology, for_backup, Budget(0))):
        return
    seen = set()
    for path in chain(*pairs, islice(in_order, MAX_WORKING_PATHS)):
        if path not in seen and allowed.within_budgets(path):
            seen.add(path)
            yield path


def disjoint_pair(topology: Topology, allowed: AllowedPaths, weights: Budget) -> list[Path]:
    """The two paths of least total weight that share no switch but their ends, or an empty list.

    This is Suurballe's method in Bhandari's form. The second search may go back along the first
    path at a negative weight, and the links that it goes back along drop out of both.
    """
    source, destination = (topology.ports[end] for end in allowed[:2])
    start, end = (source.node, True), (destination.node, False)
    taken: set[_Arc] = set()
    for _ in range(2):
        before = _lightest(topology, allowed.excluded, weights, taken, start)
        if end not in before:
            return []
        place = end
        while place != start:
            tail, head, link = before[place]
            taken ^= {(head, tail, link) if (head, tail, link) in taken else (tail, head, link)}
            place = tail
    access = topology.access_links(*allowed[:2])
    if not allowed.excluded.isdisjoint(access):
        return []
    onward = {tail[0]: (head[0], link) for tail, head, link in taken if link != _NO_LINK}
    pair = []
    for _, (node, _), link in sorted(arc for arc in taken if arc[0] == start):
        nodes, links = [source.node, node], [link]
        while nodes[-1] != destination.node:
            node, link = onward[node]
            nodes.append(node)
            links.append(link)
        pair.append(topology.between_ports(Path((*nodes,), (*links,)), *allowed[:2]))
    return sorted(pair, key=lambda path: len(path.links))


def _lightest(
    topology: Topology, excluded: frozenset[int], weights: Budget, taken: set[_Arc], start: _Place
) -> dict[_Place, _Arc]:
    """Bellman and Ford's search, forward on the arcs that are not `taken` and back on the rest."""
    back = {head: (head, tail, link) for tail, head, link in taken}
    weight: dict[_Place, float] = {start: 0}
    before: dict[_Place, _Arc] = {}
    queue = deque([start])
    while queue:
        node, is_way_out = place = queue.popleft()
        if is_way_out:
            ways = topology.neighbours[node]
            arcs = [(place, (far, False), link) for far, link in ways if link not in excluded]
        else:
            arcs = [(place, (node, True), _NO_LINK)]
        steps = [(arc, 1) for arc in arcs if arc not in taken]
        for arc, sign in [*steps, (back[place], -1)] if place in back else steps:
            _, head, link = arc
            # Each link weighs a little, or the two paths could loop over links with no delay.
            total = weight[place] + (0 if link == _NO_LINK else sign * (1 + weights.cost_of(link)))
            if head not in weight or total < weight[head]:
                weight[head], before[head] = total, arc
                queue.append(head)
    return before
