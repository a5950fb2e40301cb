"""The path with the least toll."""

from collections.abc import Mapping, Sequence
from heapq import heappop, heappush
from math import inf

from provisioner_app.core.graph.topology import Path
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.contract import Contract

HOP = 0.002  # The scarcity that every link is given, so that among idle paths the shortest wins.

_Label = tuple[float, int, int, str, "_Label | None"]  # Cost, hops, last link, node, label before.


def least_toll_path(
    network: Network,
    request: Contract,
    scarcity: Mapping[int, float],
    room_bps: Sequence[int],
    rate_bps: int,
) -> Path | None:
    """Dijkstra's search over the links that the request may use and that have room for the rate.

    Under a limit on hops a node is visited again whenever a dearer way reaches it in fewer.
    O(links × log nodes), times the limit at worst.
    """
    neighbours, excluded = network.topology.neighbours, network.excluded(request)
    max_hops = request.constraints.max_hops
    hop = 1 if max_hops else 0  # With no limit hops go uncounted, and each node is visited once.
    fewest_hops: dict[str, int] = {}
    queue: list[_Label] = [(0.0, 0, -1, request.source, None)]
    while queue:
        cost, hops, _, node, _ = label = heappop(queue)
        if node == request.destination:
            return _path_to(label)
        if fewest_hops.get(node, inf) <= hops:
            continue
        fewest_hops[node] = hops
        hops += hop
        if max_hops and hops > max_hops:
            continue
        for neighbour, link in neighbours[node]:
            usable = room_bps[link] >= rate_bps and link not in excluded
            if usable and fewest_hops.get(neighbour, inf) > hops:
                heappush(queue, (cost + HOP + scarcity[link], hops, link, neighbour, label))
    return None


def _path_to(label: _Label) -> Path:
    nodes, links = [label[3]], []
    while label[4]:
        links.append(label[2])
        label = label[4]
        nodes.append(label[3])
    return Path(tuple(nodes[::-1]), tuple(links[::-1]))
