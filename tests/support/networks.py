"""Small networks for tests of the method: written out by hand, or drawn from a seed."""

import random
from itertools import pairwise
from math import inf

import networkx as nx

from provisioner_app.core.graph.constraints import (
    UNCONSTRAINED,
    Budget,
    Constraints,
)
from provisioner_app.core.graph.port import Port
from provisioner_app.core.graph.topology import Link, Node, Path, Topology
from provisioner_app.core.ledger.connection import Connection
from provisioner_app.core.ledger.network import Network
from provisioner_app.core.terms.contract import Contract
from provisioner_app.core.terms.order import Order
from provisioner_app.core.terms.revenue import GBIT, Curve, Price
from provisioner_app.core.terms.service_class import ServiceClass
from provisioner_app.core.terms.term import DEFAULT_HORIZON_S, Term
from provisioner_app.core.terms.timing import at_its_times

# A policy in this list gets the tests of invariants, idle room, bookings and deadlines.
POLICIES = ["baseline", "provisioner", "provisioner-k1", "lp-k10", "sp-k10", "exact", "priced"]


def topology_of(links, gbps=10):
    """From "AB BC:4": nodes are letters, and a link may state its own Gbit/s."""
    made = []
    for word in links.split():
        ends, _, own = word.partition(":")
        made.append(Link(ends[0], ends[1], int(own or gbps) * GBIT))
    names = sorted({end for link in made for end in (link.source, link.target)})
    return Topology([Node(name) for name in names], made)


def network_of(links, gbps=10, **options):
    return Network(topology_of(links, gbps), **options)


def path_of(network, nodes):
    links = [network.topology.links_between(*pair)[0] for pair in pairwise(nodes)]
    return Path(tuple(nodes), tuple(links))


def hop_limit(hops):
    return Constraints(budgets=(Budget(hops),) if hops else ())


def ask(
    ends,
    gbps,
    least=None,
    price=1.0,
    start_s=0.0,
    term_s=DEFAULT_HORIZON_S,
    open_ended=False,
    **terms,
):
    """A request between the first and last letter of `ends`. `price` may be a curve."""
    revenue = price if isinstance(price, Curve) else Price(price)
    rate, min_bps = round(gbps * GBIT), round((least or gbps) * GBIT)
    term = Term.of(start_s, term_s, open_ended)
    return Contract(ends[0], ends[-1], rate, min_bps, revenue, term=term, **terms)


def timed(request, **times):
    """The request, asked for at its start, with an order that names these times or a volume."""
    order, term = Order(*request[:3])._replace(**times), request.term
    request = request._replace(
        order=order,
        term=term._replace(end_s=order.deadline or term.end_s),
        class_terms=ServiceClass(1, 0),
    )
    return at_its_times(request, term.asked_s, inf)._replace(blocking_cost=request.blocking_cost)


def connect(network, nodes, gbps, least=None, price=1.0, at=None, **terms):
    """Put a connection on the path through `nodes`, at its full rate or `at`. Gives its id."""
    key = max(network.connections, default=0) + 1
    request = ask(nodes, gbps, least, price, **terms)
    network.put(Connection(key, request, path_of(network, nodes), round((at or gbps) * GBIT)))
    return key


def curve(*points):
    """From (Gbit/s, revenue per second) points."""
    return Curve(((0, 0.0), *((round(gbps * GBIT), float(money)) for gbps, money in points)))


def route(plan):
    return "".join(plan.path.nodes)


def throttles_gbps(plan):
    return {key: (before - after) / GBIT for key, before, after in plan.throttles}


def rates_gbps(network):
    return {key: each.rate_bps / GBIT for key, each in network.connections.items()}


def all_paths(network, source, destination):
    graph = nx.MultiGraph()
    graph.add_nodes_from(network.topology.ports)
    graph.add_edges_from(
        (link.source, link.target, link.index) for link in network.topology.ledger_links
    )
    return [
        Path((source, *(far for _, far, _ in edges)), tuple(link for _, _, link in edges))
        for edges in nx.all_simple_edge_paths(graph, source, destination)
    ]


def allowed_paths(network, request):
    closed = network.links.down | network.links.drained | network.links.unreachable
    return [
        path
        for path in all_paths(network, request.source, request.destination)
        if request.constraints.allow(path) and closed.isdisjoint(path.links)
    ]


def check_ledger(network):
    """Every running total equals its sum from scratch, and no link or minimum is broken."""
    placed = [each for each in network.connections.values() if each.rate_bps]
    for link in network.topology.ledger_links:
        on = [each for each in placed if link.index in each.path.links]
        assert (
            0
            <= network.capacity.free_bps[link.index]
            == link.capacity_bps - sum(c.rate_bps for c in on)
        )
        assert network.capacity.throttleable_bps[link.index] == sum(
            each.throttleable_bps for each in on
        )
        assert network.capacity.on_link[link.index] == {each.id: each for each in on}
        assert network.capacity.throttled_on[link.index] == {
            each.id for each in on if each.throttled
        }
        along = {key: vertex.connection for key, vertex in network.cag.along[link.index].items()}
        assert along == {each.id: each for each in on if each.throttleable_bps}
    for each in placed:
        assert type(each.rate_bps) is int
        assert each.contract.min_bps <= each.rate_bps <= each.contract.requested_bps
        assert each.contract.constraints.allow(each.path)
    without_path = network.connections.keys() - {each.id for each in placed}
    assert network.recovery.waiting == without_path - network.calendar.scheduled
    assert network.movable == {each.id for each in placed if each.contract.movable}
    earned = sum(each.contract.revenue.at(each.rate_bps) for each in placed)
    widest_bps = network.topology.widest_bps
    wanted = (x.rate_bps if x.contract.transfer else x.contract.requested_bps for x in placed)
    in_full = sum(
        x.contract.revenue.at(min(bps, widest_bps)) for x, bps in zip(placed, wanted, strict=True)
    )
    fees = sum(x.contract.protection_per_s for x in placed if x.protection != "lost")
    assert abs(network.revenue_per_s - earned - fees) <= 1e-9 * (in_full or 1e6)
    assert abs(network.given_up_per_s - (in_full - earned)) <= 1e-9 * (in_full or 1e6)


