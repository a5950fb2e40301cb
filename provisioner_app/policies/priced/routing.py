"""The path with the least toll."""

from collections.abc import Mapping, Sequence
from heapq import heappop, heappush

from provisioner_app.core.graph.constraints import Spent, Visits
from provisioner_app.core.graph.topology import Path
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.contract import Contract

HOP = 0.002  # Added to each link's scarcity, so that the shortest of several idle paths wins.

# A path to a node: its cost, the budgets spent, its last link, the node, and the label before.
_Label = tuple[float, Spent, int, str, "_Label | None"]


def least_toll_path(
    network: Network,
    request: Contract,
    scarcity: Mapping[int, float],
    room_bps: Sequence[int],
    rate_bps: int,
) -> Path | None:
    """Dijkstra's search over the links that the request may use and that have room for the rate.

    O(links × log nodes), unless the request's budgets make it visit nodes again.
    """
    neighbours, allowed, visits = network.topology.neighbours, network.allowed(request), Visits()
    done, excluded = visits.done, allowed.excluded
    queue: list[_Label] = [(0.0, allowed.nothing_spent, -1, request.source, None)]
    while queue:
        cost, spent, _, node, _ = label = heappop(queue)
        if node == request.destination:
            return _path_to(label)
        if node in done or not visits.add(node, spent):
            continue
        for neighbour, link in neighbours[node]:
            if neighbour in done or room_bps[link] < rate_bps or link in excluded:
                continue
            if (after := spent and allowed.spend(spent, link)) is not None:
                heappush(queue, (cost + HOP + scarcity[link], after, link, neighbour, label))
    return None


def _path_to(label: _Label) -> Path:
    nodes, links = [label[3]], []
    while label[4]:
        links.append(label[2])
        label = label[4]
        nodes.append(label[3])
    return Path(tuple(nodes[::-1]), tuple(links[::-1]))
