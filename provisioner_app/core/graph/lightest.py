"""The allowed path whose links weigh least."""

from collections.abc import Mapping, Sequence
from heapq import heappop, heappush
from math import inf

from provisioner_app.core.graph.constraints import AllowedPaths, Spent, Visits
from provisioner_app.core.graph.topology import Path, Topology

# A path to a node: its weight, the budgets spent, its last link, the node, and the label before.
_Label = tuple[float, Spent, int, str, "_Label | None"]


def lightest_path(
    topology: Topology,
    allowed: AllowedPaths,
    weights: Mapping[int, float],
    per_hop: float,
    room_bps: Sequence[int],
    rate_bps: int,
) -> Path | None:
    """Dijkstra's search over the links that have room for the rate, and a finite weight.

    O(links × log nodes), unless budgets make it visit nodes again.
    """
    neighbours, visits = topology.neighbours, Visits()
    done, excluded = visits.done, allowed.excluded
    queue: list[_Label] = [(0.0, allowed.nothing_spent, -1, allowed.source, None)]
    while queue:
        so_far, spent, _, node, _ = label = heappop(queue)
        if node == allowed.destination:
            return _path_to(label)
        if node in done or not visits.add(node, spent):
            continue
        for neighbour, link in neighbours[node]:
            if neighbour in done or room_bps[link] < rate_bps or link in excluded:
                continue
            after = spent and allowed.spend(spent, link)
            if after is not None and (weight := so_far + per_hop + weights[link]) < inf:
                heappush(queue, (weight, after, link, neighbour, label))
    return None


def _path_to(label: _Label) -> Path:
    nodes, links = [label[3]], []
    while label[4]:
        links.append(label[2])
        label = label[4]
        nodes.append(label[3])
    return Path(tuple(nodes[::-1]), tuple(links[::-1]))