class Draw:
    """Random topologies, requests and crowded networks.

    Rates are around `unit` bit/s and prices around `money`. Both often tie, as they do in
    practice. `curves` is None, "concave" or "any".
    """

    def __init__(self, seed, unit=GBIT, money=1.0, curves=None, constrained=False, ports=False):
        self.ports = ports
        self.random = random.Random(seed)
        self.unit, self.money, self.curves, self.constrained = unit, money, curves, constrained

    def topology(self):
        """Connected, and with parallel links now and then."""
        names = list("ABCDEFG"[: self.random.randint(4, 7)])
        ends = [(self.random.choice(names[:at][-2:]), names[at]) for at in range(1, len(names))]
        ends += [self.random.sample(names, 2) for _ in range(self.random.randint(1, 4))]
        links = [Link(*pair, self.random.choice([12, 16, 20]) * self.unit) for pair in ends]
        return Topology([Node(name, ports=self._ports()) for name in names], links)

    def _ports(self):
        capacities = (
            self.random.sample([None, 6, 9], self.random.randint(0, 2)) if self.ports else ()
        )
        return tuple(Port(f"p{n}", capacity_bps=n and n * self.unit) for n in capacities)

    def request(self, topology):
        source, destination = self.random.sample(list(topology.ports), 2)
        rate = self._rate(6)
        least = max(1, round(rate * self.random.choice([0.1, 0.3, 0.5, 0.5, 1])))
        penalty = self.random.choice([0, 0, 1000, 20_000]) * self.money * self.unit / GBIT
        limits = self._constraints(topology)
        return Contract(
            source, destination, rate, least, self._revenue(rate), penalty, constraints=limits
        )

    def crowded(self):
        """A network filled over winding paths, and a request that does not fit in it."""
        network = Network(self.topology())
        for key in range(1, 50):
            request = self.request(network.topology)._replace(constraints=UNCONSTRAINED)
            path = self._walk(network)
            rate = min(
                request.requested_bps, *(network.capacity.free_bps[link] for link in path.links)
            )
            if rate >= request.min_bps:
                request = request._replace(source=path.nodes[0], destination=path.nodes[-1])
                network.put(Connection(key, request, path, rate))
        if self.constrained:
            some = [self.random.randrange(len(network.capacity.free_bps))]
            network.set_link_states(**{self.random.choice(["drained", "unreachable"]): some})
        while True:
            request = self.request(network.topology)
            if not network.path_with_room(request, request.requested_bps):
                return network, request
            if self.random.random() < 0.05:
                return self.crowded()

    def _walk(self, network):
        nodes, links = [self.random.choice(list(network.topology.nodes))], []
        for _ in range(self.random.randint(1, 4)):
            ways = [way for way in network.topology.neighbours[nodes[-1]] if way[0] not in nodes]
            if ways:
                node, link = self.random.choice(ways)
                nodes.append(node)
                links.append(link)
        return Path(tuple(nodes), tuple(links))

    def _rate(self, most):
        if self.random.random() < 0.5:
            return self.random.randint(1, most) * self.unit
        return self.random.randint(self.unit, most * self.unit)

    def _price(self):
        prices = [1, 2, 3, 5, 8, self.random.uniform(0.5, 10), self.random.uniform(0.5, 10)]
        return self.money * (self.random.choice(prices) if self.random.random() > 0.03 else 0)

    def _revenue(self, rate):
        if not self.curves or self.random.random() < 0.4:
            return Price(self._price())
        corners = sorted({self.random.randint(1, rate) for _ in range(2)} | {rate})
        slopes = [self._price() for _ in corners]
        if self.curves == "concave":
            slopes.sort(reverse=True)
        points = [(0, 0.0)]
        for corner, slope in zip(corners, slopes, strict=True):
            points.append((corner, points[-1][1] + slope * (corner - points[-1][0]) / GBIT))
        return Curve(tuple(points))

    def _constraints(self, topology):
        if not self.constrained:
            return UNCONSTRAINED
        links = range(len(topology.ledger_links))
        return Constraints(
            frozenset(self.random.sample(links, self.random.choice([0, 0, 1]))),
            frozenset(self.random.sample(links, len(links) - 1))
            if self.random.random() < 0.2
            else None,
            hop_limit(self.random.choice([None, 2, 3, 4])).budgets,
        )


def worked_example():
    """The paper's figure 2: connections 1 to 6, and the request from A to F."""
    network = network_of("AB AG BC BG CD CE DE BF CF EF FG", gbps=20)
    for nodes, least, price in [
        ("ABCDE", 12, 3),
        ("CE", 10, 3),
        ("GF", 10, 9),
        ("AGB", 10, 1),
        ("FC", 16, 30),
        ("BF", 10, 8),
    ]:
        connect(network, nodes, 20, least, price)
    return network, ask("AF", 10, 5, price=6, blocking_cost=15_000, term_s=1000)
